"""The EM loop, as the hooks that Lightning calls. An epoch is an iteration."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from synalign.distributed import ranks
from synalign.pipeline import Indices
from synalign.training.em.iteration import EMIteration
from synalign.training.epoch_batches import EpochBatches
from synalign.training.history import Phase
from synalign.training.hooks import LightCallback
from synalign.training.run import Run


class EMSteps:
    """Runs the EM iterations of a cascade's stages, for as long as they follow each other."""

    run: Run

    @property
    def phase(self) -> Phase:
        """The iterations of the active stage."""
        return Phase(self.run.pipeline.cascade.active, "em")

    def goes_on(self) -> bool:
        """Tell whether the next iteration is one of EM."""
        return (phase := self.run.next_phase()) is not None and phase.method == "em"

    def train_dataloader(self) -> EpochBatches:
        """Lightning's ranks meet before each batch, so all need as many. Padding counts nothing."""
        self.run.advance()
        self._iteration, batches = EMIteration(self.run), []
        self._step_ends: list[int] = []
        for own in self._iteration.steps:
            batches += own + [np.zeros(0, np.int64)] * (max(ranks.gather(len(own))) - len(own))
            self._step_ends.append(len(batches) - 1)
        return EpochBatches(batches)

    def training_step(self, indices: Indices) -> None:
        """Add the expected counts of one batch."""
        if len(indices):
            self._iteration.count(indices)

    def on_train_batch_end(self, outputs: Any, batch: Indices, batch_idx: int) -> None:
        """Run the M-step after the last batch of a step."""
        if batch_idx in self._step_ends:
            self._iteration.end_step()


def fit_without_lightning(run: Run, callbacks: Sequence[LightCallback]) -> None:
    """Call the hooks as a trainer would. Importing one takes longer than a small corpus's EM."""
    loop, trainer = EMSteps(), SimpleNamespace(loggers=[], callback_metrics={})
    loop.run = run
    while loop.goes_on():
        trainer.num_training_batches = len(batches := loop.train_dataloader())
        for callback in callbacks:
            callback.on_train_epoch_start(trainer, loop)
        for number, batch in enumerate(batches):
            loop.training_step(batch)
            for callback in callbacks:
                callback.on_train_batch_end(trainer, loop, None, batch, number)
            loop.on_train_batch_end(None, batch, number)
        for callback in callbacks:
            callback.on_train_epoch_end(trainer, loop)
