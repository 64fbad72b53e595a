"""The Triton kernel of `Chain`: one program runs forward-backward on one pair."""

import torch
import triton
import triton.language as tl
from jaxtyping import Float
from torch import Tensor

from synalign.kernels.cuda.builds import block_size


def forward_backward(*arrays: Tensor) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
    """Return the log of the total weight, and the counts, given a chain's weights and steps."""
    *weights, steps = (value.detach().contiguous() for value in arrays)
    size, length, states = weights[0].shape
    counts = [torch.zeros_like(value) for value in weights]
    history, scales = torch.empty_like(weights[0]), weights[0].new_ones(size, length + 1)
    block = block_size(states)
    with torch.cuda.device_of(scales):
        chain_kernel[(size,)](
            *weights, *counts, history, scales, steps, length, states,
            block=block, num_warps=block // 16,
        )  # fmt: skip
    return scales.log().sum(1), counts


@triton.jit(do_not_specialize=["length", "states"])
def chain_kernel(
    emission: tl.tensor,
    null: tl.tensor,
    transition: tl.tensor,
    stop: tl.tensor,
    emission_counts: tl.tensor,
    null_counts: tl.tensor,
    transition_counts: tl.tensor,
    stop_counts: tl.tensor,
    history: tl.tensor,
    scales: tl.tensor,
    steps: tl.tensor,
    length: tl.tensor,
    states: tl.tensor,
    block: tl.constexpr,
) -> None:
    """The last state is "not started". `history` keeps the state weights before each step."""
    pair = tl.program_id(0).to(tl.int64)
    lanes = tl.arange(0, block)
    real = lanes < states
    square = (pair * states + lanes[:, None]) * states + lanes[None, :]
    real_square = real[:, None] & real[None, :]
    moves = tl.load(transition + square, real_square, 0.0)
    last = tl.load(steps + pair)

    forward = (lanes == states - 1).to(moves.dtype)
    t = last * 0
    while t < last:
        step = pair * length + t
        tl.store(history + step * states + lanes, forward, real)
        emit = tl.load(emission + step * states + lanes, real, 0.0)
        forward = tl.sum(forward[:, None] * moves, 0) * emit + forward * tl.load(null + step)
        scale = tl.sum(forward, 0)
        tl.store(scales + step + pair, scale)
        forward = forward / tl.where(scale > 0, scale, 1.0)
        t += 1

    backward = tl.load(stop + pair * states + lanes, real, 0.0)
    total = tl.sum(forward * backward, 0)
    tl.store(scales + pair * (length + 1) + length, total)
    backward = tl.where(total > 0, backward / tl.where(total > 0, total, 1.0), 0.0)
    tl.store(stop_counts + pair * states + lanes, forward * backward, real)

    # Other threads of this program wrote what comes to be read now.
    tl.debug_barrier()
    flow = tl.zeros_like(moves)
    while t > 0:
        t -= 1
        step = pair * length + t
        before = tl.load(history + step * states + lanes, real, 0.0)
        scale, stay = tl.load(scales + step + pair), tl.load(null + step)
        after = backward / tl.where(scale > 0, scale, 1.0)
        onward = tl.load(emission + step * states + lanes, real, 0.0) * after
        arrived = tl.sum(before[:, None] * moves, 0)
        tl.store(emission_counts + step * states + lanes, arrived * onward, real)
        tl.store(null_counts + step, tl.sum(before * after, 0) * stay)
        flow += before[:, None] * onward[None, :]
        backward = tl.sum(moves * onward[None, :], 1) + after * stay
    tl.store(transition_counts + square, flow * moves, real_square)
