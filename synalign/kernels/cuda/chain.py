"""The Triton kernels of `Chain`: one program runs over one pair, with its moves in registers.

A pair with `size` positions has `size + 1` states. State `size` means "not started".
"""

import torch
import triton
import triton.language as tl
from jaxtyping import Float, Int
from torch import Tensor

from synalign.kernels.cuda.builds import block_size
from synalign.kernels.cuda.jit import kernel

# Stands in for -inf where a maximum is subtracted.
_LOWEST = tl.constexpr(-1e30)


def marginals(*arrays: Tensor) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
    """Return the log-partition and the counts, given the fields of `Chain`."""
    size, length, width = arrays[0].shape
    counts = [value.new_zeros(value.shape) for value in arrays[:5]]
    log_partition, history = arrays[0].new_empty(size), arrays[0].new_empty(size, length, width + 2)
    _launch(chain_kernel, *arrays, *counts, log_partition, history)
    return log_partition, counts


def best(*arrays: Tensor) -> Int[Tensor, "batch step"]:
    """Return each step's position on the Viterbi path, and -1 for null."""
    path = arrays[5].new_full(arrays[1].shape, -1, dtype=torch.int64)
    _launch(viterbi_kernel, *arrays, path, path.new_empty(arrays[0].shape, dtype=torch.int16))
    return path


def _launch(program: triton.JITFunction, *arrays: Tensor) -> None:
    size, length, width = arrays[0].shape
    block = block_size(width + 1)
    with torch.cuda.device_of(arrays[0]):
        program[(size,)](
            *(one.contiguous() for one in arrays), length, width, block=block, num_warps=block // 16
        )


@triton.jit
def _moves(
    start: tl.tensor, transition: tl.tensor, size: tl.tensor, width: tl.tensor, lanes: tl.tensor
) -> tl.tensor:
    """Return the scores of the moves, with those of `start` in the row of "not started"."""
    rows, real = lanes[:, None], lanes[None, :] < size
    moves = tl.load(transition + rows * width + lanes[None, :], real & (rows < size), -float("inf"))
    return tl.where(rows == size, tl.load(start + lanes[None, :], real, -float("inf")), moves)


@triton.jit
def _stops(stop: tl.tensor, size: tl.tensor, lanes: tl.tensor) -> tl.tensor:
    return tl.where(lanes == size, 0.0, tl.load(stop + lanes, lanes < size, -float("inf")))


@triton.jit
def _step_weights(
    emission: tl.tensor, null: tl.tensor, move_shift: tl.tensor, real: tl.tensor
) -> tuple[tl.tensor, tl.tensor, tl.tensor]:
    """Return a step's weights, of at most 1, and the log of what was divided out."""
    emit, stay = tl.load(emission, real, -float("inf")) + move_shift, tl.load(null)
    shift = tl.maximum(tl.maximum(tl.max(emit), stay), _LOWEST)
    return tl.exp(emit - shift), tl.exp(stay - shift), shift


@kernel
def chain_kernel(
    emission: tl.tensor,
    null: tl.tensor,
    start: tl.tensor,
    transition: tl.tensor,
    stop: tl.tensor,
    steps: tl.tensor,
    positions: tl.tensor,
    emission_counts: tl.tensor,
    null_counts: tl.tensor,
    start_counts: tl.tensor,
    transition_counts: tl.tensor,
    stop_counts: tl.tensor,
    log_partition: tl.tensor,
    history: tl.tensor,
    length: tl.tensor,
    width: tl.tensor,
    block: tl.constexpr,
) -> None:
    """Forward-backward. `history` keeps the state weights before each step, and then its scale."""
    pair, lanes = tl.program_id(0).to(tl.int64), tl.arange(0, block)
    size, last = tl.load(positions + pair), tl.load(steps + pair)
    real, row = lanes < size, pair * width
    moves = _moves(start + row, transition + row * width, size, width, lanes)
    move_shift = tl.max(moves)
    move_shift = tl.where(move_shift > _LOWEST, move_shift, 0.0)
    moves = tl.exp(moves - move_shift)

    forward = (lanes == size).to(moves.dtype)
    log_total, t = tl.zeros((), tl.float64), last * 0
    while t < last:
        step = pair * length + t
        tl.store(history + step * (width + 2) + lanes, forward, lanes <= size)
        emit, stay, shift = _step_weights(
            emission + step * width + lanes, null + step, move_shift, real
        )
        forward = tl.sum(forward[:, None] * moves, 0) * emit + forward * stay
        scale = tl.sum(forward, 0)
        log_total += tl.log(scale) + shift
        scale = tl.where(scale > 0, scale, 1.0)
        tl.store(history + step * (width + 2) + width + 1, scale)
        forward = forward / scale
        t += 1

    stops = _stops(stop + row, size, lanes)
    backward = tl.exp(stops - tl.max(stops))
    total = tl.sum(forward * backward, 0)
    tl.store(log_partition + pair, log_total + tl.log(total) + tl.max(stops))
    backward = tl.where(total > 0, backward / tl.where(total > 0, total, 1.0), 0.0)
    tl.store(stop_counts + row + lanes, forward * backward, real)

    # Other threads of this program wrote what comes to be read now.
    tl.debug_barrier()
    flow = tl.zeros_like(moves)
    while t > 0:
        t -= 1
        step = pair * length + t
        before = tl.load(history + step * (width + 2) + lanes, lanes <= size, 0.0)
        after = backward / tl.load(history + step * (width + 2) + width + 1)
        emit, stay, _ = _step_weights(
            emission + step * width + lanes, null + step, move_shift, real
        )
        onward = emit * after
        tl.store(
            emission_counts + step * width + lanes,
            tl.sum(before[:, None] * moves, 0) * onward,
            real,
        )
        tl.store(null_counts + step, tl.sum(before * after, 0) * stay)
        flow += before[:, None] * onward[None, :]
        backward = tl.sum(moves * onward[None, :], 1) + after * stay
    flow *= moves
    square = (row + lanes[:, None]) * width + lanes[None, :]
    tl.store(transition_counts + square, flow, real[:, None] & real[None, :])
    tl.store(
        start_counts + row + lanes, tl.sum(tl.where(lanes[:, None] == size, flow, 0.0), 0), real
    )


@kernel
def viterbi_kernel(
    emission: tl.tensor,
    null: tl.tensor,
    start: tl.tensor,
    transition: tl.tensor,
    stop: tl.tensor,
    steps: tl.tensor,
    positions: tl.tensor,
    path: tl.tensor,
    origins: tl.tensor,
    length: tl.tensor,
    width: tl.tensor,
    block: tl.constexpr,
) -> None:
    """`origins` keeps where each step came from to each position, or -1 if it was a null."""
    pair, lanes = tl.program_id(0).to(tl.int64), tl.arange(0, block)
    size, last = tl.load(positions + pair), tl.load(steps + pair)
    moves = _moves(start + pair * width, transition + pair * width * width, size, width, lanes)
    score, t = tl.where(lanes == size, 0.0, -float("inf")).to(moves.dtype), last * 0
    while t < last:
        step = pair * length + t
        arrivals, stayed = score[:, None] + moves, score + tl.load(null + step)
        moved = tl.max(arrivals, 0) + tl.load(emission + step * width + lanes, lanes < size, 0.0)
        origin = tl.where(moved > stayed, tl.argmax(arrivals, 0), -1)
        tl.store(origins + step * width + lanes, origin, lanes < size)
        score = tl.maximum(moved, stayed)
        t += 1

    tl.debug_barrier()
    score += _stops(stop + pair * width, size, lanes)
    state = tl.where(tl.max(score) > -float("inf"), tl.argmax(score, 0), size).to(tl.int32)
    while (t > 0) & (state < size):
        t -= 1
        came_from = tl.load(origins + (pair * length + t) * width + state).to(tl.int32)
        tl.store(path + pair * length + t, state, came_from >= 0)
        state = tl.where(came_from >= 0, came_from, state)
