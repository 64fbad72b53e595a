"""The model before its first iteration: new, resumed, or continued from another."""

from dataclasses import replace
from typing import Any

import torch

from synalign.checkpoint import Checkpoint
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.data.skipped import Skipped
from synalign.data.subwords import Subwords
from synalign.errors import SynalignError, input_error
from synalign.models.cascade import Cascade
from synalign.pipeline import Pipeline
from synalign.training.hints import Hint, hint_counts
from synalign.training.history import History
from synalign.training.resume import resume
from synalign.training.settings import TrainSettings


def start(
    corpus: Corpus, settings: TrainSettings, hints: list[Hint], device: torch.device
) -> tuple[Pipeline, IndexedCorpus, History, dict[str, Any]]:
    """Return the model, its corpus, and the iterations and the optimiser's state so far."""
    earlier = _earlier_model(settings)
    subwords = _subwords(corpus, settings, earlier)
    corpus = subwords.aligned_corpus(corpus)
    indexer = replace(settings.model.fit_indexer(corpus, settings.text), subwords=subwords)
    indexer = earlier.indexer.extended(indexer) if earlier else indexer
    data = IndexedCorpus(corpus, indexer)
    Skipped(settings.text.max_length).add(corpus).warn()

    cascade = Cascade(settings.model, indexer).to(device)
    pipeline = Pipeline(indexer, cascade, settings.decode, settings.trainer.batch_cells)
    for stage in cascade.stages:
        cascade[stage].check_sizes(data, data.usable)
    history, optimizer = (
        resume(settings.resume, pipeline, corpus.fingerprint(), settings.encoder)
        if settings.resume
        else (History(), {})
    )
    pipeline.to(device)
    if len(data.usable) and not history:
        known = [hint_counts(hints, indexer, settings.model.lexicon.hint_weight)] if hints else []
        if earlier:
            cascade.inherit(earlier.cascade, 1 - earlier.indexer.tokens / indexer.tokens)
            known.append(cascade.lexicon.inherit(earlier.cascade.lexicon))
        cascade.lexicon.populate(data, known)
    return pipeline, data, history, optimizer


def _earlier_model(settings: TrainSettings) -> Pipeline | None:
    if settings.init_from is None:
        return None
    earlier = Checkpoint.load(settings.init_from, tables_only=True).pipeline
    for key in ("tokenize", "lowercase", "normalize"):
        if (value := getattr(earlier.indexer.text, key)) != getattr(settings.text, key):
            problem = f"to continue from this model, set text.{key}={str(value).lower()} as it has"
            raise input_error(settings.init_from, None, problem)
    return earlier


def _subwords(corpus: Corpus, settings: TrainSettings, earlier: Pipeline | None) -> Subwords:
    if settings.subwords.align == "pieces" and settings.model.needs_trees():
        raise SynalignError("trees are over words: use subwords.align=words with this model")
    if earlier and earlier.indexer.subwords.align == "pieces":
        return earlier.indexer.subwords
    if earlier and settings.subwords.align == "pieces":
        raise input_error(str(settings.init_from), None, "this model aligns words, not pieces")
    if settings.resume and settings.subwords.align == "pieces":
        return Checkpoint.load(settings.resume, tables_only=True).pipeline.indexer.subwords
    return Subwords.of(settings.subwords, corpus)
