"""How much memory a pair needs, which depends on the back end that will run."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Real
from numpy import ndarray
from torch import Tensor

from synalign.kernels.backend import runs_numba, runs_triton
from synalign.kernels.chart import block_itg_items, pruned_itg_items, tree_to_string_items
from synalign.kernels.cuda.builds import MAX_STATES, takes_beam

Lengths = Int[ndarray, " pair"]

# A beam that fails is tried again this many times as wide.
WIDENINGS = (2, 4)
# The values for each pair of words in the copies of the block ITG's potentials and counts.
_BLOCK_GRIDS = 64


def directional_bytes(like: Tensor, longer: Lengths) -> Real[ndarray, " pair"]:
    """Estimate the peak bytes of a pair in both directions of Model 1 or an HMM."""
    is_fused = runs_triton(like, "lexicon", "distances", "chain", "tree_walk") & (
        longer < MAX_STATES
    )
    return np.where(is_fused, 24, 56) * like.element_size() * (longer + 4.0) ** 2


class ChartSize(NamedTuple):
    """In double-precision values: each pair's chart, and what the pair adds to a batch."""

    alone: Real[ndarray, " pair"]
    in_batch: Real[ndarray, " pair"]


def itg_size(
    like: Tensor, sources: Lengths, targets: Lengths, symbols: int, beam: int | None
) -> ChartSize:
    """Estimate the size of an ITG over tensors such as `like`."""

    def chart(rows: ndarray, columns: ndarray) -> ndarray:
        if beam and _prunes_by_triton(like, "pruned_itg", beam, 3):
            return 3 * (pruned_itg_items(rows, columns, beam * WIDENINGS[-1]) + rows * columns)
        if beam:
            return rows**3 * beam**2 / 2
        if runs_numba(like):
            return 3 * symbols * rows**2 * columns * (columns + 15)
        if runs_triton(like, "itg"):
            return 2 * symbols * (rows * columns) ** 2
        return symbols * (rows * columns) ** 2 * (rows + 6 * columns)

    longer = sources.clip(targets)
    return _size(like, chart(sources + 1.0, targets + 1.0), chart(*[longer + 1.0] * 2), longer)


def block_itg_size(like: Tensor, sources: Lengths, targets: Lengths, beam: int) -> ChartSize:
    """Estimate the size of a pruned block ITG over tensors such as `like`."""

    def chart(rows: ndarray, columns: ndarray) -> ndarray:
        if runs_triton(like, "beams", "block_itg") and takes_beam(beam, 3):
            return 2.5 * block_itg_items(rows, columns, beam) + _BLOCK_GRIDS * rows * columns
        return rows**2 * beam * (rows + beam**2 / 16 + 2 * beam)

    longer = sources.clip(targets)
    alone, in_batch = _size(
        like, chart(sources + 1.0, targets + 1.0), chart(*[longer + 1.0] * 2), longer
    )
    return ChartSize(alone, np.maximum(in_batch, _BLOCK_GRIDS * longer**2 / 4))


def tree_to_string_size(
    like: Tensor,
    leaves: Lengths,
    words: Lengths,
    children: int,
    cloning: bool,
    beam: int | None = None,
) -> ChartSize:
    """Estimate the size of a tree-to-string chart over tensors such as `like`."""
    joins = math.factorial(children) + 4

    def chart(rows: ndarray, boundaries: ndarray) -> ndarray:
        if runs_numba(like):
            return joins * (1 + cloning) * rows * boundaries**3 / 3
        if beam and _prunes_by_triton(like, "tree_to_string", beam, children):
            items = tree_to_string_items(2 * rows, boundaries, beam * WIDENINGS[-1])
            return 3 * (items + rows * (boundaries + 4 * joins))
        # The tables of the node that torch is working on, and those that last for all nodes.
        return (4 * children * joins + 2 * rows * (2 if beam else 2 * children + 6)) * boundaries**2

    longer = leaves.clip(words)
    return _size(like, chart(leaves, words + 1.0), chart(longer, longer + 1.0), longer)


def _prunes_by_triton(like: Tensor, family: str, beam: int, children: int) -> bool:
    return runs_triton(like, "beams", family) and takes_beam(beam * WIDENINGS[-1], children)


def _size(like: Tensor, alone: ndarray, padded: ndarray, longer: Lengths) -> ChartSize:
    # Numba parses one pair at a time, while the others hold the charts of the whole batch.
    return ChartSize(alone, 4 * longer**2 if runs_numba(like) else padded)
