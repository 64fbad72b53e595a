"""The two jobs behind `align`, `train` and `eval`: files in, files out."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import msgspec

from synalign.analysis.report import Report
from synalign.checkpoint import Checkpoint
from synalign.cli.outputs import CHUNK_PAIRS, Outputs
from synalign.cli.process import heavy_imports
from synalign.compute.devices import Machine
from synalign.data.corpus import Corpus
from synalign.data.encoder import EncodedCorpus, Skipped
from synalign.decode.decoder import Decoder
from synalign.errors import SynalignError
from synalign.pipeline import Pipeline
from synalign.settings import Settings
from synalign.text.inputs import Inputs
from synalign.text.links import Gold
from synalign.text.output import check_writable, make_folder
from synalign.training.settings import TrainSettings

logger = logging.getLogger(__name__)


def train(config: dict[str, Any]) -> Report | None:
    """Train, write the model and the links, and return the dev scores."""
    settings = TrainSettings.parse(config, "")
    inputs = settings.data.or_sample(settings.model.needs_trees())
    links, save = settings.links, settings.save
    if settings.output_dir:
        folder = make_folder(Path(settings.output_dir))
        links, save = links or str(folder / "links.txt"), save or str(folder / "model.ckpt")
    outputs = Outputs.of(
        links, settings.format, settings.also, list(settings.model.stage_settings())[-1]
    )
    check_writable([*outputs.files, save], inputs.files())
    gold = inputs.read_gold()
    corpus = Corpus.of(inputs.read_pairs())
    logger.info(
        "pairs: %s; tokens: %s source, %s target",
        *map("{:,}".format, (len(corpus), *corpus.lengths.sum(0))),
    )

    with heavy_imports():
        from synalign.training.fit import fit

    checkpoint, data = fit(corpus, settings, gold)
    if save:
        checkpoint.save(save)
        logger.info("saved the model to %s", save)
    skipped = Skipped(settings.text.max_length)
    outputs.write(checkpoint.pipeline, [data], skipped)
    skipped.warn()
    return _score(checkpoint.pipeline, data, gold) if gold else None


class EvalSettings(Settings):
    """configs/eval.yaml. Keys of `decode` and `text` that are None stay as in the checkpoint."""

    checkpoint: str
    data: Inputs
    decode: dict[str, Any]
    text: dict[str, Any]
    trainer: Machine
    links: str | None = None
    format: str = "pharaoh"
    also: dict[str, str] = msgspec.field(default_factory=dict)

    def load(self) -> Pipeline:
        """Return the checkpoint's model, with these settings, on its device."""
        pipeline = Checkpoint.load(self.checkpoint).pipeline
        decode, text = (
            {k: v for k, v in group.items() if v is not None} for group in (self.decode, self.text)
        )
        encoder = pipeline.encoder
        encoder = replace(encoder, text=encoder.text.parse(encoder.text.plain() | text, "text"))
        decoder = Decoder.parse(pipeline.decoder.plain() | decode, "decode")
        cascade = pipeline.cascade.to(self.trainer.device())
        return Pipeline(encoder, cascade, decoder, self.trainer.batch_cells)


def apply(config: dict[str, Any]) -> Report | None:
    """Align with a checkpoint, a chunk at a time, and return the dev scores."""
    settings = EvalSettings.parse(config, "")
    pipeline = settings.load()
    inputs = settings.data.or_sample(pipeline.cascade.settings.needs_trees())
    outputs = Outputs.of(settings.links, settings.format, settings.also, pipeline.cascade.active)
    if not (outputs.files or inputs.gold):
        raise SynalignError("nothing to do: set data.gold to score, or links to write the links")
    check_writable(outputs.files, [settings.checkpoint, *inputs.files()])
    gold, pairs = inputs.read_gold(), inputs.read_pairs()

    scores = None
    if gold:
        dev = list(islice(pairs, len(gold.pairs) + 1))
        scores = _score(pipeline, EncodedCorpus(Corpus.of(dev), pipeline.encoder), gold)
        pairs = chain(dev, pairs) if outputs.files else iter(dev)
    skipped = Skipped(pipeline.encoder.text.max_length)

    def chunks() -> Iterator[EncodedCorpus]:
        for chunk in Corpus.chunks(pairs, CHUNK_PAIRS):
            skipped.add(chunk)
            yield EncodedCorpus(chunk, pipeline.encoder)

    outputs.write(pipeline, chunks(), skipped)
    skipped.warn()
    return scores


def _score(pipeline: Pipeline, data: EncodedCorpus, gold: Gold) -> Report:
    dev = gold.within(data.corpus.lengths)
    pairs = [data.corpus.pair(index) for index in range(len(dev))]
    return Report.of(dev, pipeline.links(data, len(dev)), pairs)
