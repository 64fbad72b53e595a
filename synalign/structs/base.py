"""What all structs share: a differentiable log-partition whose gradient is the marginals."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from synalign.kernels.backend import is_trusted, runs_fused, runs_triton

# The log-partition, and the counts in the order of POTENTIALS.
Marginals = tuple[Float[Tensor, " batch"], list[Tensor]]


@dataclass(frozen=True)
class Struct(ABC):
    """A batch of distributions over structures, each scored by the sum of its log-potentials.

    Values past a sequence's length are ignored, and their marginals are zero.
    """

    POTENTIALS: ClassVar[tuple[str, ...]]

    def log_partition(self) -> Float[Tensor, " batch"]:
        """Return the log of the total weight of all structures."""
        if kernel := self._kernel():
            return _FusedLogPartition.apply(kernel, *self._potentials())
        return self._log_partition()

    def marginals(self) -> tuple[Float[Tensor, " batch"], Self]:
        """Return the log-partition, and a copy that holds each potential's expected count."""
        log_partition, counts = (self._kernel() or self._torch_marginals)()
        return log_partition, self._with(counts)

    def link_marginals(self) -> tuple[Float[Tensor, " batch"], Tensor]:
        """Return the log-partition, and the expected counts of the first potential alone."""
        log_partition, counts = self.marginals()
        return log_partition, counts._potentials()[0]

    def rows(self, index: Int[Tensor, " row"] | slice) -> Self:
        """Return some of the pairs."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(
            self,
            **{name: value[index] for name, value in values.items() if isinstance(value, Tensor)},
        )

    def _kernel(self) -> Callable[[], Marginals] | None:
        first = self._potentials()[0]
        if runs_fused(first):
            return self._fused_marginals
        if runs_triton(first) and (variant := self._triton_variant()):
            name = f"{variant} in {first.dtype} on {first.device}"
            return self._triton_marginals if is_trusted(name, self._check_triton) else None
        return None

    def _check_triton(self) -> None:
        few = self.rows(slice(2))
        few = few._with([value.detach() for value in few._potentials()])
        torch.testing.assert_close(
            few._triton_marginals(), few._torch_marginals(), rtol=1e-3, atol=1e-3, equal_nan=True
        )

    def _torch_marginals(self) -> Marginals:
        with torch.inference_mode(False), torch.enable_grad():
            leaves = [value.detach().clone().requires_grad_() for value in self._potentials()]
            log_partition = self._with(leaves)._log_partition()
            gradients = torch.autograd.grad(log_partition.sum(), leaves, materialize_grads=True)
        return log_partition.detach(), list(gradients)

    @abstractmethod
    def _log_partition(self) -> Float[Tensor, " batch"]:
        """The dynamic program in batched torch code."""

    @abstractmethod
    def _fused_marginals(self) -> Marginals:
        """The same from a Numba kernel."""

    def _triton_variant(self) -> str | None:
        """Name the build of the Triton kernel that these shapes need. None if there is none."""
        return None

    def _triton_marginals(self) -> Marginals:
        raise NotImplementedError

    def _potentials(self) -> list[Tensor]:
        return [getattr(self, name) for name in self.POTENTIALS]

    def _with(self, potentials: list[Tensor]) -> Self:
        return replace(self, **dict(zip(self.POTENTIALS, potentials, strict=True)))

    def _blank_results(self) -> Marginals:
        counts = [value.new_zeros(value.shape) for value in self._potentials()]
        return counts[0].new_empty(len(counts[0])), counts


class _FusedLogPartition(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, kernel: Callable[[], Marginals], *potentials: Tensor) -> Tensor:
        log_partition, counts = kernel()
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


def block_size(size: int) -> int:
    """Return the power of two, from 16 up, that holds `size` lanes of a Triton kernel."""
    return max(16, 1 << (size - 1).bit_length())
