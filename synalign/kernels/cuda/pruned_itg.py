"""The Triton kernel of `PrunedITG`: one launch parses all pairs. `hypergraph.py` says how."""

from typing import NamedTuple

import triton
import triton.language as tl
from jaxtyping import Float
from torch import Tensor

from synalign.kernels.chart import best_links, pruned_itg_items
from synalign.kernels.cuda.hypergraph import Graph, follow, packed, parse, turn_around
from synalign.kernels.cuda.jit import kernel
from synalign.kernels.cuda.slots import first_slot, run_item, slot_of


def inside_outside(
    *arrays: Tensor, maximize: bool = False
) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
    """Return the log-partition and the counts, given the fields of a rescaled `PrunedITG`."""
    *scores, source_lengths, target_lengths, spans = arrays
    sizes = *scores[0].shape[1:], spans.shape[2]
    shape = packed(spans), source_lengths.int(), target_lengths.int(), *sizes
    return parse(pruned_itg_kernel, scores, pruned_itg_items(*sizes), *shape, maximize=maximize)


best = best_links(inside_outside)


class _Chart(NamedTuple):
    """A pair's beams, its real and its padded lengths, and where each kind of item begins."""

    spans: tl.tensor
    beam: tl.tensor
    sources: tl.tensor
    targets: tl.tensor
    height: tl.tensor
    width: tl.tensor
    rules: tl.tensor
    one: tl.tensor
    either: tl.tensor
    source_runs: tl.tensor
    target_runs: tl.tensor
    slots: tl.tensor


@kernel
def pruned_itg_kernel(
    values: tl.tensor,
    counts: tl.tensor,
    items: tl.tensor,
    maximize: tl.tensor,
    spans: tl.tensor,
    source_lengths: tl.tensor,
    target_lengths: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    beam: tl.tensor,
    lanes: tl.constexpr,
) -> None:
    """The levels are `either`, the runs by length, `beam` for each source width, and the goal."""
    pair = tl.program_id(0).to(tl.int64)
    values, counts = values + pair * items, counts + pair * items
    sources, targets = tl.load(source_lengths + pair), tl.load(target_lengths + pair)
    rules = height * width + height + width
    source_runs = rules + 5
    target_runs = source_runs + (height + 1) * (height + 1)
    chart = _Chart(
        spans + pair * (height * (height + 1) // 2 * beam), beam, sources, targets, height, width,
        rules, rules + 3, rules + 4, source_runs, target_runs,
        target_runs + (width + 1) * (width + 1),
    )  # fmt: skip
    tl.store(values + chart.one, 1.0)
    longest, lane = tl.maximum(sources, targets), tl.arange(0, lanes)
    levels = tl.where(targets > 0, longest + sources * beam + 2, 0)
    step = levels * 0
    while step < 2 * levels:
        tl.debug_barrier()
        graph = Graph(values, counts, step >= levels, maximize != 0)
        if step == levels:
            turn_around(graph, items - 1)
        level = tl.minimum(step, 2 * levels - 1 - step)
        words, slot = (level - longest - 1) // beam + 1, (level - longest - 1) % beam
        if level == 0:
            follow(graph, chart.either, rules + lane, chart.one, chart.one, lane < 2)
        elif level <= longest:
            _runs(graph, chart, source_runs, height * width, sources, level, lane)
            _runs(graph, chart, target_runs, rules - width, targets, level, lane)
        elif level == levels - 1:
            _goal(graph, chart, items - 1, lane)
        elif slot == 0:
            _leaves(graph, chart, words, lane)
            _splits(graph, chart, words, lane)
        else:
            _beside_target_runs(graph, chart, words, slot, lane)
        step += 1


@triton.jit
def _runs(
    graph: Graph,
    chart: _Chart,
    runs: tl.tensor,
    nulls: tl.tensor,
    length: tl.tensor,
    words: tl.tensor,
    start: tl.tensor,
) -> None:
    """All bracketings of a run weigh the same, and their numbers are the Catalan numbers."""
    ratio = (4 * words - 6).to(tl.float64) / words.to(tl.float64)
    ratio = tl.where(graph.maximize | (words == 1), 1.0, ratio)
    done = words * 0
    while done + words <= length:
        here = start + done
        run = run_item(runs, length, here, here + words)
        shorter = tl.where(words > 1, run - 1, chart.one)
        rule = tl.where(words > 1, chart.either, chart.one)
        follow(
            graph, run, shorter, nulls + here + words - 1, rule, ratio * (here + words <= length)
        )
        done += start.shape[0]


@triton.jit
def _leaves(graph: Graph, chart: _Chart, words: tl.tensor, lane: tl.tensor) -> None:
    """A slot as a word pair, or as two runs of singletons, of which either may come first."""
    count, done = (chart.sources - words + 1) * chart.beam, words * 0
    ways = tl.where(graph.maximize, 1, 2)
    while done < count:
        start, slot = (lane + done) // chart.beam, first_slot(chart, 0, words) + lane + done
        span = tl.load(chart.spans + slot, lane + done < count, 0)
        u, v, head = span & 0xFFFF, span >> 16, chart.slots + slot
        if words == 1:
            follow(graph, head, start * chart.width + u, chart.one, chart.one, v == u + 1)
        source_run = run_item(chart.source_runs, chart.sources, start, start + words)
        target_run = run_item(chart.target_runs, chart.targets, u, v)
        follow(graph, head, source_run, target_run, chart.either, ways * (span != 0))
        done += lane.shape[0]


@triton.jit
def _child(
    chart: _Chart, start: tl.tensor, words: tl.tensor, slot: tl.tensor, real: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """Return an item and its target span. The slot after the last is the run of singletons."""
    place, is_run = first_slot(chart, start, words) + slot, slot == chart.beam
    run = run_item(chart.source_runs, chart.sources, start, start + words)
    return tl.where(is_run, run, chart.slots + place), tl.load(
        chart.spans + place, real & ~is_run, 0
    )


@triton.jit
def _splits(graph: Graph, chart: _Chart, words: tl.tensor, lane: tl.tensor) -> None:
    """A lane is a source span, a split of it, and a slot of each child."""
    choices = chart.beam + 1
    count, done = (chart.sources - words + 1) * (words - 1) * choices * choices, words * 0
    while done < count:
        edge = lane + done
        real, cut = edge < count, edge // (choices * choices)
        a, b = edge // choices % choices, edge % choices
        start, split = cut // (words - 1), cut % (words - 1) + 1
        left, left_span = _child(chart, start, split, a, real)
        right, right_span = _child(chart, start + split, words - split, b, real)
        both = (left_span != 0) & (right_span != 0)
        straight = both & (left_span >> 16 == right_span & 0xFFFF)
        inverted = both & (right_span >> 16 == left_span & 0xFFFF)
        beside_run = (a == chart.beam) | (b == chart.beam)
        span = tl.where(beside_run, left_span | right_span, 0)
        span = tl.where(straight, left_span & 0xFFFF | right_span >> 16 << 16, span)
        span = tl.where(inverted, right_span & 0xFFFF | left_span >> 16 << 16, span)
        parent = slot_of(chart, first_slot(chart, start, words), span)
        rule = tl.where(beside_run, chart.either, chart.rules + inverted)
        follow(graph, chart.slots + parent, left, right, rule, parent >= 0)
        done += lane.shape[0]


@triton.jit
def _beside_target_runs(
    graph: Graph, chart: _Chart, words: tl.tensor, slot: tl.tensor, lane: tl.tensor
) -> None:
    """One slot of each source span, from the narrower slots before it."""
    count, done = (chart.sources - words + 1) * slot, words * 0
    while done < count:
        real = lane + done < count
        row, inner = first_slot(chart, (lane + done) // slot, words), (lane + done) % slot
        span, part = (
            tl.load(chart.spans + row + slot, real, 0),
            tl.load(chart.spans + row + inner, real, 0),
        )
        u, v, start, end = span & 0xFFFF, span >> 16, part & 0xFFFF, part >> 16
        run = run_item(
            chart.target_runs,
            chart.targets,
            tl.where(start == u, end, u),
            tl.where(start == u, v, start),
        )
        real = (span != 0) & ((start == u) | (end == v))
        follow(graph, chart.slots + row + slot, chart.slots + row + inner, run, chart.either, real)
        done += lane.shape[0]


@triton.jit
def _goal(graph: Graph, chart: _Chart, goal: tl.tensor, lane: tl.tensor) -> None:
    slot = first_slot(chart, 0, chart.sources) + lane
    is_whole = tl.load(chart.spans + slot, lane < chart.beam, 0) == chart.targets << 16
    follow(graph, goal, chart.slots + slot, chart.rules + 2, chart.one, is_whole)
