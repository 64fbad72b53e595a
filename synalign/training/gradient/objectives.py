"""What the gradient loop minimises."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor, nn

from synalign.data.indexer import IndexedCorpus
from synalign.modules.component import Component
from synalign.pipeline import Indices, Pipeline


class Loss(nn.Module, ABC):
    """A loss that adds up over pairs. A `share` of them is `held_out`, and only ever measured."""

    def __init__(self, pairs: Indices, share: float = 0.0, seed: int = 0) -> None:
        super().__init__()
        shuffled = np.random.default_rng(seed).permutation(pairs)
        count = min(int(np.ceil(share * len(pairs))), len(pairs) - 1)
        self.held_out, self.training_pairs = np.sort(shuffled[:count]), np.sort(shuffled[count:])

    @abstractmethod
    def forward(self, indices: Indices) -> Float[Tensor, ""]:
        """Return the sum of the losses of some pairs."""

    @abstractmethod
    def tokens(self, indices: Indices) -> Int[ndarray, " pair"]:
        """Return the size of each pair."""

    def trainable(self) -> list[nn.Parameter]:
        """Return the parameters to move."""
        return list(self.parameters())

    def parameter_groups(self) -> list[dict[str, Any]]:
        """Return them as an optimiser takes them."""
        return [{"params": self.trainable()}]


class Objective(Loss):
    """An aligner's loss on its corpus."""

    def __init__(
        self, pipeline: Pipeline, data: IndexedCorpus, pairs: Indices, share: float, seed: int
    ) -> None:
        super().__init__(pairs, share, seed)
        self.pipeline, self.cascade, self.data = pipeline, pipeline.cascade, data

    @abstractmethod
    def _loss(self, indices: Indices) -> Float[Tensor, " batch"]:
        """Return the loss of each pair of one batch."""

    def forward(self, indices: Indices) -> Float[Tensor, ""]:
        """Work in batches that suit the model."""
        batches = self.pipeline.plan(self.data, indices)
        return torch.cat([self._loss(batch) for batch in batches]).sum()

    def tokens(self, indices: Indices) -> Int[ndarray, " pair"]:
        """Count both sides."""
        return self.data.corpus.lengths[indices].sum(1)


class Likelihood(Objective):
    """Minus the log-likelihood of the text under the active stage."""

    def trainable(self) -> list[nn.Parameter]:
        """Return the tables that EM would set, and all parameters that are no tables."""
        model = self.cascade.model
        fixed = {
            table
            for part in model.modules()
            if isinstance(part, Component) and part not in model.components()
            for table in part.parameters()
        }
        return [parameter for parameter in model.parameters() if parameter not in fixed]

    def _loss(self, indices: Indices) -> Float[Tensor, " batch"]:
        log_likelihood = self.cascade.model(self.pipeline.batch(self.data, indices)).sum(1)
        # A pair that the model cannot derive counts nothing, as in EM.
        return -log_likelihood.where(log_likelihood != -torch.inf, 0)
