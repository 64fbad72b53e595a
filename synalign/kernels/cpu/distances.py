"""The fused CPU kernels of `Distances`.

They widen a context's weights to a column for every distance in the batch, when they first meet it.
"""

import math

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.kernels.cpu import simd
from synalign.kernels.cpu.jit import inlined, kernel, share, subroutine, worker_count
from synalign.kernels.cpu.simd import LANES

# The planes of the widened tables.
_LOG_WEIGHTS, WEIGHTS, _OBSERVED, _PREDICTED = range(4)
Tables = Float[ndarray, "plane context wide"]


def normalize(
    log_weights: Float[Tensor, "context distance"],
    columns: Int[ndarray, " 2*width-1"],
    fading: Float[ndarray, " 2*width-1"],
    contexts: Int[Tensor, "batch row"],
    origins: Int[Tensor, "batch row"],
    sizes: Int[Tensor, "batch row"],
) -> Float[Tensor, "batch row place"]:
    """Return each row's distribution over its places."""
    log_probs = log_weights.new_empty((*origins.shape, (len(columns) + 1) // 2))
    _normalize(log_weights, columns, fading, contexts, origins, sizes, log_probs)
    return log_probs


def count(
    log_weights: Float[Tensor, "context distance"],
    columns: Int[ndarray, " 2*width-1"],
    fading: Float[ndarray, " 2*width-1"],
    contexts: Int[Tensor, "batch row"],
    origins: Int[Tensor, "batch row"],
    sizes: Int[Tensor, "batch row"],
    chosen: Float[Tensor, "batch row place"],
) -> Float[Tensor, "2 context distance"]:
    """Return the observed and the predicted choices."""
    parts = torch.zeros((worker_count(), 2, *log_weights.shape), dtype=torch.float64)
    _count(log_weights, columns, fading, contexts, origins, sizes, chosen, parts)
    return parts.sum(0)


@subroutine
def widen(
    tables: Tables,
    log_weights: Float[ndarray, "context distance"],
    columns: Int[ndarray, " 2*width-1"],
    fading: Float[ndarray, " 2*width-1"],
    context: int,
) -> None:
    """Fill a context's row of each plane."""
    for k in range(np.uint64(len(columns))):
        tables[_LOG_WEIGHTS, context, k] = log_weights[context, columns[k]] - fading[k]
    for k in range(0, len(columns), LANES):
        scores = simd.load_until(tables, (_LOG_WEIGHTS, context, k), len(columns), -np.inf)
        simd.store(tables, (WEIGHTS, context, k), simd.exp(scores))
        for plane in range(_OBSERVED, len(tables)):
            simd.store(tables, (plane, context, k), simd.filled(tables, 0))


@inlined
def support_weight(tables: Tables, context: int, first: int, size: int) -> float:
    """Return the sum of `size` weights from the column `first` on."""
    sums = simd.filled(tables, 0)
    for k in range(first, first + size, LANES):
        sums += simd.load_until(tables, (WEIGHTS, context, k), first + size, 0)
    return simd.total(sums)


@kernel
def _normalize(
    worker: int,
    workers: int,
    log_weights: Float[ndarray, "context distance"],
    columns: Int[ndarray, " 2*width-1"],
    fading: Float[ndarray, " 2*width-1"],
    contexts: Int[ndarray, "batch row"],
    origins: Int[ndarray, "batch row"],
    sizes: Int[ndarray, "batch row"],
    log_probs: Float[ndarray, "batch row place"],
) -> None:
    """Write each row's distribution over its places."""
    width = log_probs.shape[2]
    tables = np.empty((_OBSERVED, len(log_weights), len(columns) + LANES), log_weights.dtype)
    met = np.zeros(len(log_weights), np.bool_)
    for pair in share(len(sizes), worker, workers):
        for row in range(sizes.shape[1]):
            context, size = contexts[pair, row], sizes[pair, row]
            if not met[context]:
                met[context] = True
                widen(tables, log_weights, columns, fading, context)
            first = width - 1 - origins[pair, row]
            total = support_weight(tables, context, first, size)
            log_total = math.log(total) if total > 0 else 0.0
            for k in range(0, width, LANES):
                at = (_LOG_WEIGHTS, context, first + k)
                scores = simd.load_until(tables, at, first + size, -np.inf)
                simd.store_until(log_probs, (pair, row, k), width, scores - log_total)


@kernel
def _count(
    worker: int,
    workers: int,
    log_weights: Float[ndarray, "context distance"],
    columns: Int[ndarray, " 2*width-1"],
    fading: Float[ndarray, " 2*width-1"],
    contexts: Int[ndarray, "batch row"],
    origins: Int[ndarray, "batch row"],
    sizes: Int[ndarray, "batch row"],
    chosen: Float[ndarray, "batch row place"],
    counts: Float[ndarray, "worker 2 context distance"],
) -> None:
    """Add up the observed and the predicted choices, in a table for each worker."""
    width = chosen.shape[2]
    tables = np.empty((_PREDICTED + 1, len(log_weights), len(columns) + LANES), log_weights.dtype)
    met = np.zeros(len(log_weights), np.bool_)
    for pair in share(len(sizes), worker, workers):
        for row in range(sizes.shape[1]):
            context, size = contexts[pair, row], sizes[pair, row]
            if not met[context]:
                met[context] = True
                widen(tables, log_weights, columns, fading, context)
            first, choices = width - 1 - origins[pair, row], simd.filled(chosen, 0)
            # Whole vectors are stored, since a masked store is slow. Their last lanes add zero.
            for k in range(0, size, LANES):
                observed = simd.load_until(chosen, (pair, row, k), size, 0)
                choices += observed
                at = (_OBSERVED, context, first + k)
                simd.store(tables, at, simd.load(tables, at) + observed)
            made = simd.total(choices)
            if made == 0:
                continue
            rate = made / support_weight(tables, context, first, size)
            for k in range(first, first + size, LANES):
                predicted = simd.load_until(tables, (WEIGHTS, context, k), first + size, 0) * rate
                at = (_PREDICTED, context, k)
                simd.store(tables, at, simd.load(tables, at) + predicted)
    for context in range(len(met)):
        for k in range(np.uint64(len(columns) * met[context])):
            counts[worker, 0, context, columns[k]] += tables[_OBSERVED, context, k]
            counts[worker, 1, context, columns[k]] += tables[_PREDICTED, context, k]
