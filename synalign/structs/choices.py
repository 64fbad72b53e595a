"""Independent choices, the struct of IBM Model 1 (Brown et al., 1993)."""

from dataclasses import dataclass

import torch
from jaxtyping import Float, Int
from torch import Tensor

from synalign.structs.base import Marginals, Struct, length_mask

NULL = -1


@dataclass(frozen=True)
class Choices(Struct):
    """Ranges over the ways to give each step one position or null, whatever the others get.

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

    def best(self) -> Int[Tensor, "batch step"]:
        """Return each step's best position, or NULL."""
        return self._options().argmax(-1) - 1

    def _options(self) -> Float[Tensor, "batch step 1+position"]:
        """Null comes first. Steps past the end have that option alone, at no cost."""
        running = length_mask(self.steps, self.emission.shape[1])
        real = running[:, :, None] & length_mask(self.positions, self.emission.shape[2])[:, None]
        null = self.null.masked_fill(~running, 0)
        return torch.cat([null[:, :, None], self.emission.masked_fill(~real, -torch.inf)], -1)

    def _log_partition(self) -> Float[Tensor, " batch"]:
        return self._options().logsumexp(-1).sum(-1)

    def _fused_marginals(self) -> Marginals:
        from synalign.kernels.cpu import choices as choices_numba

        log_partition, counts = self._blank_results()
        choices_numba.marginals(
            *self._potentials(), self.steps, self.positions, log_partition, *counts
        )
        return log_partition, counts
