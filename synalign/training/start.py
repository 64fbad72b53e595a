"""The model before its first iteration: new, resumed, or continued from another."""

import zlib
from dataclasses import replace

from synalign.checkpoint import Checkpoint
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.data.skipped import Skipped
from synalign.data.subwords import Subwords
from synalign.errors import input_error
from synalign.models.cascade import Cascade
from synalign.pipeline import Pipeline
from synalign.text.links.sets import Gold
from synalign.training.hints import Hint, hint_counts
from synalign.training.history import History
from synalign.training.resume import resumed_settings, take_over
from synalign.training.run import Run
from synalign.training.settings import TrainSettings


def start(
    corpus: Corpus, settings: TrainSettings, hints: list[Hint], gold: Gold | None = None
) -> Run:
    """Return the run, on this rank's device. `gold` only scores it."""
    device, encoder = settings.trainer.device(), settings.encoder
    dev = gold.within(corpus.lengths, corpus.pair) if gold else []
    saved = (
        Checkpoint.load(settings.resume, encoder.base or encoder.name, encoder.precision)
        if settings.resume
        else None
    )
    settings = resumed_settings(settings, saved) if saved else settings
    earlier = _earlier_model(settings)
    subwords = _subwords(corpus, settings, earlier, saved and saved.pipeline)
    corpus = subwords.aligned_corpus(corpus)
    indexer = replace(settings.model.fit_indexer(corpus, settings.text), subwords=subwords)
    indexer = earlier.indexer.extended(indexer) if earlier else indexer
    data = IndexedCorpus(corpus, indexer)
    Skipped(settings.text.max_length).add(corpus).warn()

    cascade = Cascade(settings.model, indexer).to(device)
    pipeline = Pipeline(indexer, cascade, settings.decode, settings.trainer.batch_cells)
    for stage in cascade.stages:
        cascade[stage].check_sizes(data, data.usable)
    run = Run(pipeline, data, dev, History(), settings.gradient.patience)
    sources = [(*pair.sides, weight) for pair, weight in hints], earlier and earlier.indexer.tokens
    prior = zlib.crc32(ascii(sources).encode()) if any(sources) else None
    run.notes = {"corpus": corpus.fingerprint(), "prior": prior, "chosen": list(settings.chosen)}
    if saved:
        take_over(run, saved, str(settings.resume), encoder)
    pipeline.to(device)
    if len(data.usable) and not run.history:
        known = [hint_counts(hints, indexer, settings.model.lexicon.hint_weight)] if hints else []
        if earlier:
            cascade.inherit(earlier.cascade, 1 - earlier.indexer.tokens / indexer.tokens)
            known.append(cascade.lexicon.inherit(earlier.cascade.lexicon))
        cascade.lexicon.populate(data, known)
    return run


def _earlier_model(settings: TrainSettings) -> Pipeline | None:
    if settings.init_from is None:
        return None
    earlier = Checkpoint.load(settings.init_from, tables_only=True).pipeline
    for key in ("tokenize", "lowercase", "normalize"):
        if (value := getattr(earlier.indexer.text, key)) != getattr(settings.text, key):
            problem = f"to continue from this model, set text.{key}={str(value).lower()} as it has"
            raise input_error(settings.init_from, None, problem)
    return earlier


def _subwords(
    corpus: Corpus, settings: TrainSettings, earlier: Pipeline | None, saved: Pipeline | None
) -> Subwords:
    """A model that aligns pieces keeps them, and only what is written may change."""
    wanted, before = settings.subwords, earlier or saved
    if (
        before
        and before.indexer.subwords.align == "pieces"
        and (earlier or wanted.align == "pieces")
    ):
        write = wanted.write if "write" in settings.chosen_under("subwords") else None
        return before.indexer.subwords.writing(write=write)
    if earlier and wanted.align == "pieces":
        raise input_error(str(settings.init_from), None, "this model aligns words, not pieces")
    return Subwords.of(wanted, corpus)
