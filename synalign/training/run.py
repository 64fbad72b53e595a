"""The state of a model in training."""

import time
from dataclasses import dataclass, field
from typing import Any

from synalign._moved import old_names
from synalign.analysis.metrics import score_links
from synalign.data.indexer import IndexedCorpus
from synalign.distributed import ranks
from synalign.pipeline import Pipeline
from synalign.text.links.sets import GoldLinks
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


__getattr__ = old_names(__name__)
