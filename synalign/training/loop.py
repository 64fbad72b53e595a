"""What the EM loop and the gradient loop share as Lightning's modules."""

from abc import abstractmethod
from typing import Any

from pytorch_lightning import LightningModule

from synalign._moved import old_names
from synalign.training.history import Phase
from synalign.training.run import Run, Training


class Loop(LightningModule):
    """Does some of a run's iterations, one to an epoch.

    An iteration is recorded before the callbacks' `on_train_epoch_end`, which read it. The loop
    ends itself by `max_epochs`, which leaves `should_stop` to callbacks.
    """

    def __init__(self, run: Training) -> None:
        super().__init__()
        self.run = run

    @property
    @abstractmethod
    def phase(self) -> Phase:
        """What the present epoch belongs to."""

    @abstractmethod
    def goes_on(self) -> bool:
        """Tell whether the next iteration is this loop's too."""

    def on_train_epoch_start(self) -> None:
        """Half an iteration is of no use, so a callback's stop waits for the whole."""
        self.trainer.fit_loop.min_epochs = self.current_epoch + 1

    def on_train_epoch_end(self) -> None:
        """Stop when the loop's work is done."""
        if not self.goes_on():
            self.trainer.fit_loop.max_epochs = self.current_epoch + 1

    def on_train_end(self) -> None:
        """Tell the run's later phases if a callback has stopped it."""
        self.run.stopped = self.trainer.should_stop

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Make the file of a `ModelCheckpoint` one that synalign opens."""
        if isinstance(self.run, Run):
            checkpoint |= {"state_dict": {}} | self.run.checkpoint(resumable=True).content()


__getattr__ = old_names(__name__)
