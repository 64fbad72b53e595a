"""The CPU kernels of `modules/entries.py`."""

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.kernels.cpu.jit import kernel, share
from synalign.kernels.keys import KEY_BITS, SECOND_MASK


def word_totals(
    keys: Int[Tensor, " entry"],
    counts: Float[Tensor, "entry #direction"],
    prior: Float[Tensor, " entry"],
    sources: int,
    words: int,
) -> Float[Tensor, " word"]:
    """Return each word's sum."""
    totals = torch.zeros(words, dtype=torch.float64)
    _word_totals(keys, counts, prior, sources, totals)
    return totals


def least(
    keys: Int[Tensor, " entry"],
    values: Float[Tensor, " word"],
    sources: int,
    factors: Float[Tensor, "#entry direction"],
) -> Float[Tensor, " entry"]:
    """Return the smaller product of each entry."""
    results = values.new_empty(len(keys))
    _least(keys, values, sources, factors, results)
    return results


@kernel
def _word_totals(
    worker: int,
    workers: int,
    keys: Int[ndarray, " entry"],
    counts: Float[ndarray, "entry #direction"],
    prior: Float[ndarray, " entry"],
    sources: int,
    totals: Float[ndarray, " word"],
) -> None:
    """One worker takes each side, so that the order of the sums is always the same."""
    last, source, total = np.uint64(counts.shape[1] - 1), 0, 0.0
    for entry in range(np.uint64(len(keys) * (worker == 0))):
        if keys[entry] >> KEY_BITS != source:
            totals[source] += total
            source, total = keys[entry] >> KEY_BITS, 0.0
        total += counts[entry, 0] + prior[entry]
    if worker == 0:
        totals[source] += total
    for entry in range(np.uint64(len(keys) * (worker == workers - 1))):
        totals[np.uint64((keys[entry] & SECOND_MASK) + sources)] += (
            counts[entry, last] + prior[entry]
        )


@kernel
def _least(
    worker: int,
    workers: int,
    keys: Int[ndarray, " entry"],
    values: Float[ndarray, " word"],
    sources: int,
    factors: Float[ndarray, "#entry direction"],
    results: Float[ndarray, " entry"],
) -> None:
    for place in share(len(keys), worker, workers):
        entry, row = np.uint64(place), np.uint64(min(place, len(factors) - 1))
        source, target = (
            np.uint64(keys[entry] >> KEY_BITS),
            np.uint64((keys[entry] & SECOND_MASK) + sources),
        )
        results[entry] = min(values[source] * factors[row, 0], values[target] * factors[row, 1])
