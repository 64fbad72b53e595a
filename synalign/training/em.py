"""The EM loop: batches add counts, and the M-step ends each epoch."""

import time
from typing import Any

import numpy as np
import torch

from synalign.distributed import ranks
from synalign.pipeline import Indices
from synalign.training.history import Phase
from synalign.training.run import Loop, Plan, Run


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
        """Deal the pairs out to the ranks by cost, like cards, in batches that suit the stage."""
        model = self.cascade.model
        pairs = model.training_pairs(self.data)
        if ranks.size() > 1:
            by_cost = np.argsort(model.cells(self.data.corpus.lengths[pairs]), kind="stable")
            pairs = pairs[by_cost[ranks.rank() :: ranks.size()]]
        batches = self.pipeline.plan(self.data, pairs)
        # Lightning's ranks meet before each batch, so all need as many. Padding counts nothing.
        return Plan(batches + [pairs[:0]] * (max(ranks.gather(len(batches))) - len(batches)))

    def on_train_epoch_start(self) -> None:
        """Clear the counts."""
        self._started = time.perf_counter()
        self._log_likelihood = torch.zeros((), dtype=torch.float64, device=self.device)
        for component in self.cascade.model.components():
            component.reset_counts()

    @torch.no_grad()
    def training_step(self, indices: Indices) -> None:
        """Add the expected counts of one batch."""
        parts = self.pipeline.run(self.cascade.model.expect, self.data, indices)
        for log_likelihood, updates in parts if len(indices) else ():
            for update in updates:
                update()
            self._log_likelihood += log_likelihood.sum(dtype=torch.float64)

    @torch.no_grad()
    def on_train_batch_end(self, outputs: Any, batch: Indices, batch_idx: int) -> None:
        """Run the M-step after the last batch."""
        if not self.trainer.is_last_batch:
            return
        self._maximize()
        tokens = self.data.corpus.lengths[self.cascade.model.training_pairs(self.data)].sum()
        self.run.record(self.phase, self._log_likelihood.item() / int(tokens), self._started)

    def on_train_epoch_end(self) -> None:
        """Go on to the next stage, or stop."""
        phase = self.run.history.next_phase(self.cascade, self.run.patience)
        self.trainer.should_stop = phase is None or phase.method != "em"
        if not self.trainer.should_stop:
            self.run.advance()

    def _maximize(self) -> None:
        """One rank does it for all: on GPUs, sums vary in the last bit, and so would pruning."""
        components = self.cascade.model.components()
        for component in components:
            component.sum_over_ranks()
        ranks.sum_to_leader(self._log_likelihood)
        if ranks.is_leader():
            self.cascade.model.maximize(self.data)
        for component in components:
            component.counts, component.records = {}, {}
        tensors = ranks.tensors_from_leader(self.cascade.tensors())
        if not ranks.is_leader():
            self.cascade.restore(tensors)
