"""What happens around the iterations: progress, logs, checkpoints, and keeping the best."""

import logging
from pathlib import Path
from typing import Any, cast

from pytorch_lightning import Callback, LightningModule, Trainer
from torch import Tensor
from tqdm import tqdm

from synalign.checkpoint import Checkpoint
from synalign.models.cascade import Cascade
from synalign.training.history import History
from synalign.training.module import EMModule

logger = logging.getLogger(__name__)


class Progress(Callback):
    """A bar on standard error, if that is a terminal. Lightning's own writes to standard output."""

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Open the iteration's bar."""
        module = cast(EMModule, pl_module)
        stage = module.cascade.active
        name = f"{stage} {len(module.history.likelihoods(stage)) + 1}"
        disable = None if trainer.is_global_zero else True
        total = trainer.num_training_batches
        self._bar = tqdm(desc=name, total=total, unit="batch", leave=False, disable=disable)

    def on_train_batch_end(self, *_: Any) -> None:
        """Count a batch."""
        self._bar.update()

    def on_train_epoch_end(self, *_: Any) -> None:
        """Make room for the iteration's log line."""
        self._bar.close()


class Report(Callback):
    """Logs each iteration, as a line and to Lightning's loggers."""

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Repeat the iterations before a resume, so that the logs are whole."""
        history = cast(EMModule, pl_module).history
        for index in range(len(history)):
            self._log(trainer, history, index)

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Log the iteration that just ended."""
        history = cast(EMModule, pl_module).history
        logger.info("%s", history[-1])
        self._log(trainer, history, len(history) - 1)

    @staticmethod
    def _log(trainer: Trainer, history: History, index: int) -> None:
        for sink in trainer.loggers:
            sink.log_metrics(history[index].metrics(), step=index + 1)
            sink.save()


def iteration_file(folder: Path, number: int) -> Path:
    """Return the checkpoint of a run's iteration, counted from 1 over all stages."""
    return folder / f"iteration-{number:02d}.ckpt"


class SaveIterations(Callback):
    """Writes a checkpoint that can both align and resume after each iteration."""

    def __init__(self, folder: Path, corpus: str) -> None:
        self.folder = folder
        self.corpus = corpus

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Write the file."""
        module = cast(EMModule, pl_module)
        record = {"corpus": self.corpus, "history": module.history.plain()}
        Checkpoint(module.pipeline, record).save(iteration_file(self.folder, len(module.history)))


class KeepBest(Callback):
    """Ends the run with the parameters of the iteration that has the lowest dev AER."""

    def __init__(self) -> None:
        self._tensors: dict[str, Tensor] = {}

    def remember(self, cascade: Cascade) -> None:
        """Copy the parameters."""
        self._tensors = {
            name: value.to("cpu", copy=True) for name, value in cascade.tensors().items()
        }

    def restore(self, cascade: Cascade, history: History) -> None:
        """Go back to the best iteration, and forget those after it."""
        del history[history.best() + 1 :]
        cascade.restore(self._tensors)
        cascade.active = history[-1].stage

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Remember the iteration if it is the best so far."""
        module = cast(EMModule, pl_module)
        if module.history.best() == len(module.history) - 1:
            self.remember(module.cascade)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Restore the best iteration."""
        module = cast(EMModule, pl_module)
        self.restore(module.cascade, module.history)
        logger.info("keeping %s", module.history[-1])
