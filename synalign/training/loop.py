"""What the EM loop and the gradient loop share as Lightning's modules."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from pytorch_lightning import LightningModule

from synalign.pipeline import Indices
from synalign.training.history import Phase
from synalign.training.run import Run


class Loop(LightningModule):
    """Does some of a run's iterations, one to an epoch.

    An iteration is recorded before the callbacks' `on_train_epoch_end`, which read it.
    """

    def __init__(self, run: Run) -> None:
        super().__init__()
        self.run = run

    @property
    @abstractmethod
    def phase(self) -> Phase:
        """What the present epoch belongs to."""


@dataclass
class Plan:
    """The pairs of each batch. Lightning would take a plain list for several loaders."""

    batches: list[Indices]

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[Indices]:
        return iter(self.batches)
