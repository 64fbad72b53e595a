"""The fused CPU kernel of `fertility_scores`."""

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from torch import Tensor

from synalign.kernels.cpu import simd
from synalign.kernels.cpu.jit import kernel, share, subroutine
from synalign.kernels.cpu.simd import LANES


def scores(*arguments: Tensor) -> Float[Tensor, "batch source target"]:
    """Return the score of each cell, given both directions, both fertilities and the weight."""
    *arrays, weight = arguments
    result = arrays[1].new_empty(arrays[1].shape)
    _scores(*arrays, float(weight), result)
    return result


@subroutine
def rivals_of(
    links: Float[ndarray, "generated given"],
    height: int,
    width: int,
    result: Float[ndarray, "generated given"],
) -> None:
    """Write the other links of each link's given word, less those right beside it, up to one."""
    zero = simd.filled(links, 0)
    for k in range(0, width, LANES):
        total, before, here = zero, zero, simd.load_until(links, (0, k), width, 0)
        for row in range(height):
            total += simd.load_until(links, (row, k), width, 0)
        for row in range(height):
            after = simd.load_until(links, (row + 1, k), width * (row + 1 < height), 0)
            rivals = simd.maximum(total - before - here - after, zero)
            simd.store(result, (row, k), simd.minimum(rivals, 1))
            before, here = here, after


@kernel
def _scores(
    worker: int,
    workers: int,
    forward: Float[ndarray, "batch target source"],
    reverse: Float[ndarray, "batch source target"],
    source: Float[ndarray, "batch source"],
    target: Float[ndarray, "batch target"],
    weight: float,
    result: Float[ndarray, "batch source target"],
) -> None:
    _, height, width = reverse.shape
    there = np.empty((width, height + LANES), reverse.dtype)
    back = np.empty((height, width + LANES), reverse.dtype)
    for pair in share(len(reverse), worker, workers):
        rivals_of(forward[pair], width, height, there)
        rivals_of(reverse[pair], height, width, back)
        for i in range(np.uint64(height)):
            for j in range(np.uint64(width)):
                against = there[j, i] + back[i, j]
                against -= against * min(forward[pair, j, i], reverse[pair, i, j])
                result[pair, i, j] = weight * (source[pair, i] + target[pair, j] - against)
