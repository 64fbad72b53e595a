"""The Python interface."""

import math
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import torch

from synalign.analysis.misreadings import warn_if_gold_is_misread
from synalign.checkpoint import Checkpoint
from synalign.data.batch import Batch
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.data.link_scores import given_scores
from synalign.data.side_check import SideCheck
from synalign.data.skipped import Skipped
from synalign.data.subwords import Granularity
from synalign.decode.decoder import Decoder
from synalign.distributed.devices import resolve_device
from synalign.distributed.host import LIGHTNING_VARIABLES, ForkSafeLock, keeping_variables
from synalign.distributed.stopping import Watch
from synalign.errors import SynalignError, name_lines
from synalign.jobs import idle
from synalign.jobs.plan import plan_applying, plan_training, warn_of_idle
from synalign.models.base import AlignmentModel
from synalign.models.hmm import HMM
from synalign.ready_made import MULTILINGUAL
from synalign.result import Alignment
from synalign.settings import choose, group_choice
from synalign.structs.chain import Chain
from synalign.structs.choices import NULL
from synalign.text.bitext import Sentence, as_pairs
from synalign.text.io.columns import Columns
from synalign.text.io.lines import File
from synalign.text.links.sets import Link, read_gold
from synalign.text.parses import ParsedSide, Parses, with_trees
from synalign.text.suspicions import watched
from synalign.text.tokens import Raw, tokenizer

if TYPE_CHECKING:
    from pytorch_lightning import Callback
    from pytorch_lightning.loggers import Logger
    from pytorch_lightning.profilers import Profiler

_TREES = "source_trees", "target_trees"
Direction = Literal["forward", "reverse"]
Pairs = Iterable[Sequence[Sentence] | Mapping[str, Any]]

# Training uses what a process has only one of: the process group, seeds and warning filters.
_training_lock = ForkSafeLock()


@contextmanager
def _as_guest() -> Iterator[None]:
    """Train one model at a time, stop on a signal, and undo what Lightning does to the process."""
    with (
        _training_lock,
        keeping_variables(*LIGHTNING_VARIABLES),
        warnings.catch_warnings(),
        Watch(),
    ):
        yield


class Aligner:
    """A trained aligner. Get one from `train` or `load`.

    A sentence is a string, which is split at spaces and tabs, or a list of tokens. A pair is two
    sentences, or a row of a data set, in which `columns` names the two keys if there are more.

    >>> pairs = [("the house", "la maison"), ("the flower", "la fleur"), ("a house", "une maison")]
    >>> aligner = Aligner.train(pairs, model="hmm")
    >>> [result] = aligner.align([("a flower", "une fleur")])
    >>> result.links
    [(0, 0), (1, 1)]
    """

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint = checkpoint
        self._pipeline = checkpoint.pipeline
        self._sides, self._warned = SideCheck(), set[str]()

    @classmethod
    @_as_guest()
    def train(
        cls,
        pairs: Pairs,
        model: str | None = None,
        *,
        source_trees: Parses | None = None,
        target_trees: Parses | None = None,
        overrides: Sequence[str] = (),
        encoder: File | None = None,
        train_on: File | None = None,
        columns: Columns | None = None,
        callbacks: "Callback | Sequence[Callback]" = (),
        logger: "Logger | Sequence[Logger] | None" = None,
        profiler: "Profiler | str | None" = None,
        max_time: str | timedelta | dict[str, int] | None = None,
    ) -> "Aligner":
        """Train on (source, target) pairs.

        Args:
            pairs: The text.
            model: A name from the `model` config group, or that of your own; by default `hmm`.
            source_trees: A file, or a string for each pair, bracketed or in CoNLL-U.
            target_trees: The same for the target.
            overrides: Hydra overrides, as on the command line: `["experiment=denero_klein_hmm"]`.
            encoder: A pretrained encoder to take evidence from: a folder, or a name on the hub.
            train_on: A file of gold links for the first pairs, with blank lines for those without.
            columns: The keys of the two sides, if the pairs are rows.
            callbacks: As for Lightning's `Trainer`, like `logger`, `profiler` and `max_time`.
        """
        from synalign.config import compose_for_caller
        from synalign.jobs.train import TrainJob
        from synalign.training.additions import Additions

        config = compose_for_caller(model, _overrides(overrides))
        for name, key, file in (
            ("encoder", "encoder.name", encoder),
            ("train_on", "data.train_on", train_on),
        ):
            if file is not None:
                choose(config, name, {key: _path(file, key)})
        trees = source_trees, target_trees
        for side in (name for name, given in zip(_TREES, trees, strict=True) if given is not None):
            config["chosen"][side] = [f"data.{side}"]
        plan = plan_training(config, has_pairs=True)
        text, inputs, pieces = (
            plan.settings.text,
            plan.settings.data,
            plan.settings.subwords.align == "pieces",
        )
        corpus = _corpus(pairs, columns or inputs.columns, trees, text.raw, pieces)
        if not text.usable(corpus).any():
            raise SynalignError("there is no pair to train on")
        additions = Additions(callbacks, logger, profiler, max_time)
        return cls(TrainJob(plan, inputs, additions=additions).run(corpus).checkpoint())

    @classmethod
    def pretrained(
        cls,
        encoder: File = MULTILINGUAL,
        *,
        model: str | None = None,
        base: File | None = None,
        decode: str | None = None,
        layer: int | None = None,
        precision: Literal["auto", "float32", "bfloat16", "int8"] = "auto",
        tokenize: bool | None = None,
        device: str | torch.device = "auto",
    ) -> "Aligner":
        """Align with no corpus. Nothing is trained, and no pair affects another.

        Args:
            encoder: The ready-made aligner, a file from `finetune`, or a plain encoder: a folder,
                or a name on the Hugging Face hub.
            model: `sbitg` gives links that an ITG can make, and their biparses.
            base: The folder of the encoder under a tuned one, which otherwise comes from the hub.
            decode: A choice from the `decode` config group, such as `strict` or `generous`.
            layer: The layer of a plain encoder whose vectors are compared.
            precision: `auto` takes bfloat16 where the device computes in it.
            tokenize: Whether the text is raw, so that punctuation has to be split off. By default
                it is not, unless `finetune` was told so.
            device: `auto` takes the GPU if there is one.
        """
        given = {
            "name": _path(encoder, "encoder"),
            "layer": layer,
            "precision": precision,
            "base": base,
        }
        chosen = {key: [f"encoder.{key}"] for key in ("layer", "base") if given[key] is not None}
        config = {
            "pretrained_model": model,
            "encoder": given,
            "text": {"tokenize": tokenize},
            "chosen": chosen,
        }
        return cls._open(
            config | {"decode": group_choice("decode", decode) if decode else {}}, device
        )

    @classmethod
    @_as_guest()
    def finetune(
        cls,
        gold: File | Sequence[File],
        pretrained: File = MULTILINGUAL,
        *,
        model: str | None = None,
        overrides: Sequence[str] = (),
        **lightning: Any,
    ) -> "Aligner":
        """Teach the ready-made aligner, or any encoder, from files of source, target and links.

        With `model="sbitg"` it trains through the ITG, which then aligns. It takes `callbacks`,
        `logger`, `profiler` and `max_time` as `train` does.
        """
        from synalign.config import compose_config
        from synalign.jobs.finetune import finetune
        from synalign.training.additions import Additions

        config = compose_config("finetune", _overrides(overrides))
        config["rows"] += [gold] if isinstance(gold, str | os.PathLike) else list(gold)
        if pretrained != MULTILINGUAL:
            choose(config, "pretrained", {"encoder.name": _path(pretrained, "pretrained")})
        if model:
            choose(config, "model", {"pretrained_model": model})
        return cls(finetune(config, Additions(**lightning)))

    @classmethod
    def load(
        cls, file: File, device: str | torch.device = "auto", *, encoder: File | None = None
    ) -> "Aligner":
        """Open a checkpoint. `auto` takes the GPU if there is one.

        `encoder` is where the model's encoder is now, if it has one and that has moved.
        """
        return cls._open({"checkpoint": file, "encoder": {"name": encoder}}, device)

    @classmethod
    def _open(cls, config: dict[str, Any], device: str | torch.device) -> "Aligner":
        plan = plan_applying(config | {"trainer": {"accelerator": "cpu"}})
        return cls(plan.settings.load()).to(device)

    def save(self, file: File) -> None:
        """Write a checkpoint, atomically."""
        with Watch():
            self._checkpoint.save(file)

    def to(self, device: str | torch.device) -> "Aligner":
        """Move the model, and return the aligner."""
        self._pipeline.to(resolve_device(device))
        return self

    @property
    def model(self) -> AlignmentModel:
        """The `nn.Module` that aligns."""
        return self._pipeline.cascade.model

    @property
    def history(self) -> list[dict[str, Any]]:
        """Each training iteration's stage, number, log-likelihood, seconds and dev scores."""
        return list(self._checkpoint.training["history"])

    def set_decoding(self, **options: Any) -> None:
        """Change `decode` keys, as in `set_decoding(threshold=0.4)`. `save` keeps them."""
        self._pipeline.decoder = Decoder.parse(self._pipeline.decoder.plain() | options, "decode")
        chosen = {f"{key}={value}": [f"decode.{key}"] for key, value in options.items()}
        warn_of_idle(chosen, idle.in_decoder(self._pipeline, self.model))

    def set_subwords(
        self,
        source: File | None = None,
        target: File | None = None,
        write: Granularity | None = None,
    ) -> None:
        """Write links over the pieces of these SentencePiece models, or over what `write` names."""
        indexer = self._pipeline.indexer
        subwords = indexer.subwords.writing(source, target, write)
        self._pipeline.indexer = replace(indexer, subwords=subwords)

    def tune_threshold(
        self, pairs: Pairs, gold: File, *, columns: Columns | None = None, **trees: Parses
    ) -> float:
        """Choose the threshold with the lowest AER against a file of gold links, and keep it."""
        from synalign.training.threshold import tune_threshold

        data = self._index(pairs, columns=columns, **trees)
        dev = read_gold(gold).within(data.corpus.as_read.lengths, data.corpus.as_read.pair)
        warn_if_gold_is_misread(dev, self._pipeline.links(data, len(dev)), gold)
        return tune_threshold(self._pipeline, data, dev)

    def align(
        self,
        pairs: Pairs,
        *,
        source_trees: Parses | None = None,
        target_trees: Parses | None = None,
        link_scores: Iterable[torch.Tensor | None] | None = None,
        columns: Columns | None = None,
    ) -> list[Alignment]:
        """Return a result for each pair, in order. An empty or overlong pair has no links.

        `link_scores` has a source by target matrix of log-weights for each pair, or None. In it,
        -inf forbids a link and +inf forces one.

        >>> aligner = Aligner.train([("a b", "x y"), ("a", "x")])
        >>> crossed = torch.tensor([[-torch.inf, torch.inf], [20.0, -torch.inf]])
        >>> aligner.align([("a b", "x y")], link_scores=[crossed])[0].links
        [(0, 1), (1, 0)]
        """
        data = self._index(pairs, source_trees, target_trees, columns)
        if link_scores is not None:
            data.link_scores = given_scores(link_scores, data.corpus.as_read)
        skipped = Skipped(self._pipeline.indexer.text.max_length).add(data.corpus)
        results = self._pipeline.alignments(data, range(len(data.corpus)), skipped)
        skipped.warn()
        return results

    def batch(
        self,
        pairs: Pairs,
        *,
        source_trees: Parses | None = None,
        target_trees: Parses | None = None,
        columns: Columns | None = None,
    ) -> Batch:
        """Return the pairs, in order, as the padded batch that `model` takes, on its device.

        >>> aligner = Aligner.train([("a b", "x y z"), ("a", "x")])
        >>> batch = aligner.batch([("a b", "x y z"), ("a", "x")])
        >>> scores = torch.zeros(batch.mask.shape, requires_grad=True)
        >>> aligner.model(batch.with_link_scores(scores)).sum().backward()
        >>> scores.grad.shape
        torch.Size([2, 2, 3])
        """
        data = self._index(pairs, source_trees, target_trees, columns)
        if not len(data.corpus):
            raise SynalignError("a batch needs at least one pair")
        if len(unusable := np.setdiff1d(np.arange(len(data.corpus)), data.usable)):
            problem = "a pair has an empty side, or is over the length limit"
            raise SynalignError(f"{name_lines((unusable + 1).tolist())}: {problem}")
        self.model.check_sizes(data, data.usable)
        return self._pipeline.batch(data, data.usable)

    def k_best(
        self, pair: Sequence[Sentence], k: int, direction: Direction = "forward", **trees: str
    ) -> list[tuple[list[Link], float]]:
        """Return an HMM's `k` best alignments in one direction, with their log-probabilities.

        Here, in `sample` and in `entropy`, a syntactic HMM takes `source_tree` and `target_tree`.
        """
        paths, log_probs = self._chain(pair, direction, **trees).top_k(k)
        ranked = zip(paths[:, 0].tolist(), log_probs[:, 0].tolist(), strict=True)
        return [(_path_links(path, direction), one) for path, one in ranked if one > -math.inf]

    def sample(
        self,
        pair: Sequence[Sentence],
        count: int = 1,
        direction: Direction = "forward",
        **trees: str,
    ) -> list[list[Link]]:
        """Draw alignments from an HMM's posterior. `torch.manual_seed` fixes the draws."""
        paths = self._chain(pair, direction, **trees).sample(count)[:, 0].tolist() if count else []
        return [_path_links(path, direction) for path in paths]

    def entropy(
        self, pair: Sequence[Sentence], direction: Direction = "forward", **trees: str
    ) -> float:
        """Return the entropy of an HMM's posterior over alignments, in nats."""
        return self._chain(pair, direction, **trees).entropy().item()

    def _index(
        self,
        pairs: Pairs,
        source_trees: Parses | None = None,
        target_trees: Parses | None = None,
        columns: Columns | None = None,
    ) -> IndexedCorpus:
        indexer, trees = self._pipeline.indexer, (source_trees, target_trees)
        pieces = indexer.subwords.align == "pieces"
        corpus = _corpus(pairs, columns, trees, indexer.text.raw, pieces, self._warned)
        self._sides.add(data := IndexedCorpus(corpus, indexer))
        return data

    @torch.no_grad()
    def _chain(
        self,
        pair: Sequence[Sentence],
        direction: Direction,
        source_tree: str | None = None,
        target_tree: str | None = None,
    ) -> Chain:
        if not isinstance(self.model, HMM):
            raise SynalignError(
                f"k-best lists, samples and entropy need an HMM, not {self.model.name}"
            )
        if direction not in ("forward", "reverse"):
            raise SynalignError(f"unknown direction {direction!r} (choose from forward, reverse)")
        source, target = (None if tree is None else [tree] for tree in (source_tree, target_tree))
        batch = self.batch([pair], source_trees=source, target_trees=target)
        chain = self.model.informed(batch, self.model.structs(batch))[direction == "reverse"]
        return chain._with([value.double() for value in chain._potentials()])


def _overrides(given: Sequence[str]) -> Sequence[str]:
    given = [given] if isinstance(given, str) else given
    if isinstance(given, Mapping) or not all(isinstance(one, str) for one in given):
        raise SynalignError("overrides must be a list of strings such as 'decode.threshold=0.4'")
    return given


def _path(file: File, name: str) -> str:
    if not isinstance(file, str | os.PathLike):
        raise SynalignError(f"{name}: expected a path or a name, got {file!r:.60}")
    return os.fspath(file)


def _corpus(
    pairs: Pairs,
    columns: Columns | None,
    trees: tuple[Parses | None, Parses | None],
    raw: Raw,
    pieces: bool,
    warned: set[str] | None = None,
) -> Corpus:
    source, target = (
        None if given is None else ParsedSide(given, side)
        for given, side in zip(trees, ("source", "target"), strict=True)
    )
    read = with_trees(as_pairs(pairs, tokenizer(raw), columns), source, target, raw)
    return Corpus.of(watched(read, ("the source", "the target"), pieces, warned))


def _path_links(path: list[int], direction: Direction) -> list[Link]:
    links = [(position, step) for step, position in enumerate(path) if position != NULL]
    return sorted(links if direction == "forward" else [(j, i) for i, j in links])
