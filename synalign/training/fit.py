"""From a corpus and settings to a trained model."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from hydra.utils import instantiate
from msgspec.structs import replace
from pytorch_lightning import Callback, Trainer

from synalign.checkpoint import Checkpoint
from synalign.config import explaining_config_errors
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.distributed import ranks
from synalign.errors import SynalignError
from synalign.text.links import Gold
from synalign.text.output import make_folder
from synalign.training.callbacks import KeepBest, Progress, Report, SaveIterations, iteration_file
from synalign.training.hints import Hint
from synalign.training.module import CorpusModule, EMModule
from synalign.training.settings import TrainSettings
from synalign.training.start import start
from synalign.training.strategy import CountingDDP, JoinedRanks
from synalign.training.threshold import check_tunable, tune_threshold

logger = logging.getLogger(__name__)


def fit(
    corpus: Corpus, settings: TrainSettings, gold: Gold | None, hints: list[Hint]
) -> tuple[Checkpoint, IndexedCorpus]:
    """Train, as one of the job's ranks, and return the model with the corpus as it indexes it."""
    device = settings.trainer.device()
    dev = gold.within(corpus.lengths) if gold else []
    if (settings.select == "best" or settings.tune_threshold) and not dev:
        raise SynalignError("select=best and tune_threshold=true need dev gold: set data.gold")
    if settings.tune_threshold:
        check_tunable(settings.decode)
    pipeline, data, history = start(corpus, settings, hints, device)
    cascade, fingerprint = pipeline.cascade, data.corpus.fingerprint()

    callbacks: list[Callback] = [Progress()] if settings.trainer.progress_bar else []
    callbacks.append(Report())
    if settings.output_dir and ranks.is_leader():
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
    if settings.tune_threshold:
        threshold = ranks.from_leader(tune_threshold(pipeline, data, dev))
        pipeline.decoder = replace(pipeline.decoder, threshold=threshold)
        logger.info("the best threshold on the dev gold is %s", threshold)
    return Checkpoint(pipeline, {"corpus": fingerprint, "history": history.plain()}), data


def _trainer(settings: TrainSettings, accelerator: str, callbacks: list[Callback]) -> Trainer:
    with explaining_config_errors():
        sink = instantiate(settings.logger) if settings.logger and settings.output_dir else False
    return Trainer(
        accelerator=accelerator,
        devices=[torch.cuda.current_device()] if accelerator == "cuda" else 1,
        num_nodes=ranks.size(),
        strategy=CountingDDP() if ranks.size() > 1 else "auto",
        plugins=[JoinedRanks()],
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
                ".*GPU available but not used",
            ):
                warnings.filterwarnings("ignore", message)
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
