"""Which pairs share a batch."""

import numpy as np
from jaxtyping import Int, Real
from numpy import ndarray

# So many cells give every core of a large GPU a few pairs.
CELLS_TO_FILL_A_GPU = 1 << 20
# Edges then fall on the powers of two, where Triton's kernels take twice the lanes.
_BANDS_TO_AN_OCTAVE = 3


def plan_batches(cells: Real[ndarray, " pair"], budget: float) -> list[Int[ndarray, " batch"]]:
    """Group pairs by size, so that a batch padded to its largest pair holds at most `budget` cells.

    A pair over the budget is a batch of its own.

    >>> plan_batches(np.array([4, 100, 9, 4, 9]), budget=20)
    [array([0, 3]), array([2, 4]), array([1])]
    """
    order = np.argsort(cells, kind="stable")
    ordered = cells[order]
    batches, start = [], 0
    while start < len(order):
        candidates = ordered[start : start + int(budget // ordered[start])]
        size = max(1, int(np.sum(candidates * np.arange(1, len(candidates) + 1) <= budget)))
        batches.append(order[start : start + size])
        start += size
    return batches


def length_bands(lengths: Int[ndarray, "pair 2"]) -> list[Int[ndarray, " pair"]]:
    """Split pairs into bands of like length, which a batch that fills a GPU's memory would span.

    A band that cannot keep a GPU busy joins the next, since its padding then costs nothing.

    >>> lengths = np.array([[4, 3], [5, 6], [30, 28], [90, 99]]).repeat([5, 5, 2000, 1], 0)
    >>> [len(band) for band in length_bands(lengths)]
    [10, 2000, 1]
    """
    longer = lengths.max(1)
    numbers = (_BANDS_TO_AN_OCTAVE * np.log2(longer)).astype(int)
    bands: list[Int[ndarray, " pair"]] = []
    for number in np.unique(numbers):
        band = np.flatnonzero(numbers == number)
        if bands and (len(bands[-1]) + len(band)) * longer[band].max() ** 2 <= CELLS_TO_FILL_A_GPU:
            band = np.concatenate([bands.pop(), band])
        bands.append(band)
    return bands
