"""Forward-backward over one chain, in a work array that stays in the processor's cache.

A chain with `size` positions has `size + 1` states: state `size` means "not started", and its row
of moves is the start distribution. All values are weights, and rows are padded with zeros to whole
vectors. The caller fills MOVE, EMIT and the rows STAYS and STOPS.
"""

import math

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from synalign.kernels.cpu import simd
from synalign.kernels.cpu.jit import inlined, subroutine
from synalign.kernels.cpu.simd import LANES

Work = Float[ndarray, "plane row column"]

# The planes of the work array. FORWARD and ONWARD are free between passes.
MOVE, EMIT, LINKS, ROWS, _MOVE_BACK, FORWARD, ONWARD, PLANES = range(8)
# The rows of the plane ROWS, each with a value for each step or state.
STAYS, STOPS, NULL_COUNTS, STOP_COUNTS, _RESCALES, _BACKWARD = range(6)


@inlined
def side_of_work(longest: int) -> int:
    """Return the rows and the columns that each plane needs."""
    return simd.whole(longest + 2)


@subroutine
def turn_over(
    matrix: Float[ndarray, "row column"],
    rows: int,
    columns: int,
    into: Float[ndarray, "column row"],
) -> None:
    """Transpose part of a plane into another, padded with zeros."""
    for i in range(0, rows, LANES):
        for k in range(0, columns, LANES):
            simd.transpose(matrix, (i, k), rows, into, (k, i))


@subroutine
def prepare_moves(work: Work, size: int) -> None:
    """Call this once MOVE is filled."""
    turn_over(work[MOVE], size + 1, size, work[_MOVE_BACK])


@subroutine
def forward_backward(work: Work, length: int, size: int) -> float:
    """Fill LINKS, NULL_COUNTS and STOP_COUNTS, and return the log of the total weight.

    If that is -inf, all counts are zero.
    """
    log_total = _forward(work, length, size)
    sums = simd.filled(work, 0)
    for i in range(0, size + 1, LANES):
        sums += simd.load(work, (ROWS, STOPS, i)) * simd.load(work, (FORWARD, length, i))
    total = simd.total(sums)
    rescale = 1 / total if total > 0 else 0.0
    for i in range(0, size + 1, LANES):
        after = simd.load(work, (ROWS, STOPS, i)) * rescale
        simd.store(work, (ROWS, _BACKWARD, i), after)
        simd.store(work, (ROWS, STOP_COUNTS, i), after * simd.load(work, (FORWARD, length, i)))
    _backward(work, length, size)
    return log_total + math.log(total)


@inlined
def move_counts(work: Work, length: int, state: int, column: int) -> simd.Vector:
    """After `forward_backward`, return the counts of the moves from a state to some positions."""
    flow = _mix_rows(work, ONWARD, length, column, work[FORWARD, :, state])
    return flow * simd.load(work, (MOVE, state, column))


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
def _forward(work: Work, length: int, size: int) -> float:
    """Fill the normalised state weights before each step, and return the log of the scales."""
    for i in range(0, size + 1, LANES):
        simd.store(work, (FORWARD, 0, i), simd.filled(work, 0))
    work[FORWARD, 0, size] = 1
    log_scale, product = 0.0, 1.0
    for t in range(length):
        sums, stay = simd.filled(work, 0), work[ROWS, STAYS, t]
        for i in range(0, size + 1, LANES):
            arrived = _mix_rows(work, MOVE, size + 1, i, work[FORWARD, t])
            linked = arrived * simd.load(work, (EMIT, t, i))
            held = linked + simd.load(work, (FORWARD, t, i)) * stay
            simd.store(work, (LINKS, t, i), linked)
            simd.store(work, (FORWARD, t + 1, i), held)
            sums += held
        scale = simd.total(sums)
        # A logarithm at each step would take a fifth of the time.
        if 1e-100 < product * scale < 1e100:
            product *= scale
        else:
            log_scale, product = log_scale + math.log(product) + math.log(scale), 1.0
        work[ROWS, _RESCALES, t] = 1 / scale if scale > 0 else 0.0
        for i in range(0, size + 1, LANES):
            held = simd.load(work, (FORWARD, t + 1, i))
            simd.store(work, (FORWARD, t + 1, i), held * work[ROWS, _RESCALES, t])
    return log_scale + math.log(product)


@subroutine
def _backward(work: Work, length: int, size: int) -> None:
    """Turn LINKS into counts, and keep in ONWARD the weight of all that follows each link."""
    for t in range(length - 1, -1, -1):
        stayed, stay = simd.filled(work, 0), work[ROWS, STAYS, t]
        for i in range(0, size + 1, LANES):
            after = simd.load(work, (ROWS, _BACKWARD, i)) * work[ROWS, _RESCALES, t]
            simd.store(work, (LINKS, t, i), simd.load(work, (LINKS, t, i)) * after)
            simd.store(work, (ONWARD, t, i), simd.load(work, (EMIT, t, i)) * after)
            simd.store(work, (ROWS, _BACKWARD, i), after * stay)
            stayed += simd.load(work, (FORWARD, t, i)) * after
        work[ROWS, NULL_COUNTS, t] = simd.total(stayed) * stay
        for i in range(0, size + 1, LANES):
            moved = _mix_rows(work, _MOVE_BACK, size, i, work[ONWARD, t])
            simd.add_to(work, (ROWS, _BACKWARD, i), moved)
