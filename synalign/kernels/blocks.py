"""The shapes of a block ITG's leaves, in the order in which all back ends number them.

First comes one word with one word. Then come a source word with 2, 3, ... target words, and last
2, 3, ... source words with a target word. A block lies at the cell of its first two words.
"""

from collections.abc import Callable
from functools import wraps

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

InsideOutside = Callable[..., tuple[Float[Tensor, " batch"], list[Tensor]]]


def longest_block(shapes: int) -> int:
    """Return the most words that a block has on one side."""
    return (shapes + 1) // 2


def block_sides(shapes: int, device: torch.device) -> Int[Tensor, "2 shape"]:
    """Return the source words and the target words of each shape.

    >>> block_sides(5, torch.device("cpu")).tolist()
    [[1, 1, 1, 2, 3], [1, 2, 3, 1, 1]]
    """
    number, longest = torch.arange(1, shapes + 1, device=device), longest_block(shapes)
    return torch.stack([(number - longest + 1).clamp_min(1), number.where(number <= longest, 1)])


def sums_over_blocks(
    cells: Float[Tensor, "batch source target"],
    shapes: int,
    outside: float = 0.0,
    add: Callable[[Tensor, Tensor], Tensor] = torch.add,
) -> Float[Tensor, "batch source target shape"]:
    """Add up the cells of each block. Those past the edge of the grid count as `outside`.

    >>> sums_over_blocks(torch.tensor([[[1.0, 2.0], [4.0, 8.0]]]), 3)[0, 0, 0]
    tensor([1., 3., 5.])
    """
    longest, (_, sources, targets) = longest_block(shapes), cells.shape
    framed, wide, tall = pad(cells, (0, longest, 0, longest), value=outside), [cells], [cells]
    for step in range(1, longest):
        wide.append(add(wide[-1], framed[:, :sources, step : step + targets]))
        tall.append(add(tall[-1], framed[:, step : step + sources, :targets]))
    return torch.stack([*wide, *tall[1:]], -1)


def over_whole_leaves(inside_outside: InsideOutside) -> InsideOutside:
    """Let a kernel take the scores of blocks with those of their links in them."""

    @wraps(inside_outside)
    def run(
        pair: Tensor, blocks: Tensor, *rest: Tensor, maximize: bool = False
    ) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
        leaves = sums_over_blocks(pair, blocks.shape[3], -torch.inf).add_(blocks)
        log_total, counts = inside_outside(leaves, *rest, maximize=maximize)
        used, longest = counts[0], longest_block(blocks.shape[3])
        links = used.sum(3)
        for step in range(1, longest):
            links[:, :, step:].add_(used[:, :, :-step, step:longest].sum(3))
            links[:, step:].add_(used[:, :-step, :, longest + step - 1 :].sum(3))
        return log_total, [links, *counts]

    return run
