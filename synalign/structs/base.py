"""What all structs share: a differentiable log-partition whose gradient is the marginals."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from synalign.compute.backend import runs_fused


@dataclass(frozen=True)
class Struct(ABC):
    """A batch of distributions over structures, each scored by the sum of its log-potentials.

    Values past a sequence's length are ignored, and their marginals are zero.
    """

    POTENTIALS: ClassVar[tuple[str, ...]]

    def log_partition(self) -> Float[Tensor, " batch"]:
        """Return the log of the total weight of all structures."""
        if runs_fused(self._potentials()[0]):
            return _FusedLogPartition.apply(self, *self._potentials())
        return self._log_partition()

    def marginals(self) -> tuple[Float[Tensor, " batch"], Self]:
        """Return the log-partition, and a copy that holds each potential's expected count."""
        if runs_fused(self._potentials()[0]):
            log_partition, counts = self._fused_marginals()
            return log_partition, self._with(counts)
        with torch.inference_mode(False), torch.enable_grad():
            leaves = [value.detach().clone().requires_grad_() for value in self._potentials()]
            log_partition = self._with(leaves)._log_partition()
            gradients = torch.autograd.grad(log_partition.sum(), leaves, materialize_grads=True)
        return log_partition.detach(), self._with(list(gradients))

    @abstractmethod
    def _log_partition(self) -> Float[Tensor, " batch"]:
        """The dynamic program in batched torch code."""

    @abstractmethod
    def _fused_marginals(self) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
        """The same from a kernel, with the counts in the order of POTENTIALS."""

    def _potentials(self) -> list[Tensor]:
        return [getattr(self, name) for name in self.POTENTIALS]

    def _with(self, potentials: list[Tensor]) -> Self:
        return replace(self, **dict(zip(self.POTENTIALS, potentials, strict=True)))

    def _blank_results(self) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
        counts = [value.new_zeros(value.shape) for value in self._potentials()]
        return counts[0].new_empty(len(counts[0])), counts


class _FusedLogPartition(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, struct: Struct, *potentials: Tensor) -> Tensor:
        log_partition, counts = struct._fused_marginals()
        context.save_for_backward(*counts)
        return log_partition

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        counts = context.saved_tensors
        return None, *(count * gradient.view(-1, *[1] * (count.ndim - 1)) for count in counts)


def length_mask(lengths: Int[Tensor, " batch"], size: int) -> Bool[Tensor, "batch size"]:
    """Mark the positions before each length."""
    return torch.arange(size, device=lengths.device) < lengths[:, None]


def finite_shift(values: Tensor) -> Tensor:
    """Return maxima that are safe to subtract: constant for autograd, and 0 in place of -inf."""
    return values.detach().nan_to_num(neginf=0.0)
