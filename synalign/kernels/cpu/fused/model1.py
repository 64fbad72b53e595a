"""The E-step of Model 1, by agreement and with no diagonal prior."""

import math

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from synalign.kernels.cpu import simd
from synalign.kernels.cpu.forward_backward import side_of_work, turn_over
from synalign.kernels.cpu.fused.pair import (
    Counted,
    Text,
    list_links,
    look_up,
    weigh_nulls,
)
from synalign.kernels.cpu.jit import kernel, subroutine
from synalign.kernels.cpu.simd import LANES

_TURNED = 2


@kernel
def expect(
    worker: int, workers: int, text: Text, counted: Counted, negligible: float, agreement: float
) -> None:
    """Count the product of both directions' posteriors, to the power `agreement`."""
    side = side_of_work(max(text.sources.shape[1], text.targets.shape[1]))
    scores = simd.scratch(3 * side * side, text.null).reshape((3, side, side))
    entries, log_totals = np.empty((side, side), np.int32), np.empty((2, side), text.null.dtype)
    for pair in range(worker, len(text.sources), workers):
        _expect_pair(text, counted, negligible, agreement, pair, scores, entries, log_totals)


@subroutine
def _expect_pair(
    text: Text,
    counted: Counted,
    negligible: float,
    agreement: float,
    pair: int,
    scores: Float[ndarray, "plane row column"],
    entries: Int[ndarray, "source target"],
    log_totals: Float[ndarray, "direction word"],
) -> None:
    height, width = text.source_lengths[pair], text.target_lengths[pair]
    look_up(text, pair, entries, scores[0], scores[1])
    for direction in range(2):
        length, size = (height, width) if direction else (width, height)
        nulls = log_totals[direction]
        log_likelihood = weigh_nulls(text, pair, direction, nulls) - length * math.log(size)
        for t in range(length):
            sums = simd.filled(scores, 0)
            for k in range(0, size, LANES):
                sums += simd.exp(simd.load_until(scores, (direction, t, k), size, -np.inf))
            total = simd.total(sums) + nulls[t] * size
            counted.nulls[direction, pair, t] = nulls[t] * size / total
            log_totals[direction, t] = math.log(total)
            log_likelihood += log_totals[direction, t]
        counted.log_likelihood[pair, direction] = log_likelihood
    turn_over(scores[0], width, height, scores[_TURNED])
    end = 0
    for i in range(height):
        for k in range(0, width, LANES):
            forward = simd.load(scores, (_TURNED, i, k)) - simd.load(log_totals, (0, k))
            reverse = simd.load(scores, (1, i, k)) - log_totals[1, i]
            simd.store(scores, (1, i, k), simd.exp((forward + reverse) * agreement))
        end = list_links(counted, pair, end, entries[i], scores[1, i], width, negligible)
        counted.ends[pair, i] = end
