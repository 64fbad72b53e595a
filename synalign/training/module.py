"""The LightningModule and the DataModule of EM."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from pytorch_lightning import LightningDataModule, LightningModule

from synalign.analysis.metrics import score_links
from synalign.data.indexer import IndexedCorpus
from synalign.distributed import ranks
from synalign.pipeline import Indices, Pipeline
from synalign.text.links import GoldLinks
from synalign.training.history import History, Iteration


@dataclass
class Plan:
    """The pairs of each batch. Lightning would take a plain list for several loaders."""

    batches: list[Indices]

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[Indices]:
        return iter(self.batches)


class CorpusModule(LightningDataModule):
    """Serves this rank's shard, in batches that suit the active stage."""

    def __init__(self, data: IndexedCorpus, pipeline: Pipeline) -> None:
        super().__init__()
        self.data = data
        self.pipeline = pipeline

    def train_dataloader(self) -> Plan:
        """Deal the pairs out by cost, like cards."""
        model = self.pipeline.cascade.model
        pairs = model.training_pairs(self.data)
        if ranks.size() > 1:
            by_cost = np.argsort(model.cells(self.data.corpus.lengths[pairs]), kind="stable")
            pairs = pairs[by_cost[ranks.rank() :: ranks.size()]]
        batches = self.pipeline.plan(self.data, pairs)
        # Lightning's ranks meet before each batch, so all need as many. Padding counts nothing.
        return Plan(batches + [pairs[:0]] * (max(ranks.gather(len(batches))) - len(batches)))


class EMModule(LightningModule):
    """Runs a cascade's stages. An epoch is an iteration: batches add counts, then comes the M-step.

    The dev gold is only ever compared with finished links.
    """

    def __init__(
        self, pipeline: Pipeline, data: IndexedCorpus, dev: list[GoldLinks], history: History
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.pipeline = pipeline
        self.cascade = pipeline.cascade
        self.data = data
        self.dev = dev
        self.history = history

    def configure_optimizers(self) -> None:
        """EM needs none."""

    def advance(self) -> bool:
        """Make the next iteration's stage the active one, and tell whether there is one."""
        if (stage := self.history.next_stage(self.cascade)) is not None:
            self.cascade.active = stage
            if not self.history.likelihoods(stage):
                self.cascade.model.prepare(self.data)
        return stage is not None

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
        """Run the M-step after the last batch.

        Lightning calls the callbacks' `on_train_epoch_end` before the module's, and they must
        see the new parameters.
        """
        if not self.trainer.is_last_batch:
            return
        self._maximize()
        self.history.append(ranks.from_leader(self._iteration()))

    def on_train_epoch_end(self) -> None:
        """Go on to the next stage, or stop."""
        self.trainer.should_stop = not self.advance()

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

    def _iteration(self) -> Iteration:
        stage, seconds = self.cascade.active, time.perf_counter() - self._started
        tokens = self.data.corpus.lengths[self.cascade.model.training_pairs(self.data)].sum()
        dev = {}
        if self.dev and ranks.is_leader():
            dev = score_links(self.dev, self.pipeline.links(self.data, len(self.dev)))._asdict()
        number = len(self.history.likelihoods(stage)) + 1
        return Iteration(stage, number, self._log_likelihood.item() / int(tokens), seconds, dev)
