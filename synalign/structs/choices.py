"""Independent choices, the struct of IBM Model 1 (Brown et al., 1993)."""

from dataclasses import dataclass
from functools import reduce

import torch
from jaxtyping import Float, Int
from torch import Tensor

from synalign.structs.base import length_mask
from synalign.structs.paths import NULL, PathStruct
from synalign.structs.semirings import LogSum, Semiring, log_sum

__all__ = ["NULL", "Choices"]


@dataclass(frozen=True)
class Choices(PathStruct):
    """Ranges over the ways to give each step one position or null, whatever the others get.

        total = product over steps t of (null[t] + sum over positions i of emission[t, i])

    >>> steps, positions = torch.tensor([2]), torch.tensor([3])
    >>> uniform = Choices(torch.zeros(1, 2, 3), torch.zeros(1, 2), steps, positions)
    >>> round(uniform.log_partition().exp().item())
    16
    """

    emission: Float[Tensor, "batch step position"]
    null: Float[Tensor, "batch step"]
    steps: Int[Tensor, " batch"]
    positions: Int[Tensor, " batch"]

    POTENTIALS = ("emission", "null")
    KERNELS = "choices"

    def best(self) -> Int[Tensor, "batch step"]:
        """Return each step's best position, or NULL."""
        return self._options(LogSum(), self.emission, self.null).argmax(-1) - 1

    def _options(self, ring: Semiring, *values: Tensor) -> Float[Tensor, "batch step 1+position"]:
        """Null comes first. Steps past the end have that option alone, at no cost."""
        emission, null = values
        running = length_mask(self.steps, emission.shape[1])
        real = running[:, :, None] & length_mask(self.positions, emission.shape[2])[:, None]
        null = null.masked_fill(~running, ring.one)
        return torch.cat([null[:, :, None], ring.keep(real, emission)], -1)

    def _inside(self, ring: Semiring, *values: Tensor) -> Float[Tensor, " batch"]:
        return reduce(ring.times, ring.sum(self._options(ring, *values), 2).unbind(1))

    def _log_partition(self) -> Float[Tensor, " batch"]:
        by_step = log_sum(self._options(LogSum(), self.emission, self.null), 2)
        return by_step.sum(1).where(by_step.isfinite().all(1), -torch.inf)
