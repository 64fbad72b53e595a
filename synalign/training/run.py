"""The state of a model in training."""

import time
from dataclasses import dataclass, field
from typing import Any

from synalign._moved import old_names
from synalign.analysis.metrics import score_links
from synalign.checkpoint import Checkpoint
from synalign.data.indexer import IndexedCorpus
from synalign.distributed import ranks
from synalign.pipeline import Pipeline
from synalign.text.links.sets import GoldLinks
from synalign.training.history import History, Iteration, Phase


class Training:
    """All that a loop knows of any module's training.

    `optimizer` is the state that the gradient loop needs to go on from the last epoch. A callback
    may have `stopped` the training before its end.
    """

    patience: int | None = None
    profiler: Any = None
    stopped = False

    def __init__(self) -> None:
        self.history, self.optimizer = History(), dict[str, Any]()

    def record(
        self, phase: Phase, log_likelihood: float, started: float, held_out: float | None = None
    ) -> None:
        """Add the iteration that just ended to the history, with its dev scores."""
        seconds, number = time.perf_counter() - started, len(self.history.of(phase)) + 1
        dev = self._dev_scores() if ranks.is_leader() else {}
        done = Iteration(phase.stage, number, log_likelihood, seconds, dev, phase.method, held_out)
        self.history.append(ranks.from_leader(done))

    def _dev_scores(self) -> dict[str, float]:
        return {}


@dataclass
class Run(Training):
    """An aligner in training. The dev gold is only ever compared with finished links.

    Its checkpoints keep the `notes`, by which `resume` knows the run again.
    """

    pipeline: Pipeline
    data: IndexedCorpus
    dev: list[GoldLinks]
    history: History
    patience: int | None = None
    optimizer: dict[str, Any] = field(default_factory=dict)
    notes: dict[str, Any] = field(default_factory=dict)
    profiler: Any = None

    def next_phase(self) -> Phase | None:
        """Return the phase of the next iteration, if the model's stages have one left."""
        if self.stopped or not len(self.data.usable):
            return None
        return self.history.next_phase(self.pipeline.cascade, self.patience)

    def advance(self) -> Phase | None:
        """Make the next iteration's stage the active one, and return its phase."""
        if (phase := self.next_phase()) is not None:
            self.activate(phase.stage)
        return phase

    def activate(self, stage: str) -> None:
        """Let a stage do the aligning, and prepare it if it has not been trained."""
        self.pipeline.cascade.active = stage
        if not any(done.stage == stage for done in self.history):
            self.pipeline.cascade.model.prepare(self.data)

    def checkpoint(self, resumable: bool = False) -> Checkpoint:
        """Return the model as it is. To resume after an epoch takes the optimiser's state too."""
        record = self.notes | {"history": self.history.plain()}
        if resumable and self.history and self.history[-1].method == "gradient":
            record["optimizer"] = self.optimizer
        return Checkpoint(self.pipeline, record)

    def _dev_scores(self) -> dict[str, float]:
        if not self.dev:
            return {}
        return score_links(self.dev, self.pipeline.links(self.data, len(self.dev)))._asdict()


__getattr__ = old_names(__name__)
