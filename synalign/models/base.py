"""What the trainer and the decoder ask of an aligner."""

import importlib
import importlib.util
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Literal, NamedTuple, Self, cast

import numpy as np
import torch
from jaxtyping import Bool, Float, Int, Real
from numpy import ndarray
from torch import Tensor, nn

from synalign._moved import old_keywords
from synalign.data.batch import Batch, LinkMatrix
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus, Indexer
from synalign.decode.beliefs import Decoded, Draft
from synalign.decode.beliefs import Paths as Paths
from synalign.decode.beliefs import Posteriors as Posteriors
from synalign.decode.decoder import Decoder
from synalign.decode.fertility import after_fertility
from synalign.distributed.devices import BYTES_PER_CELL
from synalign.errors import SynalignError, name_lines
from synalign.modules.component import Component, Update, renormalize
from synalign.modules.lexicon import Lexicon
from synalign.settings import Count, Idle, Settings

# Up to this many tokens, `auto` takes the most iterations, and one fewer for each fourfold more.
_SMALL_CORPUS = 500_000


class StageSettings(Settings):
    """Every stage has `iterations` of EM, and then `epochs` of the gradient loop.

    `auto` iterations fall as the text grows.
    """

    iterations: Count | Literal["auto"] = 5
    epochs: Count = 0


class Expectation(NamedTuple):
    """The E-step of one batch."""

    log_likelihood: Float[Tensor, "batch direction"]
    updates: list[Update]


class AlignmentModel(nn.Module, ABC):
    """An aligner. `class Mine(AlignmentModel, name="mine")` makes it a stage that configs can name.

    Forward, the source generates the target, so each target word has at most one link.
    """

    Settings: ClassVar[type[StageSettings]]
    name: ClassVar[str]
    needs: ClassVar[Literal["text", "trees", "dependencies"]] = "text"
    # For a model without a config file, the model whose stages come before it.
    after: ClassVar[str | None] = "hmm"
    has_biparses: ClassVar[bool] = False
    has_phrases: ClassVar[bool] = False
    # The most and the fewest iterations under `auto`.
    auto_iterations: ClassVar[tuple[int, int]] = (4, 2)
    # Pairs up to this length never share a batch with longer ones.
    length_limit: int | None = None
    by_name: ClassVar[dict[str, type["AlignmentModel"]]] = {}

    def __init_subclass__(cls, name: str | None = None) -> None:
        super().__init_subclass__()
        if name is not None:
            cls.name = name
            cls.by_name[name] = cls

    @classmethod
    def named(cls, name: str) -> type["AlignmentModel"]:
        """Find a model. A checkpoint gives a name, never an import path, so it cannot run code."""
        module = f"{__package__}.{name}"
        if name not in cls.by_name and name.isidentifier() and importlib.util.find_spec(module):
            importlib.import_module(module)
        if name not in cls.by_name:
            raise SynalignError(
                f"unknown model {name!r}; if it is your own, import its module first (--code)"
            )
        return cls.by_name[name]

    @classmethod
    def check_input(cls, corpus: Corpus) -> None:
        """Refuse a corpus that lacks the trees that the model needs."""
        if cls.needs == "trees" and not any(side.trees for side in corpus.sides):
            raise SynalignError(
                f"{cls.name} needs trees for a side, bracketed or in CoNLL-U: pass "
                "--source-trees or --target-trees (in a config, data.source_trees)"
            )

        if cls.needs == "dependencies":
            for name, side in zip(("source", "target"), corpus.sides, strict=True):
                if side.trees is None or side.trees.heads is None:
                    raise SynalignError(
                        f"{cls.name} needs dependency trees on both sides: pass --{name}-trees "
                        f"(in a config, data.{name}_trees) with a CoNLL-U file. spaCy, Stanza and "
                        "UDPipe make one; examples/parse_with_spacy.py shows how, with your tokens"
                    )

    @old_keywords(encoder="indexer")
    def __init__(
        self, settings: Any, indexer: Indexer, lexicon: Lexicon, previous: "AlignmentModel | None"
    ) -> None:
        super().__init__()
        self.settings = settings
        self.lexicon = lexicon
        self.iterations: int = settings.iterations
        if settings.iterations == "auto":
            fewer = math.ceil(math.log(max(indexer.tokens / _SMALL_CORPUS, 1), 4))
            # On so much text, one iteration of stepwise EM has many steps.
            fewest = 1 if lexicon.settings.step_tokens else self.auto_iterations[1]
            self.iterations = max(self.auto_iterations[0] - fewer, fewest)

    @abstractmethod
    def forward(self, batch: Batch) -> Float[Tensor, "batch direction"]:
        """Return the log-likelihoods. They are differentiable in the tables and the link scores."""

    @abstractmethod
    def expect(self, batch: Batch) -> Expectation:
        """Run the E-step, and change nothing."""

    @abstractmethod
    def posteriors(self, batch: Batch) -> Posteriors:
        """Return link posteriors, given all that the model knows, with zeros in the padding."""

    @abstractmethod
    def viterbi(self, batch: Batch) -> Paths:
        """Return the links of the best alignment, forward and in reverse."""

    def decoded(self, batch: Batch, decoder: Decoder, in_full: bool) -> Decoded | None:
        """Align and decode in one pass, if the model has one for this batch and this decoder."""
        return None

    def advice(self, batch: Batch) -> Posteriors:
        """Return the posteriors by which the model guides a later stage."""
        return self.posteriors(batch)

    @property
    def has_draft(self) -> bool:
        """Whether a second look can improve on the first, which fertility needs."""
        return getattr(self, "guide", None) is not None

    def draft(self, batch: Batch) -> Draft:
        """Take a first look, if the model `has_draft`. One with a guide leaves that to it."""
        first = cast(AlignmentModel, self.guide).advice(batch)

        def finish(scores: LinkMatrix | None) -> Posteriors:
            scored = batch if scores is None else batch.with_link_scores(scores)
            return self.posteriors(scored)._replace(log_likelihood=first.log_likelihood)

        return Draft(first, finish)

    def with_fertility(self, batch: Batch, weight: float) -> tuple[Posteriors, Posteriors]:
        """Return the posteriors, and those after the decoder's step of fertility."""
        if not self.has_draft:
            return (posteriors := self.posteriors(batch)), posteriors
        draft = self.draft(batch)
        return draft.finish(None), after_fertility(draft, self.lexicon.fertilities(batch), weight)

    def tilted(self, batch: Batch, scores: LinkMatrix) -> Float[Tensor, "batch distribution"]:
        """Return the log-weight of each of the model's distributions, with `scores` on its links.

        Unlike the batch's own link scores, these change neither a guide's advice nor a beam.
        """
        return self(batch.with_link_scores(scores))

    def requires_grad_(self, requires_grad: bool = True) -> Self:
        """Let gradients reach the tables, or freeze them again."""
        super().requires_grad_(requires_grad)
        renormalize(self)
        return self

    def cells(self, lengths: Int[ndarray, "pair 2"]) -> Real[ndarray, " pair"]:
        """Return the size of each pair's largest table, which is what the batch budget counts."""
        return lengths.max(1) ** 2

    def peak_bytes(self, lengths: Int[ndarray, "pair 2"]) -> Real[ndarray, " pair"]:
        """Estimate what each pair adds to the memory of a batch, which sizes those of a GPU."""
        return BYTES_PER_CELL * self.cells(lengths)

    def too_large(self, lengths: Int[ndarray, "pair 2"]) -> Bool[ndarray, " pair"]:
        """Mark the pairs that the model must refuse."""
        return np.zeros(len(lengths), bool)

    def check_sizes(self, data: IndexedCorpus, pairs: Int[ndarray, " pair"]) -> None:
        """Refuse a pair that is too large, before anything is allocated for it."""
        lengths = data.corpus.lengths[pairs]
        if (refused := self.too_large(lengths)).any():
            lines = name_lines((pairs[refused] + data.corpus.first_line).tolist())
            raise SynalignError(
                f"{lines}: too long for the exact chart of {self.name}. Skip such pairs with "
                f"text.max_length={lengths[refused].max(1).min() - 1}, raise "
                f"model.stages.{self.name}.max_megabytes, or use the pruned --model {self.name}"
            )

    def steps(self, data: IndexedCorpus) -> list[Int[ndarray, " pair"]]:
        """Split an iteration's pairs into the parts that are each followed by an M-step."""
        return [self.training_pairs(data)]

    @property
    def counts_links_once(self) -> bool:
        """Whether the E-step gives the lexicon the same links in both directions."""
        return False

    def training_pairs(self, data: IndexedCorpus) -> Int[ndarray, " pair"]:
        """Return the pairs that an iteration visits."""
        return data.usable

    def prepare(self, data: IndexedCorpus) -> None:
        """Size or start any tables from the corpus, just before the stage's first iteration."""

    def components(self) -> list[Component]:
        """Return the distributions that this stage trains."""
        return [module for module in self.modules() if isinstance(module, Component)]

    def idle_options(self, decoder: Decoder | None) -> Iterator[Idle]:
        """Yield the stage's options that can have no effect. The last stage gets the `decoder`."""
        yield from ()

    @property
    def has_final_links(self) -> bool:
        """Whether its posteriors are one alignment, under a constraint that decoding must keep."""
        return False

    def is_symmetric(self, method: str) -> bool:
        """Tell whether both directions are the same under a method of decoding."""
        return False

    def hasten(self, trust: float) -> None:
        """Cut `auto` iterations by the trust in an encoder. More would learn its links by heart."""
        if self.settings.iterations == "auto":
            self.iterations -= round(trust * max(self.iterations - self.auto_iterations[1], 0))

    def is_trained(self, log_likelihoods: list[float]) -> bool:
        """Tell from the stage's iterations so far whether it is over."""
        return len(log_likelihoods) >= self.iterations

    @torch.no_grad()
    def maximize(self, data: IndexedCorpus) -> None:
        """Run the M-step."""
        for component in self.components():
            component.maximize()
