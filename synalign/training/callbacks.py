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
from synalign.training.run import Loop, Run

logger = logging.getLogger(__name__)


class Progress(Callback):
    """A bar on standard error, if that is a terminal. Lightning's own writes to standard output."""

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Open the iteration's bar."""
        phase = cast(Loop, pl_module).phase
        name = f"{phase.stage} {len(_run(pl_module).history.of(phase)) + 1}"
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

    def __init__(self) -> None:
        self._logged = 0

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Log the iteration that just ended. Loggers also get those before a resume."""
        history = _run(pl_module).history
        logger.info("%s", history[-1])
        for sink in trainer.loggers:
            for step, iteration in enumerate(history[self._logged :], self._logged + 1):
                sink.log_metrics(iteration.metrics(), step=step)
            sink.save()
        self._logged = len(history)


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
        run = _run(pl_module)
        record: dict[str, Any] = {"corpus": self.corpus, "history": run.history.plain()}
        if run.history[-1].method == "gradient":
            record["optimizer"] = run.optimizer
        Checkpoint(run.pipeline, record).save(iteration_file(self.folder, len(run.history)))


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
        run = _run(pl_module)
        if run.history.best() == len(run.history) - 1:
            self.remember(run.pipeline.cascade)


def _run(module: LightningModule) -> Run:
    return cast(Loop, module).run
