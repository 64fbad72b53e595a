"""The observers of a run as Lightning's callbacks."""

from typing import Any, cast

from pytorch_lightning import Callback, LightningModule, Trainer

from synalign.training import observers
from synalign.training.loop import Loop
from synalign.training.observers import Observer, iteration_file

__all__ = ["Hooks", "KeepBest", "Progress", "Report", "SaveIterations", "iteration_file"]


class Hooks(Callback):
    """Passes Lightning's hooks on to `observer`, or to itself if it is one."""

    observer: Observer | None = None

    @classmethod
    def of(cls, observer: Observer | Callback) -> Callback:
        """Return what a trainer takes."""
        if isinstance(observer, Callback):
            return observer
        hooks = cls()
        hooks.observer = observer
        return hooks

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """An epoch is an iteration."""
        loop = cast(Loop, pl_module)
        self._told.before_iteration(loop.run, loop.phase, int(trainer.num_training_batches))

    def on_train_batch_end(self, *_: Any) -> None:
        """Pass it on."""
        self._told.after_batch()

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """The loop has recorded the iteration by now."""
        self._told.after_iteration(cast(Loop, pl_module).run, trainer.loggers)

    @property
    def _told(self) -> Observer:
        return self.observer or cast(Observer, self)


class Progress(observers.Progress, Hooks):
    """For a trainer of your own."""


class Report(observers.Report, Hooks):
    """For a trainer of your own."""


class SaveIterations(observers.SaveIterations, Hooks):
    """For a trainer of your own."""


class KeepBest(observers.KeepBest, Hooks):
    """For a trainer of your own."""
