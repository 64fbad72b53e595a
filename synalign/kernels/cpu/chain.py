"""The fused CPU kernels of `Chain`.

A pair with `size` positions has `size + 1` states: state `size` means "not started", and its row
of the transition matrix is the start distribution. Work arrays are padded with zeros to whole
vectors, and stay in the processor's cache from the forward pass to the counts.
"""

import math

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.kernels.cpu import simd
from synalign.kernels.cpu.choices import row_maximum
from synalign.kernels.cpu.jit import inlined, kernel, share, subroutine
from synalign.kernels.cpu.simd import LANES

# Stands in for -inf where a maximum is subtracted.
_LOWEST = float(np.finfo(np.float32).min)
# The planes of the work array.
_MOVE, _MOVE_BACK, _EMIT, _FORWARD, _LINKED, _BACKWARD, _PLANES = range(7)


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


@inlined
def _mix_rows(
    work: Float[ndarray, "plane row column"],
    plane: int,
    rows: int,
    column: int,
    weights: Float[ndarray, " row"],
) -> simd.Vector:
    """Return the sum over `r` of `weights[r] * work[plane, r, column:]`."""
    # Four sums in flight hide the latency of the multiply-add.
    a = b = c = d = simd.filled(work, 0)
    whole = rows - rows % 4
    for r in range(0, whole, 4):
        a += simd.load(work, (plane, r, column)) * weights[np.uint64(r)]
        b += simd.load(work, (plane, r + 1, column)) * weights[np.uint64(r + 1)]
        c += simd.load(work, (plane, r + 2, column)) * weights[np.uint64(r + 2)]
        d += simd.load(work, (plane, r + 3, column)) * weights[np.uint64(r + 3)]
    for r in range(whole, rows):
        a += simd.load(work, (plane, r, column)) * weights[np.uint64(r)]
    return (a + b) + (c + d)


@subroutine
def _load_moves(
    work: Float[ndarray, "plane row column"],
    start: Float[ndarray, "batch position"],
    transition: Float[ndarray, "batch position position"],
    pair: int,
    size: int,
) -> float:
    """Fill the transition weights and their transpose, and return the shift taken out of them."""
    top = simd.filled(work, _LOWEST)
    for k in range(0, size, LANES):
        top = simd.maximum(top, simd.load_until(start, (pair, k), size, -np.inf))
        for i in range(size):
            top = simd.maximum(top, simd.load_until(transition, (pair, i, k), size, -np.inf))
    shift = simd.largest(top)
    for k in range(0, size + 1, LANES):
        for i in range(size):
            scores = simd.load_until(transition, (pair, i, k), size, -np.inf)
            simd.store(work, (_MOVE, i, k), simd.exp(scores - shift))
            simd.store(work, (_MOVE_BACK, i, k), simd.filled(work, 0))
        scores = simd.load_until(start, (pair, k), size, -np.inf)
        simd.store(work, (_MOVE, size, k), simd.exp(scores - shift))
    for i in range(np.uint64(size + 1)):
        for k in range(np.uint64(size)):
            work[_MOVE_BACK, k, i] = work[_MOVE, i, k]
    return shift


@subroutine
def _forward(
    work: Float[ndarray, "plane row column"],
    stays: Float[ndarray, " step"],
    rescales: Float[ndarray, " step"],
    length: int,
    size: int,
) -> float:
    """Fill the normalised state weights before each step, and return the log of the scales."""
    for i in range(0, size + 1, LANES):
        simd.store(work, (_FORWARD, 0, i), simd.filled(work, 0))
    work[_FORWARD, 0, size] = 1
    log_scale = 0.0
    for t in range(length):
        sums = simd.filled(work, 0)
        for i in range(0, size + 1, LANES):
            arrived = _mix_rows(work, _MOVE, size + 1, i, work[_FORWARD, t])
            linked = arrived * simd.load(work, (_EMIT, t, i))
            held = linked + simd.load(work, (_FORWARD, t, i)) * stays[t]
            simd.store(work, (_LINKED, t, i), linked)
            simd.store(work, (_FORWARD, t + 1, i), held)
            sums += held
        scale = simd.total(sums)
        if scale == 0:
            return -np.inf
        log_scale += math.log(scale)
        rescales[t] = 1 / scale
        for i in range(0, size + 1, LANES):
            simd.store(
                work, (_FORWARD, t + 1, i), simd.load(work, (_FORWARD, t + 1, i)) * rescales[t]
            )
    return log_scale


@subroutine
def _backward(
    work: Float[ndarray, "plane row column"],
    stays: Float[ndarray, " step"],
    rescales: Float[ndarray, " step"],
    length: int,
    size: int,
    pair: int,
    emission_counts: Float[ndarray, "batch step position"],
    null_counts: Float[ndarray, "batch step"],
) -> None:
    """Write the counts of each step, and multiply its emission weights by the backward ones."""
    for t in range(length - 1, -1, -1):
        stayed = simd.filled(work, 0)
        for i in range(0, size + 1, LANES):
            after = simd.load(work, (_BACKWARD, 0, i)) * rescales[t]
            simd.store_until(
                emission_counts, (pair, t, i), size, simd.load(work, (_LINKED, t, i)) * after
            )
            simd.store(work, (_EMIT, t, i), simd.load(work, (_EMIT, t, i)) * after)
            simd.store(work, (_BACKWARD, 0, i), after * stays[t])
            stayed += simd.load(work, (_FORWARD, t, i)) * after
        null_counts[pair, t] = simd.total(stayed) * stays[t]
        for i in range(0, size + 1, LANES):
            moved = _mix_rows(work, _MOVE_BACK, size, i, work[_EMIT, t])
            simd.store(work, (_BACKWARD, 0, i), simd.load(work, (_BACKWARD, 0, i)) + moved)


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
    height = max(emission.shape[1], emission.shape[2]) + 1
    width = (emission.shape[2] // LANES + 1) * LANES
    work = simd.scratch(_PLANES * height * width, emission).reshape((_PLANES, height, width))
    stays, rescales = np.empty(height, emission.dtype), np.empty(height, emission.dtype)
    for pair in share(len(steps), worker, workers):
        length, size = steps[pair], positions[pair]
        move_shift = _load_moves(work, start, transition, pair, size)
        log_total = 0.0
        for t in range(length):
            top = max(null[pair, t], row_maximum(emission, pair, t, size) + move_shift)
            shift = max(top, _LOWEST)
            log_total += shift
            stays[t] = math.exp(null[pair, t] - shift)
            for i in range(0, size + 1, LANES):
                scores = simd.load_until(emission, (pair, t, i), size, -np.inf)
                simd.store(work, (_EMIT, t, i), simd.exp(scores + move_shift - shift))
        log_total += _forward(work, stays, rescales, length, size)
        if log_total > -np.inf:
            log_total += _finish(work, stop, stop_counts, pair, length, size)
        log_partition[pair] = log_total
        if log_total == -np.inf:
            continue

        _backward(work, stays, rescales, length, size, pair, emission_counts, null_counts)
        if len(transition_counts):
            _count_moves(work, length, size, pair, start_counts, transition_counts)


@subroutine
def _count_moves(
    work: Float[ndarray, "plane row column"],
    length: int,
    size: int,
    pair: int,
    start_counts: Float[ndarray, "batch position"],
    transition_counts: Float[ndarray, "batch position position"],
) -> None:
    for i in range(size + 1):
        for k in range(0, size, LANES):
            flow = _mix_rows(work, _EMIT, length, k, work[_FORWARD, :, i])
            flow *= simd.load(work, (_MOVE, i, k))
            if i < size:
                simd.store_until(transition_counts, (pair, i, k), size, flow)
            else:
                simd.store_until(start_counts, (pair, k), size, flow)


@subroutine
def _finish(
    work: Float[ndarray, "plane row column"],
    stop: Float[ndarray, "batch position"],
    stop_counts: Float[ndarray, "batch position"],
    pair: int,
    length: int,
    size: int,
) -> float:
    """Weigh the last states by `stop`, start the backward weights, and return the log sum."""
    shift = 0.0
    for i in range(size):
        shift = max(shift, stop[pair, i])
    for i in range(0, size + 1, LANES):
        scores = simd.load_until(stop, (pair, i), size, -np.inf)
        simd.store(work, (_BACKWARD, 0, i), simd.exp(scores - shift))
    work[_BACKWARD, 0, size] = math.exp(-shift)
    sums = simd.filled(work, 0)
    for i in range(0, size + 1, LANES):
        sums += simd.load(work, (_BACKWARD, 0, i)) * simd.load(work, (_FORWARD, length, i))
    total = simd.total(sums)
    if total == 0:
        return -np.inf
    for i in range(0, size + 1, LANES):
        after = simd.load(work, (_BACKWARD, 0, i)) * (1 / total)
        simd.store(work, (_BACKWARD, 0, i), after)
        simd.store_until(
            stop_counts, (pair, i), size, after * simd.load(work, (_FORWARD, length, i))
        )
    return math.log(total) + shift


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
