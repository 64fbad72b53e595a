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
def _rivals(
    links: Float[ndarray, "generated given"],
    result: Float[ndarray, "generated given"],
) -> None:
    (height, width), zero = links.shape, simd.filled(links, 0)
    for k in range(0, width, LANES):
        total, before, here = zero, zero, simd.load_until(links, (0, k), width, 0)
        for row in range(height):
            total += simd.load_until(links, (row, k), width, 0)
        for row in range(height):
            after = simd.load_until(links, (row + 1, k), width * (row + 1 < height), 0)
            rivals = simd.maximum(total - before - here - after, zero)
            simd.store(result, (row, k), 1 - simd.maximum(1 - rivals, zero))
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
        _rivals(forward[pair], there)
        _rivals(reverse[pair], back)
        for i in range(np.uint64(height)):
            for j in range(np.uint64(width)):
                against = there[j, i] + back[i, j]
                against -= against * min(forward[pair, j, i], reverse[pair, i, j])
                result[pair, i, j] = weight * (source[pair, i] + target[pair, j] - against)
