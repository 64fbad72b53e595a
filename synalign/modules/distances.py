"""A multinomial over signed distances, normalised over the options at hand."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign._moved import old_names
from synalign.kernels.backend import runs_fused
from synalign.kernels.cpu import distances as distances_numba
from synalign.kernels.cpu.jit import worker_count
from synalign.modules.component import SmallTable, Update

_MIN_WEIGHT = 1e-9


class Support(NamedTuple):
    """Each row chooses among the places `0 .. size - 1`, at distance `place - origin`."""

    contexts: Int[Tensor, "batch row"]
    origins: Int[Tensor, "batch row"]
    sizes: Int[Tensor, "batch row"]
    width: int


class Distances(SmallTable):
    """Weights for the distances `-reach .. reach` in each context.

    Longer distances take the outermost weight, fading with their square, so that in a long
    sentence they do not outweigh the short ones by their number.

    Since only some distances are on offer at a time, relative frequencies underrate those that
    seldom are. With `exact`, each count is divided by how often its distance was on offer, which
    is a minorise-maximise step (Hunter, 2004): the likelihood cannot fall.

    `pooling` is the weight, in observations, of all contexts' average in each context's estimate.
    """

    log_weights: Float[Tensor, "context distance"]

    def __init__(
        self,
        start: Float[Tensor, " distance"],
        contexts: int = 1,
        exact: bool = True,
        pooling: float = 0.0,
    ) -> None:
        super().__init__()
        self.reach = len(start) // 2
        self.exact = exact
        self.pooling = pooling
        self.register_buffer("log_weights", start.log_softmax(0).repeat(contexts, 1))

    def forward(self, support: Support) -> Float[Tensor, "batch row place"]:
        """Return the log-probability of each place, and -inf for those not on offer."""
        weights, widening = self.log_weights, _widening(support.width, self.reach)
        if runs_fused(weights):
            log_probs = weights.new_empty((*support.origins.shape, support.width))
            distances_numba.normalize(weights, *widening, *support[:3], log_probs)
            return log_probs
        columns, fading = (torch.from_numpy(values).to(weights.device) for values in widening)
        places = torch.arange(support.width, device=weights.device)
        scores = (weights[:, columns] - fading.to(weights)).flatten()[self._cells(support)]
        scores = scores.masked_fill(places >= support.sizes[..., None], -torch.inf)
        return scores - scores.logsumexp(-1, keepdim=True).nan_to_num(neginf=0.0)

    def expect(self, support: Support, chosen: Float[Tensor, "batch row place"]) -> list[Update]:
        """Count the distances chosen, and those that the present weights would have chosen."""
        columns, fading = _widening(support.width, self.reach)
        total = self.counts["distances"]
        if runs_fused(chosen):
            parts = total.new_zeros((worker_count(), *total.shape))
            distances_numba.count(self.log_weights, columns, fading, *support[:3], chosen, parts)
            return [partial(total.add_, parts.sum(0))]
        both = torch.stack([chosen, self(support).exp() * chosen.sum(-1, keepdim=True)])
        counts = chosen.new_zeros((2, len(self.log_weights) * len(columns)))
        counts.index_add_(1, self._cells(support).flatten(), both.flatten(1))
        counts = counts.view(2, -1, len(columns)).to(total)
        return [partial(total.index_add_, 2, torch.from_numpy(columns).to(total.device), counts)]

    def count_shapes(self) -> dict[str, tuple[int, ...]]:
        """Observed and predicted choices, by context and distance."""
        return {"distances": (2, *self.log_weights.shape)}

    def maximize(self) -> None:
        """Re-estimate the weights. A distance that was never on offer keeps its own."""
        observed, predicted = self.counts["distances"]
        weights = self.log_weights.double().exp()
        exposure = predicted / weights.clamp_min(_MIN_WEIGHT**2)
        if not self.exact:
            exposure = observed.sum(1, keepdim=True) * (exposure > 0)
        pooled = (observed.sum(0) / exposure.sum(0)).where(exposure.sum(0) > 0, weights.mean(0))
        estimate = (observed + self.pooling * pooled) / (exposure + self.pooling)
        estimate = estimate.where(exposure + self.pooling > 0, pooled).clamp_min(_MIN_WEIGHT)
        estimate = estimate * (weights > 0)
        self.log_weights = self._towards(self.log_weights, estimate / estimate.sum(1, keepdim=True))

    @staticmethod
    def _cells(support: Support) -> Int[Tensor, "batch row place"]:
        first = support.contexts * (2 * support.width - 1) + support.width - 1 - support.origins
        return first[..., None] + torch.arange(support.width, device=first.device)


@lru_cache(maxsize=512)
def _widening(
    width: int, reach: int
) -> tuple[Int[ndarray, " 2*width-1"], Float[ndarray, " 2*width-1"]]:
    """Return the column of each distance `1 - width .. width - 1`, and its loss in log-weight."""
    distances = np.arange(1 - width, width)
    return distances.clip(-reach, reach) + reach, 2 * np.log((abs(distances) / reach).clip(1))


__getattr__ = old_names(__name__)
