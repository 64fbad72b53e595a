"""The LightningModule and the DataModule of EM."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch
from jaxtyping import Int
from numpy import ndarray
from pytorch_lightning import LightningDataModule, LightningModule

from synalign.analysis.metrics import score_links
from synalign.data.batch import Batch
from synalign.data.encoder import EncodedCorpus
from synalign.pipeline import Pipeline
from synalign.text.links import GoldLinks
from synalign.training.history import History, Iteration


@dataclass
class Batches:
    """Makes each batch when it is needed."""

    data: EncodedCorpus
    plan: list[Int[ndarray, " batch"]]

    def __len__(self) -> int:
        return len(self.plan)

    def __iter__(self) -> Iterator[Batch]:
        return map(self.data.batch, self.plan)


class CorpusModule(LightningDataModule):
    """Serves the corpus in batches that suit the active stage."""

    def __init__(self, data: EncodedCorpus, pipeline: Pipeline) -> None:
        super().__init__()
        self.data = data
        self.pipeline = pipeline

    def train_dataloader(self) -> Batches:
        """Return the batches of one iteration."""
        return Batches(self.data, self.pipeline.plan(self.data))


class EMModule(LightningModule):
    """Runs a cascade's stages. An epoch is an iteration: batches add counts, then comes the M-step.

    The dev gold is only ever compared with finished links.
    """

    def __init__(
        self, pipeline: Pipeline, data: EncodedCorpus, dev: list[GoldLinks], history: History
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
    def training_step(self, batch: Batch) -> None:
        """Add the expected counts of one batch."""
        log_likelihood, updates = self.cascade.model.expect(batch)
        for update in updates:
            update()
        self._log_likelihood += log_likelihood.sum(dtype=torch.float64)

    @torch.no_grad()
    def on_train_batch_end(self, outputs: Any, batch: Batch, batch_idx: int) -> None:
        """Run the M-step after the last batch.

        Lightning calls the callbacks' `on_train_epoch_end` before the module's, and they must
        see the new parameters.
        """
        if not self.trainer.is_last_batch:
            return
        self.cascade.model.maximize(self.data)
        stage, seconds = self.cascade.active, time.perf_counter() - self._started
        per_token = self._log_likelihood.item() / int(
            self.data.corpus.lengths[self.data.usable].sum()
        )
        number = len(self.history.likelihoods(stage)) + 1
        self.history.append(Iteration(stage, number, per_token, seconds, self._score_dev()))

    def on_train_epoch_end(self) -> None:
        """Go on to the next stage, or stop."""
        self.trainer.should_stop = not self.advance()

    def _score_dev(self) -> dict[str, float]:
        if not self.dev:
            return {}
        return score_links(self.dev, self.pipeline.links(self.data, len(self.dev)))._asdict()
