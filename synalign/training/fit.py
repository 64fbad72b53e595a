"""From a corpus and settings to a trained model."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hydra.utils import instantiate
from pytorch_lightning import Callback, Trainer

from synalign.checkpoint import Checkpoint
from synalign.config import explaining_config_errors
from synalign.data.corpus import Corpus
from synalign.data.encoder import EncodedCorpus, Skipped
from synalign.errors import SynalignError
from synalign.models.cascade import Cascade
from synalign.pipeline import Pipeline
from synalign.text.links import Gold
from synalign.text.output import make_folder
from synalign.training.callbacks import KeepBest, Progress, Report, SaveIterations, iteration_file
from synalign.training.history import History
from synalign.training.module import CorpusModule, EMModule
from synalign.training.resume import resume
from synalign.training.settings import TrainSettings


def fit(
    corpus: Corpus, settings: TrainSettings, gold: Gold | None
) -> tuple[Checkpoint, EncodedCorpus]:
    """Train, and return the model with the corpus as it encodes it."""
    device = settings.trainer.device()
    dev = gold.within(corpus.lengths) if gold else []
    if settings.select == "best" and not dev:
        raise SynalignError("select=best needs dev gold: set data.gold")
    encoder = settings.model.fit_encoder(corpus, settings.text)
    data = EncodedCorpus(corpus, encoder)
    Skipped(settings.text.max_length).add(corpus).warn()

    cascade = Cascade(settings.model, encoder)
    pipeline = Pipeline(encoder, cascade, settings.decode, settings.trainer.batch_cells)
    for stage in cascade.to(device).stages:
        cascade[stage].check_sizes(data)
    fingerprint = corpus.fingerprint()
    history = resume(settings.resume, pipeline, fingerprint) if settings.resume else History()
    if len(data.usable) and not history:
        cascade.lexicon.populate(data)

    callbacks: list[Callback] = [Progress()] if settings.trainer.progress_bar else []
    callbacks.append(Report())
    if settings.output_dir:
        callbacks.append(
            SaveIterations(make_folder(Path(settings.output_dir, "checkpoints")), fingerprint)
        )
    best = KeepBest()
    if settings.select == "best":
        callbacks.append(best)
        if settings.resume and history:
            earlier = iteration_file(Path(settings.resume).parent, history.best() + 1)
            is_last = history.best() == len(history) - 1
            best.remember(cascade if is_last else Checkpoint.load(earlier).pipeline.cascade)

    module = EMModule(pipeline, data, dev, history)
    if len(data.usable) and module.advance():
        with _quiet_lightning():
            _trainer(settings, device.type, callbacks).fit(module, CorpusModule(data, pipeline))
    elif settings.select == "best" and history:
        best.restore(cascade, history)
    cascade.to(device)
    return Checkpoint(pipeline, {"corpus": fingerprint, "history": history.plain()}), data


def _trainer(settings: TrainSettings, accelerator: str, callbacks: list[Callback]) -> Trainer:
    with explaining_config_errors():
        sink = instantiate(settings.logger) if settings.logger and settings.output_dir else False
    return Trainer(
        accelerator=accelerator,
        devices=settings.trainer.devices,
        max_epochs=-1,
        reload_dataloaders_every_n_epochs=1,
        logger=sink,
        callbacks=callbacks,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
        use_distributed_sampler=False,
    )


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Silence the banners, and the advice that is meant for gradient descent."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        with warnings.catch_warnings():
            for message in (
                ".*configure_optimizers. returned .None",
                ".*smaller than the logging interval",
                ".*directory .* exists and is not empty",
                ".*LeafSpec",
            ):
                warnings.filterwarnings("ignore", message)
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
