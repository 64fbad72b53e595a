"""What the grammars' kernels share on every back end."""

from collections.abc import Callable
from typing import TypeVar

from jaxtyping import Bool
from numpy import ndarray
from torch import Tensor

N = TypeVar("N", int, ndarray)


def best_links(
    inside_outside: Callable[..., tuple[Tensor, list[Tensor]]],
) -> Callable[..., Bool[Tensor, "batch row column"]]:
    """Return a grammar's `best`, which is its inside-outside with maxima in place of sums."""
    return lambda *arrays: inside_outside(*arrays, maximize=True)[1][0] > 0


def pruned_itg_items(sources: N, targets: N, beam: int) -> N:
    """Count the items that the Triton kernel derives: 1, `either`, runs, slots and the goal."""
    return 3 + (sources + 1) ** 2 + (targets + 1) ** 2 + sources * (sources + 1) // 2 * beam


def block_itg_items(sources: N, targets: N, beam: int) -> N:
    """The same for the block ITG: 1, runs, four items for each slot, and the goal."""
    return 2 + (sources + 1) ** 2 + (targets + 1) ** 2 + 2 * sources * (sources + 1) * beam


def tree_to_string_items(nodes: N, words: N, beam: int) -> N:
    """The same for tree-to-string: 1, the core, the clones, both passes' slots and the goal."""
    return 2 + 2 * (words + 1) ** 2 + 2 * nodes * (beam + 1)
