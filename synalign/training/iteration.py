"""One iteration of EM: batches add counts, and the M-step ends it."""

import logging
import time

import numpy as np
import torch

from synalign.data.batch import Batch
from synalign.distributed import ranks
from synalign.pipeline import Indices
from synalign.training.history import Phase
from synalign.training.run import Run

logger = logging.getLogger(__name__)


def own_batches(run: Run) -> list[Indices]:
    """Deal the pairs out to the ranks by cost, like cards, in batches that suit the stage."""
    model = run.pipeline.cascade.model
    pairs = model.training_pairs(run.data)
    if ranks.size() > 1:
        by_cost = np.argsort(model.cells(run.data.corpus.lengths[pairs]), kind="stable")
        pairs = pairs[by_cost[ranks.rank() :: ranks.size()]]
    return run.pipeline.plan(run.data, pairs)


class EMIteration:
    """An iteration of the active stage. Call `count` for each batch, and then `finish`."""

    def __init__(self, run: Run) -> None:
        self.run, self.cascade, self._started = run, run.pipeline.cascade, time.perf_counter()
        self._log_likelihood = torch.zeros((), dtype=torch.float64, device=run.pipeline.device)
        # For the pairs of a batch that ran out of memory, how many of its updates it had made.
        self._updated: dict[int, int] = {}
        for component in self.cascade.model.components():
            component.reset_counts()

    def count(self, indices: Indices) -> None:
        """Add the expected counts of one batch."""
        for total in self.run.pipeline.run(self._add_counts, self.run.data, indices):
            self._log_likelihood += total

    @torch.no_grad()
    def finish(self) -> None:
        """Run the M-step, and record the iteration.

        One rank does it for all: on GPUs, sums vary in the last bit, and so would pruning.
        """
        model, data = self.cascade.model, self.run.data
        components = model.components()
        for component in components:
            component.sum_over_ranks()
        ranks.sum_to_leader(self._log_likelihood)
        if ranks.is_leader():
            self._maximize()
        for component in components:
            component.counts, component.records = {}, {}
        tensors = ranks.tensors_from_leader(self.cascade.tensors())
        if not ranks.is_leader():
            self.cascade.restore(tensors)
        tokens = int(data.corpus.lengths[model.training_pairs(data)].sum())
        phase = Phase(self.cascade.active, "em")
        self.run.record(phase, self._log_likelihood.item() / tokens, self._started)

    def _add_counts(self, batch: Batch) -> torch.Tensor:
        """The parts of a batch have the same list of updates, and go on where it stopped."""
        log_likelihood, updates = self.cascade.model.expect(batch)
        total = log_likelihood.sum(dtype=torch.float64)
        for done in range(self._updated.get(batch.indices[0], 0), len(updates)):
            try:
                updates[done]()
            except torch.OutOfMemoryError:
                self._updated |= dict.fromkeys(batch.indices.tolist(), done)
                raise
        return total

    def _maximize(self) -> None:
        """An M-step replaces tables and keeps the counts, so it can start again on the host."""
        before, device = self.cascade.tensors(), self.run.pipeline.device
        try:
            return self.cascade.model.maximize(self.run.data)
        except torch.OutOfMemoryError:
            logger.info("the M-step does not fit in the device's memory, and moves to the CPU")
        before = {name: tensor.cpu() for name, tensor in before.items()}
        self.cascade.cpu().restore(before)
        for component in self.cascade.model.components():
            component.move_counts_to_host()
        self.cascade.model.maximize(self.run.data)
        self.cascade.to(device)
        return None
