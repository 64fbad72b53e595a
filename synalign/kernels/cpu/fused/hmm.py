"""The HMM's E-step by agreement, and its aligning with fertility and the soft union."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from synalign.kernels.cpu import simd
from synalign.kernels.cpu.distances import WEIGHTS, support_weight, widen
from synalign.kernels.cpu.fertility import rivals_of
from synalign.kernels.cpu.forward_backward import (
    EMIT,
    FORWARD,
    LINKS,
    MOVE,
    NULL_COUNTS,
    ONWARD,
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
    turn_over,
)
from synalign.kernels.cpu.fused.pair import (
    Counted,
    Text,
    list_links,
    look_up,
    weigh_nulls,
)
from synalign.kernels.cpu.jit import allocating, inlined, kernel, subroutine
from synalign.kernels.cpu.simd import LANES

Plane = Float[ndarray, "row column"]
_OBSERVED, _PREDICTED = range(2)


class JumpTable(NamedTuple):
    """A direction's contexts are its words', then that of the start, and last that of the stop."""

    log_weights: Float[ndarray, "context distance"]
    columns: Int[ndarray, " 2*width-1"]
    fading: Float[ndarray, " 2*width-1"]


class Decoding(NamedTuple):
    """The options of `Decoder`, and each word's log-fertility."""

    fertility: float
    neighbours: float
    threshold: float
    of_sources: Float[ndarray, "batch source"]
    of_targets: Float[ndarray, "batch target"]


class Aligned(NamedTuple):
    """`grids` is empty, or gets both directions' first posteriors and the mean of their last."""

    log_likelihood: Float[ndarray, "batch direction"]
    links: Bool[ndarray, "batch source target"]
    grids: Float[ndarray, "grid batch source target"]


class _Chains(NamedTuple):
    """A worker's two chains. A context's rows are set up when it is first `met`.

    In double precision, the order of the sums in `tallies` does not reach the tables.
    """

    work: Float[ndarray, "direction plane row column"]
    entries: Int[ndarray, "source target"]
    jumps: JumpTable
    tables: Float[ndarray, "plane context wide"]
    tallies: Float[ndarray, "context kind wide"]
    met: Bool[ndarray, " context"]


@allocating
def _chains(jumps: JumpTable, kinds_of_counts: Any) -> _Chains:
    log_weights, columns, _ = jumps
    side, contexts = side_of_work(len(columns) // 2 + 1), len(log_weights)
    work = simd.scratch(2 * PLANES * side * side, log_weights).reshape((2, PLANES, side, side))
    tables = np.empty((WEIGHTS + 1, contexts, len(columns) + LANES), log_weights.dtype)
    entries, met = np.empty((side, side), np.int32), np.zeros(contexts, np.bool_)
    tallies = np.empty((contexts, kinds_of_counts, len(columns) + LANES))
    return _Chains(work, entries, jumps, tables, tallies, met)


@inlined
def _sizes(text: Text, pair: int, direction: int) -> tuple[int, int]:
    """Return the numbers of generated and of given words."""
    height, width = text.source_lengths[pair], text.target_lengths[pair]
    return (height, width) if direction else (width, height)


@inlined
def _jump_row(
    text: Text, chains: _Chains, pair: int, direction: int, state: int, size: int
) -> tuple[int, int]:
    """Return the context of a state's moves, and their first column. The stop follows the start."""
    words, origin = len(chains.met) // 2 - 2, state
    if state < size:
        word = text.targets[pair, state] if direction else text.sources[pair, state]
        context = word if word < words else 0
    else:
        context, origin = words + state - size, (state - size) * (size - 1)
    return direction * (words + 2) + context, len(chains.jumps.columns) // 2 - origin


@subroutine
def _first_pass(
    text: Text, chains: _Chains, pair: int, log_likelihood: Float[ndarray, "batch direction"]
) -> None:
    """Fill both chains of a pair and run them. The row of moves after the start's is the stop's."""
    look_up(text, pair, chains.entries, chains.work[0, EMIT], chains.work[1, EMIT])
    for direction in range(2):
        work, (length, size) = chains.work[direction], _sizes(text, pair, direction)
        for state in range(size + 2):
            context, first = _jump_row(text, chains, pair, direction, state, size)
            if not chains.met[context]:
                chains.met[context] = True
                log_weights, columns, fading = chains.jumps
                widen(chains.tables, log_weights, columns, fading, context)
                for kind in range(chains.tallies.shape[1]):
                    for k in range(np.uint64(chains.tallies.shape[2])):
                        chains.tallies[context, kind, k] = 0
            total = support_weight(chains.tables, context, first, size)
            scale = 1 / total if total > 0 else 0.0
            for k in range(0, size + 1, LANES):
                moves = simd.load_until(
                    chains.tables, (WEIGHTS, context, first + k), first + size, 0
                )
                simd.store(work, (MOVE, state, k), moves * scale)
        for k in range(0, size + 1, LANES):
            simd.store(work, (ROWS, STOPS, k), simd.load(work, (MOVE, size + 1, k)))
            for t in range(length):
                scores = simd.load_until(work, (EMIT, t, k), size, -np.inf)
                simd.store(work, (EMIT, t, k), simd.exp(scores))
        work[ROWS, STOPS, size] = 1
        prepare_moves(work, size)
        linking = weigh_nulls(text, pair, direction, work[ROWS, STAYS])
        log_likelihood[pair, direction] = linking + forward_backward(work, length, size)


@kernel
def expect(
    worker: int,
    workers: int,
    text: Text,
    counted: Counted,
    negligible: float,
    jumps: JumpTable,
    jump_counts: Float[ndarray, "worker 2 context distance"],
) -> None:
    """Count the product of both directions' posteriors, and each one's jumps."""
    chains = _chains(jumps, np.int64(2))
    columns, tallies = jumps.columns, chains.tallies
    for pair in range(worker, len(text.sources), workers):
        _expect_pair(text, counted, negligible, chains, pair)
    for context in range(len(tallies)):
        for kind in range(2 * chains.met[context]):
            for k in range(np.uint64(len(columns))):
                jump_counts[worker, kind, context, np.uint64(columns[k])] += tallies[
                    context, kind, k
                ]


@subroutine
def _expect_pair(
    text: Text, counted: Counted, negligible: float, chains: _Chains, pair: int
) -> None:
    _first_pass(text, chains, pair, counted.log_likelihood)
    for direction in range(2):
        _count_jumps(text, chains, pair, direction)
        for t in range(_sizes(text, pair, direction)[0]):
            counted.nulls[direction, pair, t] = chains.work[direction, ROWS, NULL_COUNTS, t]
    (height, width), end = _sizes(text, pair, 1), 0
    agreed, reverse = chains.work[1, FORWARD], chains.work[1, LINKS]
    turn_over(chains.work[0, LINKS], width, height, agreed)
    for i in range(height):
        for k in range(0, width, LANES):
            simd.store(agreed, (i, k), simd.load(agreed, (i, k)) * simd.load(reverse, (i, k)))
        end = list_links(counted, pair, end, chains.entries[i], agreed[i], width, negligible)
        counted.ends[pair, i] = end


@subroutine
def _count_jumps(
    text: Text,
    chains: _Chains,
    pair: int,
    direction: int,
) -> None:
    """Count the jumps that were made, and those that the present weights would have made."""
    work, (length, size) = chains.work[direction], _sizes(text, pair, direction)
    work[ROWS, STOP_COUNTS, size] = 0  # The path of nulls alone has no stop.
    for state in range(size + 2):
        context, first = _jump_row(text, chains, pair, direction, state, size)
        sums = simd.filled(work, 0)
        for k in range(0, size, LANES):
            if state <= size:
                observed = move_counts(work, length, state, k)
            else:
                observed = simd.load(work, (ROWS, STOP_COUNTS, k))
            simd.add_to(chains.tallies, (context, _OBSERVED, first + k), observed)
            sums += observed
        made = simd.total(sums)
        for k in range(0, size, LANES):
            predicted = simd.load(work, (MOVE, state, k)) * made
            simd.add_to(chains.tallies, (context, _PREDICTED, first + k), predicted)


@kernel
def align(
    worker: int, workers: int, text: Text, jumps: JumpTable, decoding: Decoding, aligned: Aligned
) -> None:
    """Run both chains, run them again with fertility, and cut the mean of their posteriors."""
    chains = _chains(jumps, np.int64(0))
    for pair in range(worker, len(text.sources), workers):
        _align_pair(text, chains, decoding, aligned, pair)


@subroutine
def _align_pair(
    text: Text, chains: _Chains, decoding: Decoding, aligned: Aligned, pair: int
) -> None:
    weight, gain, threshold, of_sources, of_targets = decoding
    (log_likelihood, links, grids), there, back = aligned, chains.work[0], chains.work[1]
    height, width = _sizes(text, pair, 1)
    _first_pass(text, chains, pair, log_likelihood)
    turn_over(there[LINKS], width, height, back[FORWARD])
    if len(grids):
        _keep(back[FORWARD], height, width, grids[0, pair])
        _keep(back[LINKS], height, width, grids[1, pair])
    if weight:
        _add_fertility(there, back, of_sources[pair, :height], of_targets[pair, :width], weight)
        forward_backward(there, width, height)
        forward_backward(back, height, width)
        turn_over(there[LINKS], width, height, back[FORWARD])
    mean = back[FORWARD]
    for i in range(height):
        for k in range(0, width, LANES):
            both = simd.load(mean, (i, k)) + simd.load(back, (LINKS, i, k))
            simd.store(mean, (i, k), both * 0.5)
    if len(grids):
        _keep(mean, height, width, grids[2, pair])
    _cut(mean, height, width, gain, threshold, links[pair])


@subroutine
def _keep(plane: Plane, height: int, width: int, grid: Float[ndarray, "source target"]) -> None:
    for i in range(height):
        for k in range(0, width, LANES):
            simd.store_until(grid, (i, k), width, simd.load(plane, (i, k)))


@subroutine
def _add_fertility(
    there: Work,
    back: Work,
    of_sources: Float[ndarray, " source"],
    of_targets: Float[ndarray, " target"],
    weight: float,
) -> None:
    """Weigh both chains' links by `fertility_scores`. The forward posteriors are in `back` too."""
    height, width = len(of_sources), len(of_targets)
    factors = there[FORWARD]
    rivals_of(there[LINKS], width, height, there[ONWARD])
    turn_over(there[ONWARD], width, height, factors)
    rivals_of(back[LINKS], height, width, back[ONWARD])
    for k in range(0, width, LANES):
        targets = simd.load_until(of_targets, (k,), width, 0)
        for i in range(height):
            sure = simd.minimum(simd.load(back, (FORWARD, i, k)), simd.load(back, (LINKS, i, k)))
            against = (simd.load(factors, (i, k)) + simd.load(back, (ONWARD, i, k))) * (1 - sure)
            factor = simd.exp((targets + of_sources[i] - against) * weight)
            simd.store(factors, (i, k), factor)
            simd.store(back, (EMIT, i, k), simd.load(back, (EMIT, i, k)) * factor)
    turn_over(factors, height, width, there[ONWARD])
    for j in range(width):
        for k in range(0, height, LANES):
            factor = simd.load(there, (ONWARD, j, k))
            simd.store(there, (EMIT, j, k), simd.load(there, (EMIT, j, k)) * factor)


@subroutine
def _cut(
    mean: Plane,
    height: int,
    width: int,
    gain: float,
    threshold: float,
    links: Bool[ndarray, "source target"],
) -> None:
    """Mark the cells that are over the threshold `with_neighbours`. Few can reach it at all."""
    least = threshold / (1 + gain) * 0.999
    for i in range(height):
        for k in range(0, width, LANES):
            marks = simd.above(simd.load_until(mean, (i, k), width, 0), least)
            while marks:
                j, marks = k + simd.lowest_bit(marks), marks & (marks - 1)
                best = 0.0
                for row, column in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
                    if 0 <= row < height and 0 <= column < width:
                        best = max(best, mean[row, column])
                links[i, j] = mean[i, j] * (1 + gain * best) > threshold
