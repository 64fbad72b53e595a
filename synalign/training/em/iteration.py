"""One iteration of EM: batches add counts, and the M-step ends it."""

import logging
import time

import numpy as np
import torch

from synalign.data.batch import Batch
from synalign.distributed import ranks
from synalign.pipeline import Indices
from synalign.training.em.stepwise import RunningCounts
from synalign.training.history import Phase
from synalign.training.run import Run

logger = logging.getLogger(__name__)


class EMIteration:
    """An iteration of the active stage. Call `count` for each batch, and `end_step` after a step.

    `steps` holds this rank's batches.
    """

    def __init__(self, run: Run) -> None:
        self.run, self.cascade, self._started = run, run.pipeline.cascade, time.perf_counter()
        self._log_likelihood = torch.zeros((), dtype=torch.float64, device=run.pipeline.device)
        # For the pairs of a batch that ran out of memory, how many of its updates it had made.
        self._updated: dict[int, int] = {}
        model, lengths = self.cascade.model, run.data.corpus.lengths.sum(1)
        parts = model.steps(run.data)
        self.steps = [self._own_batches(pairs) for pairs in parts]
        self._tokens = np.cumsum([lengths[pairs].sum() for pairs in parts]).tolist()
        self._all_tokens = int(lengths[model.training_pairs(run.data)].sum())
        self._steps_done, self._running = 0, None
        is_blended = model.lexicon.settings.damping or self._tokens[0] < self._all_tokens
        if is_blended and ranks.is_leader() and model.lexicon in model.components():
            self._running = RunningCounts(model.lexicon)
        largest_step = max(np.diff([0, *self._tokens]))
        model.lexicon.plan_counts(model.counts_links_once, largest_step)
        for component in model.components():
            component.reset_counts()

    def count(self, indices: Indices) -> None:
        """Add the expected counts of one batch."""
        for total in self.run.pipeline.run(self._add_counts, self.run.data, indices):
            self._log_likelihood += total

    @torch.no_grad()
    def end_step(self) -> None:
        """Run the M-step, and after the last one record the iteration.

        One rank does it for all: on GPUs, sums vary in the last bit, and so would pruning.
        """
        components, tokens = self.cascade.model.components(), self._tokens[self._steps_done]
        self._steps_done += 1
        is_last = self._steps_done == len(self.steps)
        for component in components:
            component.sum_over_ranks()
        if ranks.is_leader():
            self._surviving_on_host(tokens / self._all_tokens, is_last)
        for component in components:
            component.counts, component.records = {}, {}
        tensors = ranks.tensors_from_leader(self.cascade.tensors())
        if not ranks.is_leader():
            self.cascade.restore(tensors)
        if not is_last:
            for component in components:
                component.reset_counts()
            return
        self.cascade.lexicon.plan_counts(False, 0)
        ranks.sum_to_leader(self._log_likelihood)
        phase = Phase(self.cascade.active, "em")
        self.run.record(phase, self._log_likelihood.item() / tokens, self._started)

    def _own_batches(self, pairs: Indices) -> list[Indices]:
        """Deal the pairs out to the ranks by cost, like cards, in batches that suit the stage."""
        if ranks.size() > 1:
            costs = self.cascade.model.cells(self.run.data.corpus.lengths[pairs])
            pairs = pairs[np.argsort(costs, kind="stable")[ranks.rank() :: ranks.size()]]
        return self.run.pipeline.plan(self.run.data, pairs)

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

    def _surviving_on_host(self, done: float, is_last: bool) -> None:
        """An M-step replaces tables and keeps the counts, so it can start again on the host."""
        if (device := self.run.pipeline.device).type == "cpu":
            return self._maximize(done, is_last)
        before = self.cascade.tensors()
        try:
            return self._maximize(done, is_last)
        except torch.OutOfMemoryError:
            logger.info("the M-step does not fit in the device's memory, and moves to the CPU")
        before = {name: tensor.cpu() for name, tensor in before.items()}
        self.cascade.cpu().restore(before)
        for component in self.cascade.model.components():
            component.move_counts_to_host()
        self._maximize(done, is_last)
        self.cascade.to(device)
        return None

    def _maximize(self, done: float, is_last: bool) -> None:
        model = self.cascade.model
        if self._running:
            self._running.blend(done)
        if is_last:
            self._running = None
            model.maximize(self.run.data)
            return
        # Pruning waits, since the entries must keep their rows for all steps.
        for component in model.components():
            (model.lexicon.estimate if component is model.lexicon else component.maximize)()
