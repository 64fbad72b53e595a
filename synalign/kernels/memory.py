"""How many double-precision values a grammar's parse needs, which depends on the back end."""

import math
from typing import NamedTuple

from jaxtyping import Int, Real
from numpy import ndarray
from torch import Tensor

from synalign.kernels.backend import runs_numba

Lengths = Int[ndarray, " pair"]


class ChartSize(NamedTuple):
    """The chart of each pair, and what the pair counts against the budget of a batch."""

    alone: Real[ndarray, " pair"]
    in_batch: Real[ndarray, " pair"]


def itg_size(
    like: Tensor, sources: Lengths, targets: Lengths, symbols: int, beam: int | None
) -> ChartSize:
    """Estimate the size of an ITG over tensors such as `like`."""

    def chart(rows: ndarray, columns: ndarray) -> ndarray:
        if beam:
            return rows**3 * beam**2 / 2
        if runs_numba(like):
            return 3 * symbols * rows**2 * columns * (columns + 15)
        return symbols * (rows * columns) ** 2 * (rows + 6 * columns)

    longer = sources.clip(targets)
    return _size(like, chart(sources + 1.0, targets + 1.0), chart(*[longer + 1.0] * 2), longer)


def tree_to_string_size(
    like: Tensor, leaves: Lengths, words: Lengths, children: int, cloning: bool
) -> ChartSize:
    """Estimate the size of a tree-to-string chart over tensors such as `like`."""

    def chart(rows: ndarray, boundaries: ndarray) -> ndarray:
        joins = (math.factorial(children) + 4) * (1 + cloning) * rows
        return joins * boundaries**3 / 3 if runs_numba(like) else joins * boundaries**2 * 8

    longer = leaves.clip(words)
    return _size(like, chart(leaves, words + 1.0), chart(longer, longer + 1.0), longer)


def _size(like: Tensor, alone: ndarray, padded: ndarray, longer: Lengths) -> ChartSize:
    # A kernel parses one pair at a time, while torch holds the charts of the whole batch.
    return ChartSize(alone, 4 * longer**2 if runs_numba(like) else padded)
