"""The EM loop as Lightning's module."""

from collections.abc import Sequence
from typing import Any

from synalign.distributed import ranks
from synalign.pipeline import Indices
from synalign.training.em.steps import EMSteps
from synalign.training.loop import Loop
from synalign.training.run import Run
from synalign.training.strategy import CountingDDP
from synalign.training.trainers import fit_loop


class EMLoop(EMSteps, Loop):
    """`EMSteps` for a trainer."""

    run: Run

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.automatic_optimization = False
        self.pipeline, self.cascade, self.data = run.pipeline, run.pipeline.cascade, run.data

    def configure_optimizers(self) -> None:
        """EM needs none, and Lightning puts in one that does nothing."""

    def training_step(self, indices: Indices) -> None:
        """Also count a `global_step`, without which a `ModelCheckpoint` saves nothing."""
        super().training_step(indices)
        self.optimizers().step()  # type: ignore[union-attr]


def run_em(loop: EMLoop, callbacks: Sequence[Any], sink: Any = None) -> None:
    """Do iterations of EM until the run is over, or goes on by gradient. `sink` has the loggers."""
    strategy = CountingDDP() if ranks.size() > 1 else "auto"
    fit_loop(loop, loop.pipeline.device, callbacks, sink, strategy=strategy)
