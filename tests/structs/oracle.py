"""A chain as torch-struct (Rush, 2020) sees it: an oracle for pairs too long to enumerate."""

import torch
from torch_struct import LinearChain

# Its semirings add and subtract their zero, which therefore has to be finite.
IMPOSSIBLE = -1e5


def total(chain, semiring):
    """Sum the first pair's paths. States: the positions, their null states, and "not started"."""
    size, steps = int(chain.positions[0]), int(chain.steps[0])
    emission, null, start, transition, stop = (value[0].cpu() for value in chain._potentials())
    moves = torch.cat([transition[:size, :size].repeat(2, 1), start[None, :size]])
    states = torch.arange(2 * size + 1)
    edges = moves.new_full((steps + 1, len(states), len(states)), -torch.inf)
    edges[:steps, :size] = moves.T + emission[:steps, :size, None]
    edges[:steps, torch.where(states < size, states + size, states), states] = null[:steps, None]
    edges[0, :, :-1] = -torch.inf
    edges[steps, -1] = torch.cat([stop[:size].repeat(2), stop.new_zeros(1)])
    return LinearChain(semiring).sum(edges.clamp_min(IMPOSSIBLE)[None], _raw=True)
