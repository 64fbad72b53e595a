"""The fused CPU kernels of `Distances`. Their tables have a column for every distance."""

import math

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from synalign.compute import simd
from synalign.compute.jit import inlined, kernel, share
from synalign.compute.simd import LANES


@inlined
def _offered_weight(
    weights: Float[ndarray, "context distance"], context: int, first: int, size: int
) -> float:
    sums = simd.filled(weights, 0)
    for k in range(first, first + size, LANES):
        sums += simd.load_until(weights, (context, k), first + size, 0)
    return simd.total(sums)


@kernel
def normalize(
    worker: int,
    workers: int,
    log_weights: Float[ndarray, "context distance"],
    weights: Float[ndarray, "context distance"],
    contexts: Int[ndarray, "batch row"],
    origins: Int[ndarray, "batch row"],
    sizes: Int[ndarray, "batch row"],
    log_probs: Float[ndarray, "batch row place"],
) -> None:
    """Write each row's distribution over its places."""
    width = log_probs.shape[2]
    for pair in share(len(sizes), worker, workers):
        for row in range(sizes.shape[1]):
            context, first, size = (
                contexts[pair, row],
                width - 1 - origins[pair, row],
                sizes[pair, row],
            )
            total = _offered_weight(weights, context, first, size)
            log_total = math.log(total) if total > 0 else 0.0
            for k in range(0, width, LANES):
                scores = simd.load_until(log_weights, (context, first + k), first + size, -np.inf)
                simd.store_until(log_probs, (pair, row, k), width, scores - log_total)


@kernel
def count(
    worker: int,
    workers: int,
    weights: Float[ndarray, "context distance"],
    contexts: Int[ndarray, "batch row"],
    origins: Int[ndarray, "batch row"],
    sizes: Int[ndarray, "batch row"],
    chosen: Float[ndarray, "batch row place"],
    counts: Float[ndarray, "worker 2 context distance"],
) -> None:
    """Add up the observed and the predicted choices, in a table for each worker."""
    width = chosen.shape[2]
    for pair in share(len(sizes), worker, workers):
        for row in range(sizes.shape[1]):
            context, first, size = (
                contexts[pair, row],
                width - 1 - origins[pair, row],
                sizes[pair, row],
            )
            end, choices = first + size, simd.filled(chosen, 0)
            for k in range(0, size, LANES):
                observed = simd.load_until(chosen, (pair, row, k), size, 0)
                choices += observed
                at = (worker, 0, context, first + k)
                simd.store_until(counts, at, end, simd.load_until(counts, at, end, 0) + observed)
            made = simd.total(choices)
            if made == 0:
                continue
            rate = made / _offered_weight(weights, context, first, size)
            for k in range(first, end, LANES):
                predicted = simd.load_until(weights, (context, k), end, 0) * rate
                at = (worker, 1, context, k)
                simd.store_until(counts, at, end, simd.load_until(counts, at, end, 0) + predicted)
