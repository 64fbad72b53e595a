"""The Triton kernel of `BlockITG`: one launch parses all pairs. `hypergraph.py` says how."""

from typing import NamedTuple

import triton
import triton.language as tl
from jaxtyping import Float
from torch import Tensor

from synalign.kernels.blocks import over_whole_leaves
from synalign.kernels.chart import best_links, block_itg_items
from synalign.kernels.cuda.hypergraph import Graph, follow, packed, parse, turn_around
from synalign.kernels.cuda.jit import kernel
from synalign.kernels.cuda.slots import first_slot, run_item, slot_of

# A slot's items. The inverted nodes are apart until they have their score for size.
_KINDS = tl.constexpr(4)
_INVERTED, _NOT_STRAIGHT, _NOT_INVERTED, _NODE = map(tl.constexpr, range(4))


@over_whole_leaves
def inside_outside(
    *arrays: Tensor, maximize: bool = False
) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
    """Return the log-partition and the counts, given the fields of a rescaled `BlockITG`."""
    *scores, source_lengths, target_lengths, spans = arrays
    (height, width, shapes), beam = scores[0].shape[1:], spans.shape[2]
    shape = packed(spans), source_lengths.int(), target_lengths.int(), height, width, shapes, beam
    derived = block_itg_items(height, width, beam)
    return parse(block_itg_kernel, scores, derived, *shape, maximize=maximize)


best = best_links(inside_outside)


class _Chart(NamedTuple):
    """A pair's beams, its real and its padded lengths, and where each kind of item begins."""

    spans: tl.tensor
    beam: tl.tensor
    sources: tl.tensor
    targets: tl.tensor
    height: tl.tensor
    width: tl.tensor
    shapes: tl.tensor
    splits: tl.tensor
    inversions: tl.tensor
    one: tl.tensor
    source_runs: tl.tensor
    target_runs: tl.tensor
    slots: tl.tensor
    goal: tl.tensor


@kernel
def block_itg_kernel(
    values: tl.tensor,
    counts: tl.tensor,
    items: tl.tensor,
    maximize: tl.tensor,
    spans: tl.tensor,
    source_lengths: tl.tensor,
    target_lengths: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    shapes: tl.tensor,
    beam: tl.tensor,
    lanes: tl.constexpr,
) -> None:
    """The levels are the runs by length, two for each source width, and the goal."""
    pair = tl.program_id(0).to(tl.int64)
    values, counts = values + pair * items, counts + pair * items
    sources, targets = tl.load(source_lengths + pair), tl.load(target_lengths + pair)
    nulls = height * width * shapes
    splits = nulls + height + width
    one = splits + 3 * height * width
    target_runs = one + 1 + (height + 1) * (height + 1)
    chart = _Chart(
        spans + pair * (height * (height + 1) // 2 * beam), beam, sources, targets, height, width,
        shapes, splits, splits + 2 * height * width, one, one + 1, target_runs,
        target_runs + (width + 1) * (width + 1), items - 1,
    )  # fmt: skip
    tl.store(values + one, 1.0)
    longest, lane = tl.maximum(sources, targets), tl.arange(0, lanes)
    levels = longest + 2 * sources + 2
    step = levels * 0
    while step < 2 * levels:
        tl.debug_barrier()
        graph = Graph(values, counts, step >= levels, maximize != 0)
        if step == levels:
            turn_around(graph, chart.goal)
        level = tl.minimum(step, 2 * levels - 1 - step)
        words = (level - longest + 1) // 2
        if level <= longest:
            _runs(graph, one, chart.source_runs, nulls, sources, level, lane)
            _runs(graph, one, target_runs, nulls + height, targets, level, lane)
        elif level == levels - 1:
            _goal(graph, chart, lane)
        elif (level - longest) % 2 == 1:
            _leaves(graph, chart, words, lane)
            _splits(graph, chart, words, lane)
        else:
            _nodes(graph, chart, words, lane)
        step += 1


@triton.jit
def _item(chart: _Chart, slot: tl.tensor, kind: tl.tensor) -> tl.tensor:
    return chart.slots + slot * _KINDS + kind


@triton.jit
def _runs(
    graph: Graph,
    one: tl.tensor,
    runs: tl.tensor,
    nulls: tl.tensor,
    length: tl.tensor,
    words: tl.tensor,
    lane: tl.tensor,
) -> None:
    """The spans of so many unlinked words."""
    done = words * 0
    while done + words <= length:
        start = lane + done
        run = run_item(runs, length, start, start + words)
        shorter = tl.where(words > 0, run - 1, one)
        last = tl.where(words > 0, nulls + start + words - 1, one)
        follow(graph, run, shorter, last, one, start + words <= length)
        done += lane.shape[0]


@triton.jit
def _leaves(graph: Graph, chart: _Chart, words: tl.tensor, lane: tl.tensor) -> None:
    """A lane is a slot, a block's shape, and one of the two items that a leaf counts as."""
    count, done = (chart.sources - words + 1) * chart.beam * chart.shapes * 2, words * 0
    longest = (chart.shapes + 1) // 2
    while done < count:
        edge = lane + done
        place, shape = edge // 2 // chart.shapes, edge // 2 % chart.shapes
        i, slot = place // chart.beam, first_slot(chart, 0, words) + place
        span = tl.load(chart.spans + slot, edge < count, 0)
        u, v = span & 0xFFFF, span >> 16
        rows, columns = tl.maximum(shape - longest + 2, 1), tl.where(shape < longest, shape + 1, 1)
        follow(
            graph,
            _item(chart, slot, _NOT_STRAIGHT + edge % 2),
            (i * chart.width + u) * chart.shapes + shape,
            run_item(chart.source_runs, chart.sources, i + rows, i + words),
            run_item(chart.target_runs, chart.targets, u + columns, v),
            (rows <= words) & (u + columns <= v),
        )
        done += lane.shape[0]


@triton.jit
def _splits(graph: Graph, chart: _Chart, words: tl.tensor, lane: tl.tensor) -> None:
    """A lane is a source span, a split of it, and a slot of each child."""
    beam = chart.beam
    count, done = (chart.sources - words + 1) * (words - 1) * beam * beam, words * 0
    while done < count:
        edge = lane + done
        real, cut = edge < count, edge // (beam * beam)
        start, split = cut // (words - 1), cut % (words - 1) + 1
        left = first_slot(chart, start, split) + edge // beam % beam
        right = first_slot(chart, start + split, words - split) + edge % beam
        left_span = tl.load(chart.spans + left, real, 0)
        right_span = tl.load(chart.spans + right, real, 0)
        inverted = right_span >> 16 == left_span & 0xFFFF
        first = tl.where(inverted, right_span, left_span)
        second = tl.where(inverted, left_span, right_span)
        meet = (first != 0) & (second != 0) & (first >> 16 == second & 0xFFFF)
        span = tl.where(meet, first & 0xFFFF | second >> 16 << 16, 0)
        parent = slot_of(chart, first_slot(chart, start, words), span)
        follow(
            graph,
            _item(chart, parent, tl.where(inverted, _INVERTED, _NOT_INVERTED)),
            _item(chart, left, _NODE),
            _item(chart, right, _NOT_STRAIGHT + inverted.to(tl.int32)),
            chart.splits + 2 * ((start + split) * chart.width + (first >> 16)) + inverted,
            parent >= 0,
        )
        done += lane.shape[0]


@triton.jit
def _nodes(graph: Graph, chart: _Chart, words: tl.tensor, lane: tl.tensor) -> None:
    """A lane is a slot, and one of the three edges among its own items."""
    count, done = (chart.sources - words + 1) * chart.beam * 3, words * 0
    while done < count:
        slot, kind = first_slot(chart, 0, words) + (lane + done) // 3, (lane + done) % 3
        span = tl.load(chart.spans + slot, lane + done < count, 0)
        size = chart.inversions + (words - 1) * chart.width + (span >> 16) - (span & 0xFFFF) - 1
        head = _item(chart, slot, tl.where(kind == 0, _NOT_STRAIGHT, _NODE))
        tail = _item(chart, slot, tl.where(kind < 2, _INVERTED, _NOT_INVERTED))
        follow(graph, head, tail, tl.where(kind < 2, size, chart.one), chart.one, span != 0)
        done += lane.shape[0]


@triton.jit
def _goal(graph: Graph, chart: _Chart, lane: tl.tensor) -> None:
    """A node that ends both sentences, after unlinked words. The last lane has no node."""
    count, done = chart.sources * chart.beam, chart.sources * 0
    while done <= count:
        i, is_empty = (lane + done) // chart.beam, lane + done == count
        slot = first_slot(chart, i, chart.sources - i) + (lane + done) % chart.beam
        span = tl.load(chart.spans + slot, lane + done < count, 0)
        follow(
            graph,
            chart.goal,
            tl.where(is_empty, chart.one, _item(chart, slot, _NODE)),
            chart.source_runs + i,
            chart.target_runs + tl.where(is_empty, chart.targets, span & 0xFFFF),
            is_empty | ((span != 0) & (span >> 16 == chart.targets)),
        )
        done += lane.shape[0]
