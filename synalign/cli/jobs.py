"""The two jobs behind `align`, `train` and `eval`: files in, files out."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import msgspec

from synalign.analysis.report import Report
from synalign.checkpoint import Checkpoint
from synalign.cli.outputs import CHUNK_PAIRS, Outputs
from synalign.cli.process import heavy_imports
from synalign.data.cache import read_corpus
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.data.link_scores import Constraints
from synalign.decode.decoder import Decoder
from synalign.distributed import ranks
from synalign.distributed.devices import Machine
from synalign.distributed.launch import run_on_ranks
from synalign.errors import SynalignError
from synalign.pipeline import Pipeline
from synalign.settings import Settings
from synalign.text.inputs import Inputs
from synalign.text.links import Gold
from synalign.text.output import check_writable, make_folder
from synalign.training.hints import Hint, read_hints
from synalign.training.settings import TrainSettings

logger = logging.getLogger(__name__)


def train(config: dict[str, Any]) -> Report | None:
    """Train, write the model and the links, and return the dev scores."""
    settings = TrainSettings.parse(config, "")
    inputs = settings.data.or_sample(settings.model.needs_trees())
    if settings.output_dir:
        folder = make_folder(Path(settings.output_dir))
        settings.links = settings.links or str(folder / "links.txt")
        settings.save = settings.save or str(folder / "model.ckpt")
    last_stage = list(settings.model.stage_settings())[-1]
    outputs = Outputs.of(settings.links, settings.format, settings.also, last_stage)
    check_writable([*outputs.files, settings.save], [*inputs.files(), *settings.subwords.files()])
    check_writable(outputs.files, [settings.init_from, settings.resume])
    gold = inputs.read_gold()
    corpus = read_corpus(inputs, settings.text.tokenize, settings.cache_dir)
    hints = read_hints(inputs, corpus, settings.text.tokenize)
    constraints = Constraints.read(inputs)
    constraints.check_end(len(corpus))
    constraints.scores(corpus)  # Refuses a link outside its pair now, and not after training.
    job = corpus, settings, gold, hints, constraints, outputs
    return run_on_ranks(settings.trainer, _train_rank, *job)


def _train_rank(
    corpus: Corpus,
    settings: TrainSettings,
    gold: Gold | None,
    hints: list[Hint],
    constraints: Constraints,
    outputs: Outputs,
) -> Report | None:
    sizes = map("{:,}".format, (len(corpus), *corpus.lengths.sum(0)))
    logger.info("pairs: %s; tokens: %s source, %s target", *sizes)
    with heavy_imports():
        from synalign.training.fit import fit

    checkpoint, data = fit(corpus, settings, gold, hints)
    if settings.save and ranks.is_leader():
        checkpoint.save(settings.save)
        logger.info("saved the model to %s", settings.save)
    data.link_scores = constraints.scores(corpus)
    size = min(CHUNK_PAIRS, len(corpus) // ranks.size() + 1)
    chunks = (range(len(corpus))[start : start + size] for start in range(0, len(corpus), size))
    skipped = outputs.write(checkpoint.pipeline, chunks, lambda pairs: (data, pairs))
    # Training has named the empty and the long pairs already.
    replace(skipped, empty=[], long=[]).warn()
    return _score(checkpoint.pipeline, data, gold) if gold and ranks.is_leader() else None


class EvalSettings(Settings):
    """configs/eval.yaml. Keys that are None stay as in the checkpoint."""

    checkpoint: str
    data: Inputs
    decode: dict[str, Any]
    text: dict[str, Any]
    subwords: dict[str, Any]
    trainer: Machine
    links: str | None = None
    format: str = "pharaoh"
    also: dict[str, str] = msgspec.field(default_factory=dict)
    line_buffered: bool = False

    def load(self) -> Pipeline:
        """Return the checkpoint's model, with these settings, on its device."""
        pipeline = Checkpoint.load(self.checkpoint).pipeline
        decode, text, subwords = (
            {key: value for key, value in group.items() if value is not None}
            for group in (self.decode, self.text, self.subwords)
        )
        if set(subwords) - {"source", "target", "write"} or int in map(type, subwords.values()):
            raise SynalignError("with a checkpoint, subwords takes model files and `write` only")
        indexer = pipeline.indexer
        indexer = replace(
            indexer,
            text=indexer.text.parse(indexer.text.plain() | text, "text"),
            subwords=indexer.subwords.writing(**subwords),
        )
        decoder = Decoder.parse(pipeline.decoder.plain() | decode, "decode")
        cascade = pipeline.cascade.to(self.trainer.device())
        return Pipeline(indexer, cascade, decoder, self.trainer.batch_cells)


def apply(config: dict[str, Any]) -> Report | None:
    """Align with a checkpoint, a chunk at a time, and return the dev scores."""
    settings = EvalSettings.parse(config, "")
    if settings.data.dictionary or settings.data.known_links:
        raise SynalignError("a dictionary and known links act in training: use --init-from")
    if settings.line_buffered and settings.trainer.devices != 1:
        raise SynalignError("--line-buffered answers one line at a time, so it needs one device")
    return run_on_ranks(settings.trainer, _apply_rank, settings)


def _apply_rank(settings: EvalSettings) -> Report | None:
    pipeline = settings.load()
    inputs = settings.data.or_sample(pipeline.cascade.settings.needs_trees())
    outputs = Outputs.of(settings.links, settings.format, settings.also, pipeline.cascade.active)
    outputs = replace(outputs, immediate=settings.line_buffered)
    if not (outputs.files or inputs.gold):
        raise SynalignError("nothing to do: set data.gold to score, or links to write the links")

    constraints = ranks.from_leader(
        Constraints.read(inputs) if ranks.is_leader() else Constraints([])
    )

    def indexed(corpus: Corpus) -> IndexedCorpus:
        return IndexedCorpus(corpus, pipeline.indexer, constraints.scores(corpus))

    def checked(chunks: Iterable[Corpus]) -> Iterator[Corpus]:
        count = 0
        for chunk in chunks:
            count += len(chunk)
            yield chunk
        constraints.check_end(count)

    scores, pairs = None, inputs.read_pairs(pipeline.indexer.text.tokenize)
    if ranks.is_leader():
        models = [settings.checkpoint, settings.subwords["source"], settings.subwords["target"]]
        check_writable(outputs.files, [*models, *inputs.files()])
        if gold := inputs.read_gold():
            dev = list(islice(pairs, len(gold.pairs) + 1))
            scores = _score(pipeline, indexed(Corpus.of(dev)), gold)
            pairs = chain(dev, pairs)
    chunks = Corpus.chunks(pairs, 1 if settings.line_buffered else CHUNK_PAIRS)
    outputs.write(pipeline, checked(chunks), lambda one: (indexed(one), range(len(one)))).warn()
    return scores


def _score(pipeline: Pipeline, data: IndexedCorpus, gold: Gold) -> Report:
    words = data.corpus.as_read
    dev = gold.within(words.lengths)
    pairs = [words.pair(index) for index in range(len(dev))]
    return Report.of(dev, pipeline.links(data, len(dev)), pairs)
