"""The Triton kernel of `Lexicon`: each lane finds one cell's entry by binary search."""

import torch
import triton
import triton.language as tl
from jaxtyping import Float, Int
from torch import Tensor

from synalign.kernels import keys as key_format
from synalign.kernels.cuda.jit import kernel

_LANES = 512
_KEY_BITS, _MISSING = tl.constexpr(key_format.KEY_BITS), tl.constexpr(key_format.MISSING)


def look_up(
    keys: Int[Tensor, " entry"],
    log_probs: Float[Tensor, "entry direction"],
    reserve: Float[Tensor, " word"],
    background: Float[Tensor, " word"],
    source_words: int,
    *sides: Tensor,
) -> tuple[
    Int[Tensor, "batch source target"],
    Float[Tensor, "batch target source"],
    Float[Tensor, "batch source target"],
]:
    """Return each cell's entry and its log-probabilities, given both sides' words and lengths."""
    (size, height), width = sides[0].shape, sides[1].shape[1]
    entries = keys.new_empty(size, height, width)
    forward, reverse = log_probs.new_empty(size, width, height), log_probs.new_empty(entries.shape)
    arrays = (one.contiguous() for one in (keys, log_probs, reserve, background, *sides))
    with torch.cuda.device_of(keys):
        look_up_kernel[size, triton.cdiv(height * width, _LANES)](
            *arrays, entries, forward, reverse, len(keys), source_words, height, width, lanes=_LANES
        )
    return entries, forward, reverse


@kernel
def look_up_kernel(
    keys: tl.tensor,
    log_probs: tl.tensor,
    reserve: tl.tensor,
    background: tl.tensor,
    sources: tl.tensor,
    targets: tl.tensor,
    source_lengths: tl.tensor,
    target_lengths: tl.tensor,
    entries: tl.tensor,
    forward: tl.tensor,
    reverse: tl.tensor,
    key_count: tl.tensor,
    source_words: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    lanes: tl.constexpr,
) -> None:
    """A cell without an entry backs off to word frequencies."""
    pair, cell = tl.program_id(0).to(tl.int64), tl.program_id(1) * lanes + tl.arange(0, lanes)
    i, j, real = cell // width, cell % width, cell < height * width
    source = tl.load(sources + pair * height + i, real, 0).to(tl.int64)
    target = tl.load(targets + pair * width + j, real, 0)
    wanted, row, left = source << _KEY_BITS | target, tl.zeros_like(source), key_count
    while left > 1:
        row += left // 2 * (tl.load(keys + row + left // 2) <= wanted)
        left -= left // 2
    found = tl.load(keys + row) == wanted
    found &= (i < tl.load(source_lengths + pair)) & (j < tl.load(target_lengths + pair))
    target += source_words
    there = tl.load(reserve + source) + tl.load(background + target)
    back = tl.load(reserve + target) + tl.load(background + source)
    first = pair * height * width
    tl.store(entries + first + cell, tl.where(found, row, _MISSING), real)
    tl.store(forward + first + j * height + i, tl.load(log_probs + 2 * row, found, there), real)
    tl.store(reverse + first + cell, tl.load(log_probs + 2 * row + 1, found, back), real)
