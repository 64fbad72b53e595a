"""What happens around the iterations: progress, logs, checkpoints, and keeping the best."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torch import Tensor
from tqdm import tqdm

from synalign.checkpoint import Checkpoint
from synalign.distributed import ranks
from synalign.models.cascade import Cascade
from synalign.training.history import History, Phase
from synalign.training.run import Run

if TYPE_CHECKING:
    from pytorch_lightning.loggers import Logger

logger = logging.getLogger(__name__)


class Observer:
    """Is told of each iteration, whichever loop runs it."""

    def before_iteration(self, run: Run, phase: Phase, batches: int) -> None:
        """An iteration of so many batches begins."""

    def after_batch(self) -> None:
        """A batch is done."""

    def after_iteration(self, run: Run, sinks: Sequence["Logger"]) -> None:
        """The iteration is the last in the run's history. `sinks` are Lightning's loggers."""


class Progress(Observer):
    """A bar on standard error, if that is a terminal. Lightning's own writes to standard output."""

    def before_iteration(self, run: Run, phase: Phase, batches: int) -> None:
        """Open the iteration's bar."""
        name = f"{phase.stage} {len(run.history.of(phase)) + 1}"
        disable = None if ranks.is_leader() else True
        self._bar = tqdm(desc=name, total=batches, unit="batch", leave=False, disable=disable)

    def after_batch(self) -> None:
        """Count a batch."""
        self._bar.update()

    def after_iteration(self, run: Run, sinks: Sequence["Logger"]) -> None:
        """Make room for the iteration's log line."""
        self._bar.close()


class Report(Observer):
    """Logs each iteration, as a line and to Lightning's loggers."""

    def __init__(self) -> None:
        self._logged = 0

    def after_iteration(self, run: Run, sinks: Sequence["Logger"]) -> None:
        """Log the iteration that just ended. Loggers also get those before a resume."""
        logger.info("%s", run.history[-1])
        for sink in sinks:
            for step, iteration in enumerate(run.history[self._logged :], self._logged + 1):
                sink.log_metrics(iteration.metrics(), step=step)
            sink.save()
        self._logged = len(run.history)


def iteration_file(folder: Path, number: int) -> Path:
    """Return the checkpoint of a run's iteration, counted from 1 over all stages."""
    return folder / f"iteration-{number:02d}.ckpt"


class SaveIterations(Observer):
    """Writes a checkpoint that can both align and resume after each iteration."""

    def __init__(self, folder: Path, corpus: str) -> None:
        self.folder = folder
        self.corpus = corpus

    def after_iteration(self, run: Run, sinks: Sequence["Logger"]) -> None:
        """Write the file."""
        record: dict[str, Any] = {"corpus": self.corpus, "history": run.history.plain()}
        if run.history[-1].method == "gradient":
            record["optimizer"] = run.optimizer
        Checkpoint(run.pipeline, record).save(iteration_file(self.folder, len(run.history)))


class KeepBest(Observer):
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

    def after_iteration(self, run: Run, sinks: Sequence["Logger"]) -> None:
        """Remember the iteration if it is the best so far."""
        if run.history.best() == len(run.history) - 1:
            self.remember(run.pipeline.cascade)
