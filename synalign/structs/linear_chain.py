"""A chain written as the edges of torch-struct's linear chain (Rush, 2020)."""

from typing import Any, ClassVar

import torch
from jaxtyping import Bool, Float
from torch import Tensor
from torch_struct import LinearChain, LinearChainCRF, StdSemiring

# torch-struct's own zero. It multiplies potentials by 0 and subtracts them, so -inf gives NaN.
IMPOSSIBLE = -1e5


class ChainCRF(LinearChainCRF):
    """A `LinearChainCRF` in which IMPOSSIBLE stands for -inf."""

    # torch warns about a distribution that declares none.
    arg_constraints: ClassVar[dict[str, Any]] = {}

    @property
    def count(self) -> Float[Tensor, " batch"]:
        """The number of possible paths. The base class would rule out edges of -inf alone."""
        edges = self.log_potentials
        return LinearChain(StdSemiring).sum((edges > IMPOSSIBLE).to(edges.dtype)).detach()


def linear_chain(
    emission: Float[Tensor, "batch step state"],
    null: Float[Tensor, "batch step"],
    transition: Float[Tensor, "batch state state"],
    stop: Float[Tensor, "batch state"],
    has_path: Bool[Tensor, " batch"],
) -> ChainCRF:
    """Take `Chain.over_states`, and give each position a second state for the nulls after it."""
    length, size = emission.shape[1], emission.shape[2] - 1
    states = torch.arange(2 * size + 1, device=emission.device)
    # The position that each state last visited, where `size` is "not started".
    visited = states.where(states < size, states - size)

    # The axes are batch, step, the state after the step, and the state before it.
    links = emission[:, :, :size, None] + transition[:, None, visited, :size].mT
    stays = states[: size + 1, None] == visited
    edges = torch.cat([links, null[:, :, None, None].where(stays, -torch.inf)], 2)

    steps = torch.arange(length, device=emission.device)[:, None, None]
    edges = edges + stop[:, None, visited, None].where(steps == length - 1, 0)
    # Without a path, the finite zero would make up a gradient.
    allowed = ((steps > 0) | (visited == size)) & has_path[:, None, None, None]
    return ChainCRF(edges.where(allowed, -torch.inf).clamp_min(IMPOSSIBLE).contiguous())
