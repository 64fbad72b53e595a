"""From a corpus and settings to a trained model."""

import logging
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from hydra.utils import instantiate
from msgspec.structs import replace as replace_settings

from synalign.analysis.misreadings import ENOUGH_PAIRS, warn_if_gold_is_misread
from synalign.checkpoint import Checkpoint
from synalign.config import compose_for_caller, explaining_config_errors
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.distributed import ranks
from synalign.distributed.host import import_lightning
from synalign.errors import SynalignError
from synalign.text.io.output import make_folder
from synalign.text.links.sets import Gold
from synalign.training.encoder.encoding import bring_encoder
from synalign.training.hints import Hint
from synalign.training.history import History
from synalign.training.observers import (
    KeepBest,
    Observer,
    Progress,
    Report,
    SaveIterations,
    iteration_file,
)
from synalign.training.resume import as_in_its_release
from synalign.training.run import Run
from synalign.training.settings import TrainSettings
from synalign.training.stages import train_stages
from synalign.training.start import start
from synalign.training.threshold import check_tunable, tune_threshold

if TYPE_CHECKING:
    from pytorch_lightning.loggers import Logger

logger = logging.getLogger(__name__)


def fit(
    corpus: Corpus,
    settings: TrainSettings,
    gold: Gold | None,
    hints: list[Hint],
    train_on: Gold | None = None,
) -> tuple[Checkpoint, IndexedCorpus]:
    """Train, as one of the job's ranks, and return the model with the corpus as it indexes it."""
    settings = as_in_its_release(settings)
    device = settings.trainer.device()
    dev = gold.within(corpus.lengths) if gold else []
    if (settings.select == "best" or settings.tune_threshold) and not dev:
        raise SynalignError("select=best and tune_threshold=true need dev gold: set data.gold")
    if settings.tune_threshold:
        check_tunable(settings.decode)
    if settings.encoder.self_training and not settings.encoder.name:
        raise SynalignError("encoder.self_training needs an encoder: pass --encoder")
    known = train_on.within(corpus.lengths) if train_on else None
    pipeline, data, history, optimizer = start(corpus, settings, hints, device)
    run = Run(pipeline, data, dev, history, settings.gradient.patience, optimizer)
    if known is not None or settings.encoder.self_training:
        import_lightning()
        from synalign.training.gradient.supervision import gold_by_pair, self_train, train_on_gold
    supervision = None if known is None else gold_by_pair(known, data)
    sink = None
    if settings.logger and settings.output_dir:
        import_lightning()
        with explaining_config_errors():
            sink = instantiate(settings.logger)
    progress: list[Observer] = [Progress()] if settings.trainer.progress_bar else []

    if len(data.usable) and (settings.encoder.name or pipeline.evidence):
        bring_encoder(pipeline, data, settings, dev)
        if settings.encoder.self_training and not history:
            logger.info("training a first model, for the encoder to learn from")
            teacher = replace(pipeline, cascade=deepcopy(pipeline.cascade))
            train_stages(Run(teacher, data, [], History()), settings.gradient, progress, None)
            self_train(
                teacher, data, settings.encoder.self_training, settings.gold, [*progress, Report()]
            )
            bring_encoder(pipeline, data, settings, dev, recalibrate=True)
    reporting, fingerprint = [*progress, Report()], data.corpus.fingerprint()
    _train_and_select(run, settings, reporting, sink, fingerprint)
    if supervision and train_on:
        checked = list(supervision)[:ENOUGH_PAIRS]
        [links] = pipeline.links_by([pipeline.decoder], data, np.array(checked))
        warn_if_gold_is_misread([supervision[n] for n in checked], links, train_on.file)
        train_on_gold(run, supervision, settings.gold, reporting, sink)
        # Gold sets the decoder's keys, but for those that the user has set.
        defaults = compose_for_caller(None, [])["decode"]
        chosen = {key: one for key, one in settings.decode.plain().items() if one != defaults[key]}
        pipeline.decoder = replace_settings(pipeline.decoder, **chosen)
    if settings.tune_threshold:
        threshold = ranks.from_leader(tune_threshold(pipeline, data, dev))
        pipeline.decoder = replace_settings(pipeline.decoder, threshold=threshold)
        logger.info("the best threshold on the dev gold is %s", threshold)
    return Checkpoint(pipeline, {"corpus": fingerprint, "history": history.plain()}), data


def _train_and_select(
    run: Run, settings: TrainSettings, reporting: list[Observer], sink: "Logger | None", corpus: str
) -> None:
    """Train the stages with a checkpoint for each iteration, and keep the last or the best."""
    cascade, history, callbacks, best = run.pipeline.cascade, run.history, [*reporting], KeepBest()
    if settings.output_dir and ranks.is_leader():
        folder = make_folder(Path(settings.output_dir, "checkpoints"))
        callbacks.append(SaveIterations(folder, corpus))
    if settings.select == "best":
        callbacks.append(best)
        if settings.resume and history:
            earlier = iteration_file(Path(settings.resume).parent, history.best() + 1)
            is_last = history.best() == len(history) - 1
            best.remember(
                cascade if is_last else Checkpoint.load(earlier, tables_only=True).pipeline.cascade
            )
    train_stages(run, settings.gradient, callbacks, sink)
    if settings.select == "best" and history:
        best.restore(cascade, history)
        logger.info("keeping %s", history[-1])
