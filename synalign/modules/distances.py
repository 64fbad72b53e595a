"""A multinomial over signed distances, normalised over those that a sentence allows."""

from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign._moved import old_names
from synalign.kernels.backend import accelerated
from synalign.modules.component import SmallTable, Update
from synalign.structs.semirings import log_sum

_MIN_WEIGHT = 1e-9


class Support(NamedTuple):
    """What a distribution is normalised over.

    Each row chooses among the places `0 .. size - 1`, at distance `place - origin`.
    """

    contexts: Int[Tensor, "batch row"]
    origins: Int[Tensor, "batch row"]
    sizes: Int[Tensor, "batch row"]
    width: int


class Distances(SmallTable):
    """Weights for the distances `-reach .. reach` in each context.

    Longer distances take the outermost weight, fading with their square, so that in a long
    sentence they do not outweigh the short ones by their number.

    A short sentence rules out long distances, so relative frequencies underrate those. With
    `exact`, each count is divided by how often its distance was possible, which is a
    minorise-maximise step (Hunter, 2004): the likelihood cannot fall.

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
        self.register_table("log_weights", start.log_softmax(0).repeat(contexts, 1))

    def forward(self, support: Support) -> Float[Tensor, "batch row place"]:
        """Return the log-probability of each place, and -inf for those outside the support."""
        return _normalize(self.table, *widening(support.width, self.reach), *support[:3])

    def expect(self, support: Support, chosen: Float[Tensor, "batch row place"]) -> list[Update]:
        """Count the distances chosen, and those that the present weights would have chosen."""
        columns = widening(support.width, self.reach)
        counts = _count(self.log_weights, *columns, *support[:3], chosen)
        return [partial(self.counts["distances"].add_, counts)]

    def count_shapes(self) -> dict[str, tuple[int, ...]]:
        """Observed and predicted choices, by context and distance."""
        return {"distances": (2, *self.log_weights.shape)}

    def maximize(self) -> None:
        """Re-estimate the weights. A distance that was never possible keeps its own."""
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


@accelerated("distances.normalize")
def _normalize(
    log_weights: Float[Tensor, "context distance"],
    columns: Int[ndarray, " 2*width-1"],
    fading: Float[ndarray, " 2*width-1"],
    contexts: Int[Tensor, "batch row"],
    origins: Int[Tensor, "batch row"],
    sizes: Int[Tensor, "batch row"],
) -> Float[Tensor, "batch row place"]:
    widened = log_weights[:, torch.from_numpy(columns).to(log_weights.device)]
    widened = widened - torch.from_numpy(fading).to(log_weights)
    scores = widened.flatten()[_cells(contexts, origins, len(columns))]
    places = torch.arange(scores.shape[2], device=scores.device)
    scores = scores.masked_fill(places >= sizes[..., None], -torch.inf)
    return scores - log_sum(scores, -1)[..., None].nan_to_num(neginf=0.0)


@accelerated("distances.count")
def _count(
    log_weights: Float[Tensor, "context distance"],
    columns: Int[ndarray, " 2*width-1"],
    fading: Float[ndarray, " 2*width-1"],
    contexts: Int[Tensor, "batch row"],
    origins: Int[Tensor, "batch row"],
    sizes: Int[Tensor, "batch row"],
    chosen: Float[Tensor, "batch row place"],
) -> Float[Tensor, "2 context distance"]:
    probs = _normalize(log_weights, columns, fading, contexts, origins, sizes).exp()
    both = torch.stack([chosen, probs * chosen.sum(-1, keepdim=True)])
    widened = chosen.new_zeros((2, len(log_weights) * len(columns)))
    widened.index_add_(1, _cells(contexts, origins, len(columns)).flatten(), both.flatten(1))
    counts = chosen.new_zeros((2, *log_weights.shape), dtype=torch.float64)
    places = torch.from_numpy(columns).to(counts.device)
    return counts.index_add_(2, places, widened.view(2, -1, len(columns)).double())


def _cells(
    contexts: Int[Tensor, "batch row"], origins: Int[Tensor, "batch row"], distances: int
) -> Int[Tensor, "batch row place"]:
    """Return where each place stands in the flattened table of widened weights."""
    width = (distances + 1) // 2
    first = contexts * distances + width - 1 - origins
    return first[..., None] + torch.arange(width, device=first.device)


@lru_cache(maxsize=512)
def widening(
    width: int, reach: int
) -> tuple[Int[ndarray, " 2*width-1"], Float[ndarray, " 2*width-1"]]:
    """Return the column of each distance `1 - width .. width - 1`, and its loss in log-weight."""
    distances = np.arange(1 - width, width)
    return distances.clip(-reach, reach) + reach, 2 * np.log((abs(distances) / reach).clip(1))


__getattr__ = old_names(__name__)
