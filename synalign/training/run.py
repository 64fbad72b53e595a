"""What the EM loop and the gradient loop share: the state of a run, and its batches."""

import time
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from pytorch_lightning import LightningModule

from synalign.analysis.metrics import score_links
from synalign.data.indexer import IndexedCorpus
from synalign.distributed import ranks
from synalign.pipeline import Indices, Pipeline
from synalign.text.links import GoldLinks
from synalign.training.history import History, Iteration, Phase


@dataclass
class Run:
    """A model in training. The dev gold is only ever compared with finished links.

    `optimizer` is the state that the gradient loop needs to go on from the last epoch.
    """

    pipeline: Pipeline
    data: IndexedCorpus
    dev: list[GoldLinks]
    history: History
    patience: int | None = None
    optimizer: dict[str, Any] = field(default_factory=dict)

    def advance(self) -> Phase | None:
        """Make the next iteration's stage the active one, and return its phase, if there is one."""
        cascade = self.pipeline.cascade
        if (phase := self.history.next_phase(cascade, self.patience)) is not None:
            cascade.active = phase.stage
            if not any(done.stage == phase.stage for done in self.history):
                cascade.model.prepare(self.data)
        return phase

    def record(
        self, phase: Phase, log_likelihood: float, started: float, held_out: float | None = None
    ) -> None:
        """Add the iteration that just ended to the history, with its dev scores."""
        seconds = time.perf_counter() - started
        dev = {}
        if self.dev and ranks.is_leader():
            dev = score_links(self.dev, self.pipeline.links(self.data, len(self.dev)))._asdict()
        number = len(self.history.of(phase)) + 1
        done = Iteration(phase.stage, number, log_likelihood, seconds, dev, phase.method, held_out)
        self.history.append(ranks.from_leader(done))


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
