"""The fused CPU kernel of `Choices`."""

import math

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.kernels.cpu import simd
from synalign.kernels.cpu.jit import inlined, kernel, share
from synalign.kernels.cpu.simd import LANES


def marginals(*arrays: Tensor) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
    """Return the log-partition and the counts, given the fields of `Choices`."""
    counts = [value.new_zeros(value.shape) for value in arrays[:2]]
    log_partition = arrays[0].new_empty(len(arrays[0]))
    _marginals(*arrays, log_partition, *counts)
    return log_partition, counts


@inlined
def row_maximum(values: Float[ndarray, "batch row column"], pair: int, row: int, end: int) -> float:
    """Return the largest of `values[pair, row, :end]`."""
    top = simd.filled(values, -np.inf)
    for i in range(0, end, LANES):
        top = simd.maximum(top, simd.load_until(values, (pair, row, i), end, -np.inf))
    return simd.largest(top)


@kernel
def _marginals(
    worker: int,
    workers: int,
    emission: Float[ndarray, "batch step position"],
    null: Float[ndarray, "batch step"],
    steps: Int[ndarray, " batch"],
    positions: Int[ndarray, " batch"],
    log_partition: Float[ndarray, " batch"],
    emission_counts: Float[ndarray, "batch step position"],
    null_counts: Float[ndarray, "batch step"],
) -> None:
    """Take a softmax over null and the positions at each step."""
    for pair in share(len(steps), worker, workers):
        size = positions[pair]
        log_total = 0.0
        for t in range(steps[pair]):
            shift = max(null[pair, t], row_maximum(emission, pair, t, size))
            log_total += shift
            if shift == -np.inf:
                continue
            sums = simd.filled(emission, 0)
            for i in range(0, size, LANES):
                sums += simd.exp(simd.load_until(emission, (pair, t, i), size, -np.inf) - shift)
            null_weight = math.exp(null[pair, t] - shift)
            total = simd.total(sums) + null_weight
            log_total += math.log(total)
            null_counts[pair, t] = null_weight / total
            for i in range(0, size, LANES):
                scores = simd.load_until(emission, (pair, t, i), size, -np.inf)
                weights = simd.exp(scores - shift) * (1 / total)
                simd.store_until(emission_counts, (pair, t, i), size, weights)
        log_partition[pair] = log_total
        if log_total == -np.inf:
            emission_counts[pair].fill(0)
            null_counts[pair].fill(0)
