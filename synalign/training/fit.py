"""From a corpus and settings to a trained model."""

import logging
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any

from msgspec.structs import replace as replace_settings

from synalign.checkpoint import Checkpoint
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.distributed import ranks
from synalign.distributed.host import import_lightning
from synalign.errors import SynalignError
from synalign.modules.tuned_evidence import TunedEvidence
from synalign.text.io.output import make_folder
from synalign.text.links.sets import Gold
from synalign.training.additions import Additions
from synalign.training.encoder.encoding import bring_encoder
from synalign.training.hints import Hint
from synalign.training.history import History
from synalign.training.hooks import (
    KeepBest,
    LogIterations,
    Progress,
    SaveIterations,
    iteration_file,
)
from synalign.training.run import Run
from synalign.training.settings import TrainSettings
from synalign.training.stages import train_stages
from synalign.training.start import start
from synalign.training.threshold import tune_threshold

logger = logging.getLogger(__name__)


def fit(
    corpus: Corpus,
    settings: TrainSettings,
    gold: Gold | None,
    hints: list[Hint],
    train_on: Gold | None = None,
) -> tuple[Checkpoint, IndexedCorpus]:
    """Train, as one of the job's ranks, and return the model with the corpus as it indexes it."""
    run = start(corpus, settings, hints, gold)
    finish(run, settings, train_on, Additions())
    return run.checkpoint(), run.data


def finish(
    run: Run,
    settings: TrainSettings,
    train_on: Gold | None,
    additions: Additions,
    last_stage: str | None = None,
) -> None:
    """Train a run that has been started. It ends in `last_stage`, if an output needs that."""
    pipeline, data = run.pipeline, run.data
    if (settings.select == "best" or settings.tune_threshold) and not run.dev:
        raise SynalignError("select=best and tune_threshold=true need dev gold: set data.gold")
    if train_on or settings.encoder.self_training:
        import_lightning()
        from synalign.training.gradient.supervision import (
            check_gold,
            gold_by_pair,
            self_train,
            train_on_gold,
        )
    words = data.corpus.as_read
    supervision = train_on and gold_by_pair(train_on.within(words.lengths, words.pair), data)
    callbacks, loggers, run.profiler, _ = additions.with_configured(settings)
    progress = [Progress()] if settings.trainer.progress_bar else []

    if len(data.usable) and (settings.encoder.name or pipeline.evidence):
        bring_encoder(pipeline, data, settings, run.dev)
        if isinstance(pipeline.evidence, TunedEvidence):
            settings = replace_settings(settings, gold=settings.gold_for_tuned())
        if (epochs := settings.encoder.self_training) and not run.history:
            logger.info("training a first model, for the encoder to learn from")
            teacher = replace(pipeline, cascade=deepcopy(pipeline.cascade))
            train_stages(Run(teacher, data, [], History()), settings.gradient, progress)
            self_train(teacher, data, epochs, settings.gold, [*progress, LogIterations()])
            bring_encoder(pipeline, data, settings, run.dev, recalibrate=True)
    callbacks = [*progress, LogIterations(), *callbacks]
    _train_and_select(run, settings, callbacks, loggers, last_stage)
    if run.stopped:
        skipped = ", and so has not used the gold to train on" * bool(train_on)
        logger.warning("a callback or max_time has stopped training%s", skipped)
    elif supervision and train_on:
        check_gold(run, supervision, train_on.file)
        kept = settings.chosen_under("decode")
        train_on_gold(run, supervision, settings.gold, callbacks, loggers, kept)
    if settings.tune_threshold:
        threshold = ranks.from_leader(tune_threshold(pipeline, data, run.dev))
        pipeline.decoder = replace_settings(pipeline.decoder, threshold=threshold)
        logger.info("the best threshold on the dev gold is %s", threshold)


def _train_and_select(
    run: Run, settings: TrainSettings, callbacks: Sequence[Any], loggers: Any, stage: str | None
) -> None:
    """Train the stages with a checkpoint for each iteration, and keep the last or the best."""
    cascade, history, callbacks = run.pipeline.cascade, run.history, [*callbacks]
    if settings.output_dir and ranks.is_leader():
        callbacks.append(SaveIterations(make_folder(Path(settings.output_dir, "checkpoints"))))
    if best := KeepBest(stage) if settings.select == "best" else None:
        callbacks.append(best)
        if settings.resume and history:
            earlier = iteration_file(Path(settings.resume).parent, history.best(stage) + 1)
            is_last = history.best(stage) == len(history) - 1
            best.remember(
                cascade if is_last else Checkpoint.load(earlier, tables_only=True).pipeline.cascade
            )
    train_stages(run, settings.gradient, callbacks, loggers)
    if best and history:
        last = cascade.active
        best.restore(cascade, history)
        logger.info("keeping %s", history[-1])
        if cascade.active != last:
            logger.warning("the best iteration is of %s, so %s is left out", cascade.active, last)
    if stage and cascade.active != stage and len(run.data.usable):
        run.activate(stage)
