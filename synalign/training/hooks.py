"""What happens around the iterations: progress, logs, checkpoints, and keeping the best.

These are Lightning's callbacks in all but their base class, so that a quick run can call them
without importing it. `callbacks.as_callback` adds the rest.
"""

import logging
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from tqdm import tqdm

from synalign._moved import old_names
from synalign.distributed import ranks
from synalign.models.cascade import Cascade
from synalign.training.history import History

logger = logging.getLogger(__name__)


class LightCallback:
    """An epoch is an iteration. `loop.run.history` has it by the time that it ends."""

    def on_train_epoch_start(self, trainer: Any, loop: Any) -> None:
        """An iteration begins."""

    def on_train_batch_end(self, trainer: Any, loop: Any, *batch: Any) -> None:
        """A batch is done."""

    def on_train_epoch_end(self, trainer: Any, loop: Any) -> None:
        """An iteration is done."""


class Progress(LightCallback):
    """A bar on standard error, if that is a terminal. Lightning's own writes to standard output."""

    def on_train_epoch_start(self, trainer: Any, loop: Any) -> None:
        """Open the iteration's bar."""
        name = f"{loop.phase.stage} {len(loop.run.history.of(loop.phase)) + 1}"
        total, disable = trainer.num_training_batches, None if ranks.is_leader() else True
        self._bar = tqdm(desc=name, total=total, unit="batch", leave=False, disable=disable)

    def on_train_batch_end(self, trainer: Any, loop: Any, *batch: Any) -> None:
        """Count a batch."""
        self._bar.update()

    def on_train_epoch_end(self, trainer: Any, loop: Any) -> None:
        """Make room for the iteration's log line."""
        self._bar.close()


class LogIterations(LightCallback):
    """Reports each iteration: as a line, to Lightning's loggers, and to callbacks that monitor."""

    def __init__(self) -> None:
        self._logged = 0

    def on_train_epoch_end(self, trainer: Any, loop: Any) -> None:
        """Log the iteration that just ended. Loggers also get those before a resume."""
        history = loop.run.history
        logger.info("%s", history[-1])
        for name, value in history[-1].metrics().items():
            trainer.callback_metrics[name] = torch.tensor(value)
        for sink in trainer.loggers:
            for step, iteration in enumerate(history[self._logged :], self._logged + 1):
                sink.log_metrics(iteration.metrics(), step=step)
            sink.save()
        self._logged = len(history)


def iteration_file(folder: Path, number: int) -> Path:
    """Return the checkpoint of a run's iteration, counted from 1 over all stages."""
    return folder / f"iteration-{number:02d}.ckpt"


class SaveIterations(LightCallback):
    """Writes a checkpoint that can both align and resume after each iteration."""

    def __init__(self, folder: Path, corpus: str | None = None) -> None:
        self.folder, self._notes = folder, {"corpus": corpus} if corpus else {}

    def on_train_epoch_end(self, trainer: Any, loop: Any) -> None:
        """Write the file."""
        loop.run.notes |= self._notes
        loop.run.checkpoint(resumable=True).save(iteration_file(self.folder, len(loop.run.history)))


class KeepBest(LightCallback):
    """Keeps the parameters of the iteration with the lowest dev AER, in any stage or in `stage`."""

    def __init__(self, stage: str | None = None) -> None:
        self.stage, self._tensors = stage, dict[str, Tensor]()

    def remember(self, cascade: Cascade) -> None:
        """Copy the parameters."""
        self._tensors = {
            name: value.to("cpu", copy=True) for name, value in cascade.tensors().items()
        }

    def restore(self, cascade: Cascade, history: History) -> None:
        """Go back to the best iteration, and forget those after it."""
        del history[history.best(self.stage) + 1 :]
        cascade.restore(self._tensors)
        cascade.active = history[-1].stage

    def on_train_epoch_end(self, trainer: Any, loop: Any) -> None:
        """Remember the iteration if it is the best so far."""
        if loop.run.history.best(self.stage) == len(loop.run.history) - 1:
            self.remember(loop.run.pipeline.cascade)


__getattr__ = old_names(__name__)
