"""What all structs share: the verbs of a distribution, built on one dynamic program."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import reduce
from typing import Any, ClassVar, Self, TypeVar

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from synalign.kernels.backend import dispatch, full_precision, wants_gradient
from synalign.structs.semirings import BestScore, Semiring

R = TypeVar("R")
# The log-partition, and the counts in the order of POTENTIALS.
Marginals = tuple[Float[Tensor, " batch"], list[Tensor]]


@dataclass(frozen=True)
class Struct(ABC):
    """A batch of distributions over structures, each scored by the sum of its log-potentials.

    The first potential scores links. Values past a sequence's length are ignored, and their
    marginals are zero. A pair with no structure has a log-partition of -inf and no marginals.
    """

    POTENTIALS: ClassVar[tuple[str, ...]]
    # The file in `kernels/` that has this struct's kernels.
    KERNELS: ClassVar[str]

    def log_partition(self) -> Float[Tensor, " batch"]:
        """Return the log of the total weight of all structures. Its gradient is the marginals."""
        return self.marginals()[0]

    def marginals(self) -> tuple[Float[Tensor, " batch"], Self]:
        """Return the log-partition, and a copy that holds each potential's expected count.

        Both are differentiable. The derivative of the counts always comes from the torch code.
        """
        struct = self._promoted()
        if wants_gradient(struct._potentials()):
            log_partition, *counts = _Marginals.apply(struct, *struct._potentials())
        else:
            log_partition, counts = struct._marginals()
        return log_partition, self._with(counts)

    def link_marginals(self) -> tuple[Float[Tensor, " batch"], Float[Tensor, "batch row column"]]:
        """Return the log-partition, and the expected counts of the first potential alone."""

        def first(struct: Self) -> tuple[Tensor, Tensor]:
            log_partition, counts = struct.marginals()
            return log_partition, counts._potentials()[0]

        return self._promoted()._accelerated("link_marginals", first)

    def rows(self, index: Int[Tensor, " row"] | slice) -> Self:
        """Return some of the pairs."""
        return type(self)(
            *(one[index] if isinstance(one, Tensor) else one for one in self._fields())
        )

    @abstractmethod
    def _inside(self, ring: Semiring, *values: Tensor) -> Float[Tensor, " batch"]:
        """Run the dynamic program on the potentials, given as values of the semiring."""

    @abstractmethod
    def _log_partition(self) -> Float[Tensor, " batch"]:
        """Sum over all structures in torch code that autograd can follow, and within range."""

    def _marginals(self) -> Marginals:
        return self._accelerated("marginals", type(self)._torch_marginals)

    def _torch_marginals(self) -> Marginals:
        return value_and_gradients(
            lambda *one: self._with(one)._log_partition(), self._potentials()
        )

    def _best_links(self) -> Bool[Tensor, "batch row column"]:
        """The gradient of the best score marks the parts of one best structure."""
        links, *rest = (value.detach() for value in self._potentials())
        top, [used] = value_and_gradients(
            lambda links: self._inside(BestScore(), links, *map(torch.clone, rest)), [links]
        )
        return (used > 0) & top.isfinite()[:, None, None]

    def _accelerated(self, operation: str, reference: Callable[[Self], R]) -> R:
        """Run this struct's kernel for an operation on its fields, or else `reference`."""
        name = f"{self.KERNELS}.{operation}"
        return dispatch(name, lambda *values: reference(type(self)(*values)), self._fields())

    def _promoted(self) -> Self:
        """Return the struct with all potentials in one precision, and at least in single."""
        types = {value.dtype for value in self._potentials()}
        dtype = reduce(torch.promote_types, types, torch.float32)
        return (
            self if types == {dtype} else self._with([one.to(dtype) for one in self._potentials()])
        )

    def _detached(self) -> Self:
        return self._with([value.detach() for value in self._promoted()._potentials()])

    def _fields(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]

    def _potentials(self) -> list[Tensor]:
        return [getattr(self, name) for name in self.POTENTIALS]

    def _with(self, potentials: Sequence[Tensor]) -> Self:
        return replace(self, **dict(zip(self.POTENTIALS, potentials, strict=True)))


class _Marginals(torch.autograd.Function):
    """Gives a kernel's results their derivatives, so that all back ends have the same."""

    @staticmethod
    def forward(struct: Struct, *potentials: Tensor) -> tuple[Tensor, ...]:
        log_partition, counts = struct._with(potentials)._marginals()
        return log_partition, *(count.clone() for count in counts)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        context.struct = inputs[0]
        context.save_for_backward(*inputs[1:], *output[1:])
        context.set_materialize_grads(False)

    @staticmethod
    def backward(context: Any, of_partition: Tensor | None, *of_counts: Tensor | None) -> Any:
        potentials, counts = (
            context.saved_tensors[: len(of_counts)],
            context.saved_tensors[len(of_counts) :],
        )
        gradients = [torch.zeros_like(count) for count in counts]
        if any(one is not None for one in of_counts):
            gradients = _hessian_product(context.struct, potentials, of_counts)
        if of_partition is not None:
            # A chart that left its range has counts that are not finite, and is given no weight.
            gradients = [
                gradient + count.nan_to_num(0.0, 0.0) * by_pair(of_partition, count)
                for gradient, count in zip(gradients, counts, strict=True)
            ]
        return None, *gradients


def _hessian_product(
    struct: Struct, potentials: Sequence[Tensor], vector: Sequence[Tensor | None]
) -> list[Tensor]:
    """Pull a gradient of the counts back to the potentials, by differentiating twice."""
    keeps_graph = torch.is_grad_enabled()
    with torch.enable_grad(), full_precision():
        # Copies, since one tensor may serve as several potentials.
        inputs = [
            (one if keeps_graph else one.detach()).clone().requires_grad_() for one in potentials
        ]
        total = struct._with(inputs)._log_partition().sum()
        counts = torch.autograd.grad(total, inputs, create_graph=True, materialize_grads=True)
        terms = [(a * b).sum() for a, b in zip(counts, vector, strict=True) if b is not None]
        return list(
            torch.autograd.grad(
                torch.stack(terms).sum(), inputs, create_graph=keeps_graph, materialize_grads=True
            )
        )


def value_and_gradients(function: Callable[..., Tensor], inputs: Sequence[Tensor]) -> Marginals:
    """Return a function's value for each pair, and its gradients, whatever autograd's mode."""
    with torch.inference_mode(False), torch.enable_grad():
        leaves = [value.detach().clone().requires_grad_() for value in inputs]
        result = function(*leaves)
        gradients = torch.autograd.grad(result.sum(), leaves, materialize_grads=True)
    return result.detach(), list(gradients)


def by_pair(values: Tensor, like: Tensor) -> Tensor:
    """Give one value for each pair the axes that it needs to broadcast against `like`."""
    return values.view(-1, *[1] * (like.ndim - 1))


def length_mask(lengths: Int[Tensor, " batch"], size: int) -> Bool[Tensor, "batch size"]:
    """Mark the positions before each length."""
    return torch.arange(size, device=lengths.device) < lengths[:, None]
