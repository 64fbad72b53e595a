"""The EM loop on Lightning: an epoch is an iteration."""

from typing import Any

import numpy as np

from synalign.distributed import ranks
from synalign.pipeline import Indices
from synalign.training.em.iteration import EMIteration
from synalign.training.history import Phase
from synalign.training.loop import Loop, Plan
from synalign.training.run import Run


class EMLoop(Loop):
    """Runs the EM iterations of a cascade's stages, for as long as they follow each other."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.automatic_optimization = False
        self.pipeline, self.cascade, self.data = run.pipeline, run.pipeline.cascade, run.data

    @property
    def phase(self) -> Phase:
        """The iterations of the active stage."""
        return Phase(self.cascade.active, "em")

    def configure_optimizers(self) -> None:
        """EM needs none."""

    def train_dataloader(self) -> Plan:
        """Lightning's ranks meet before each batch, so all need as many. Padding counts nothing."""
        self._iteration, batches = EMIteration(self.run), []
        self._step_ends: list[int] = []
        for own in self._iteration.steps:
            batches += own + [np.zeros(0, np.int64)] * (max(ranks.gather(len(own))) - len(own))
            self._step_ends.append(len(batches) - 1)
        return Plan(batches)

    def training_step(self, indices: Indices) -> None:
        """Add the expected counts of one batch."""
        if len(indices):
            self._iteration.count(indices)

    def on_train_batch_end(self, outputs: Any, batch: Indices, batch_idx: int) -> None:
        """Run the M-step after the last batch of a step."""
        if batch_idx in self._step_ends:
            self._iteration.end_step()

    def on_train_epoch_end(self) -> None:
        """Go on to the next stage, or stop."""
        phase = self.run.history.next_phase(self.cascade, self.run.patience)
        self.trainer.should_stop = phase is None or phase.method != "em"
        if not self.trainer.should_stop:
            self.run.advance()
