"""Which pairs share a batch."""

import numpy as np
from jaxtyping import Int, Real
from numpy import ndarray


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
