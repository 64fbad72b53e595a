"""How structs and autograd meet: counts as gradients, and gradients of counts."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from synalign.kernels.backend import full_precision, wants_gradient


class DifferentiableMarginals(torch.autograd.Function):
    """Gives a kernel's results their derivatives, so that all back ends have the same."""

    @staticmethod
    def forward(struct: Any, *potentials: Tensor) -> tuple[Tensor, ...]:
        """Return the log-partition, and then the counts."""
        log_partition, counts = struct._with(potentials)._marginals()
        return log_partition, *(count.clone() for count in counts)

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], output: tuple[Tensor, ...]) -> None:
        """Keep the potentials and the counts."""
        context.struct = inputs[0]
        context.save_for_backward(*inputs[1:], *output[1:])
        context.set_materialize_grads(False)

    @staticmethod
    def backward(context: Any, of_partition: Tensor | None, *of_counts: Tensor | None) -> Any:
        """Only a gradient of the counts runs the dynamic program again."""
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
    struct: Any, potentials: Sequence[Tensor], vector: Sequence[Tensor | None]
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


def value_and_gradients(
    function: Callable[..., Tensor], inputs: Sequence[Tensor]
) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
    """Return a function's value for each pair, and its gradients, whatever autograd's mode."""
    with torch.inference_mode(False), torch.enable_grad():
        leaves = [value.detach().clone().requires_grad_() for value in inputs]
        result = function(*leaves)
        gradients = torch.autograd.grad(result.sum(), leaves, materialize_grads=True)
    return result.detach(), list(gradients)


def recomputed(
    step: Callable[..., Tensor], potentials: Sequence[Tensor], *arguments: Any
) -> Tensor:
    """Run a step of a dynamic program. Autograd keeps none of its tables, and runs it again."""
    if not wants_gradient(potentials):
        return step(*arguments)
    return checkpoint(step, *arguments, use_reentrant=False, preserve_rng_state=False)


def by_pair(values: Tensor, like: Tensor) -> Tensor:
    """Give one value for each pair the axes that it needs to broadcast against `like`."""
    return values.view(-1, *[1] * (like.ndim - 1))
