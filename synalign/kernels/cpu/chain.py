"""The fused CPU kernels of `Chain`."""

import math

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.kernels.cpu import simd
from synalign.kernels.cpu.choices import row_maximum
from synalign.kernels.cpu.forward_backward import (
    EMIT,
    LINKS,
    MOVE,
    NULL_COUNTS,
    PLANES,
    ROWS,
    STAYS,
    STOP_COUNTS,
    STOPS,
    Work,
    forward_backward,
    move_counts,
    prepare_moves,
    side_of_work,
)
from synalign.kernels.cpu.jit import kernel, share, subroutine
from synalign.kernels.cpu.simd import LANES

# Stands in for -inf where a maximum is subtracted.
_LOWEST = float(np.finfo(np.float32).min)


def marginals(
    *arrays: Tensor, count_moves: bool = True
) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
    """Return the log-partition and the counts, given the fields of `Chain`."""
    emission, null, start, transition, stop = arrays[:5]
    counted = emission, null, start, transition if count_moves else transition[:0], stop
    counts = [value.new_zeros(value.shape) for value in counted]
    log_partition = emission.new_empty(len(emission))
    _marginals(*arrays, log_partition, *counts)
    return log_partition, counts


def link_marginals(
    *arrays: Tensor,
) -> tuple[Float[Tensor, " batch"], Float[Tensor, "batch step position"]]:
    """Like `marginals`, but skip the moves, which are a third of the work."""
    log_partition, counts = marginals(*arrays, count_moves=False)
    return log_partition, counts[0]


def best(*arrays: Tensor) -> Int[Tensor, "batch step"]:
    """Return each step's position on the Viterbi path, and -1 for null."""
    path = torch.full(arrays[1].shape, -1)
    _viterbi(*arrays, path)
    return path


@subroutine
def _load_moves(
    work: Work,
    start: Float[ndarray, "batch position"],
    transition: Float[ndarray, "batch position position"],
    pair: int,
    size: int,
) -> float:
    """Fill the weights of the moves, and return the shift taken out of them."""
    top = simd.filled(work, _LOWEST)
    for k in range(0, size, LANES):
        top = simd.maximum(top, simd.load_until(start, (pair, k), size, -np.inf))
        for i in range(size):
            top = simd.maximum(top, simd.load_until(transition, (pair, i, k), size, -np.inf))
    shift = simd.largest(top)
    for k in range(0, size + 1, LANES):
        for i in range(size):
            scores = simd.load_until(transition, (pair, i, k), size, -np.inf)
            simd.store(work, (MOVE, i, k), simd.exp(scores - shift))
        scores = simd.load_until(start, (pair, k), size, -np.inf)
        simd.store(work, (MOVE, size, k), simd.exp(scores - shift))
    prepare_moves(work, size)
    return shift


@subroutine
def _load_stops(work: Work, stop: Float[ndarray, "batch position"], pair: int, size: int) -> float:
    """Do the same for the last states."""
    shift = 0.0
    for i in range(size):
        shift = max(shift, stop[pair, i])
    for i in range(0, size + 1, LANES):
        scores = simd.load_until(stop, (pair, i), size, -np.inf)
        simd.store(work, (ROWS, STOPS, i), simd.exp(scores - shift))
    work[ROWS, STOPS, size] = math.exp(-shift)
    return shift


@kernel
def _marginals(
    worker: int,
    workers: int,
    emission: Float[ndarray, "batch step position"],
    null: Float[ndarray, "batch step"],
    start: Float[ndarray, "batch position"],
    transition: Float[ndarray, "batch position position"],
    stop: Float[ndarray, "batch position"],
    steps: Int[ndarray, " batch"],
    positions: Int[ndarray, " batch"],
    log_partition: Float[ndarray, " batch"],
    emission_counts: Float[ndarray, "batch step position"],
    null_counts: Float[ndarray, "batch step"],
    start_counts: Float[ndarray, "batch position"],
    transition_counts: Float[ndarray, "batch position position"],
    stop_counts: Float[ndarray, "batch position"],
) -> None:
    """Run forward-backward on each pair. Moves are not counted into an empty array."""
    side = side_of_work(max(emission.shape[1], emission.shape[2]))
    work = simd.scratch(PLANES * side * side, emission).reshape((PLANES, side, side))
    for pair in share(len(steps), worker, workers):
        length, size = steps[pair], positions[pair]
        move_shift = _load_moves(work, start, transition, pair, size)
        log_total = _load_stops(work, stop, pair, size)
        for t in range(length):
            top = max(null[pair, t], row_maximum(emission, pair, t, size) + move_shift)
            shift = max(top, _LOWEST)
            log_total += shift
            work[ROWS, STAYS, t] = math.exp(null[pair, t] - shift)
            for i in range(0, size + 1, LANES):
                scores = simd.load_until(emission, (pair, t, i), size, -np.inf)
                simd.store(work, (EMIT, t, i), simd.exp(scores + move_shift - shift))
        log_partition[pair] = log_total + forward_backward(work, length, size)
        for t in range(length):
            null_counts[pair, t] = work[ROWS, NULL_COUNTS, t]
        for k in range(0, size, LANES):
            simd.store_until(stop_counts, (pair, k), size, simd.load(work, (ROWS, STOP_COUNTS, k)))
            for t in range(length):
                simd.store_until(
                    emission_counts, (pair, t, k), size, simd.load(work, (LINKS, t, k))
                )
            if len(transition_counts):
                simd.store_until(start_counts, (pair, k), size, move_counts(work, length, size, k))
                for i in range(size):
                    flow = move_counts(work, length, i, k)
                    simd.store_until(transition_counts, (pair, i, k), size, flow)


@kernel
def _viterbi(
    worker: int,
    workers: int,
    emission: Float[ndarray, "batch step position"],
    null: Float[ndarray, "batch step"],
    start: Float[ndarray, "batch position"],
    transition: Float[ndarray, "batch position position"],
    stop: Float[ndarray, "batch position"],
    steps: Int[ndarray, " batch"],
    positions: Int[ndarray, " batch"],
    path: Int[ndarray, "batch step"],
) -> None:
    """Write the positions of each pair's best path, and leave its null steps alone."""
    width = (emission.shape[2] // LANES + 1) * LANES
    score = np.empty((emission.shape[1] + 1, width), emission.dtype)
    moved = np.empty_like(score)
    for pair in share(len(steps), worker, workers):
        length, size = steps[pair], positions[pair]
        for i in range(width):
            score[0, i] = 0 if i == size else -np.inf
        for t in range(length):
            for k in range(0, size + 1, LANES):
                top = simd.load_until(start, (pair, k), size, -np.inf) + score[t, size]
                for i in range(size):
                    moves = simd.load_until(transition, (pair, i, k), size, -np.inf)
                    top = simd.maximum(top, moves + score[t, i])
                top += simd.load_until(emission, (pair, t, k), size, -np.inf)
                simd.store(moved, (t, k), top)
                stayed = simd.load(score, (t, k)) + null[pair, t]
                simd.store(score, (t + 1, k), simd.maximum(top, stayed))

        # Finding each origin again is cheaper than storing the origins of all states.
        state = _best_origin(score[length], stop[pair], 0.0, size)
        for t in range(length - 1, -1, -1):
            if state < size and moved[t, state] > score[t, state] + null[pair, t]:
                path[pair, t] = state
                state = _best_origin(score[t], transition[pair, :, state], start[pair, state], size)


@subroutine
def _best_origin(
    score: Float[ndarray, " state"],
    onward: Float[ndarray, " position"],
    unstarted: float,
    size: int,
) -> int:
    best, top = size, -np.inf
    for i in range(size):
        if score[i] + onward[i] > top:
            best, top = i, score[i] + onward[i]
    return size if score[size] + unstarted > top else best
