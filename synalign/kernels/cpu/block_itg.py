"""The fused CPU kernel of `BlockITG`: it lists the chart's edges as a hypergraph."""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.kernels.blocks import over_whole_leaves
from synalign.kernels.chart import best_links
from synalign.kernels.cpu.chart import parse
from synalign.kernels.cpu.hypergraph import Edges, add_edge, evaluate
from synalign.kernels.cpu.jit import inlined, kernel, subroutine
from synalign.kernels.cpu.slots import Beams, row_of, used_slots

# A slot's items. The inverted nodes are apart until they have their score for size.
_KINDS = 5
_LEAF, _INVERTED, _NOT_STRAIGHT, _NOT_INVERTED, _NODE = range(_KINDS)
_START, _END = 0, 1


@over_whole_leaves
def inside_outside(
    *arrays: Tensor, maximize: bool = False
) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
    """Return the log-partition and the counts, given the fields of a rescaled `BlockITG`."""
    shape = torch.tensor(arrays[0].shape[1:])
    return parse(_parse, arrays[:5], shape, *arrays[5:], maximize=maximize)


best = best_links(inside_outside)


class _Chart(NamedTuple):
    """A pair's beams, its real and its padded lengths, and where each kind of item begins."""

    spans: Beams
    sources: int
    targets: int
    height: int
    width: int
    shapes: int
    splits: int
    inversions: int
    one: int
    source_runs: int
    target_runs: int
    slots: int


class _Index(NamedTuple):
    """What spares the search for a node's children and for their parent.

    The slots of a row that start or end at one boundary make a list: `first` has its head and
    `next` the rest, or -1. `parents` has the slot of each target span in the row at hand, or -1.
    """

    first: Int[ndarray, "source_span boundary 2"]
    next: Int[ndarray, "source_span beam 2"]
    parents: Int[ndarray, "boundary boundary"]


@inlined
def _item(chart: _Chart, row: int, slot: int, kind: int) -> int:
    return chart.slots + (row * chart.spans.shape[1] + slot) * _KINDS + kind


@inlined
def _run(runs: int, length: int, start: int, end: int) -> int:
    return runs + start * (length + 1) + end


@subroutine
def _add_runs(edges: Edges, count: int, runs: int, nulls: int, length: int, one: int) -> int:
    for start in range(length + 1):
        run = _run(runs, length, start, start)
        count = add_edge(edges, count, run, one, one, one)
        for word in range(start, length):
            count, run = add_edge(edges, count, run + 1, run, nulls + word, one), run + 1
    return count


@subroutine
def _add_leaves(edges: Edges, count: int, chart: _Chart, i: int, j: int, slot: int) -> int:
    """A block, and after it unlinked words on both sides."""
    row, longest = row_of(chart.height, i, j), (chart.shapes + 1) // 2
    u, v = chart.spans[row, slot, _START], chart.spans[row, slot, _END]
    for shape in range(chart.shapes):
        rows, columns = (1, shape + 1) if shape < longest else (shape - longest + 2, 1)
        if i + rows <= j and u + columns <= v:
            block = (i * chart.width + u) * chart.shapes + shape
            below = _run(chart.source_runs, chart.sources, i + rows, j)
            beside = _run(chart.target_runs, chart.targets, u + columns, v)
            count = add_edge(edges, count, _item(chart, row, slot, _LEAF), block, below, beside)
    return count


@subroutine
def _add_splits(
    edges: Edges, count: int, chart: _Chart, index: _Index, i: int, k: int, j: int
) -> int:
    """The nodes over the source words `i .. j` whose second child begins at `k`."""
    spans, own = chart.spans, row_of(chart.height, i, j)
    left, right = row_of(chart.height, i, k), row_of(chart.height, k, j)
    for second in range(used_slots(spans, right)):
        for inverted in range(2):
            # The first child's target span ends where the second's starts, or the other way round.
            middle, far = spans[right, second, inverted], spans[right, second, 1 - inverted]
            head = _INVERTED if inverted else _NOT_INVERTED
            tail = _item(chart, right, second, _NOT_INVERTED if inverted else _NOT_STRAIGHT)
            rule = chart.splits + 2 * (k * chart.width + middle) + inverted
            first = index.first[left, middle, 1 - inverted]
            while first >= 0:
                near = spans[left, first, inverted]
                parent = index.parents[min(near, far), max(near, far)]
                if parent >= 0:
                    node, child = _item(chart, own, parent, head), _item(chart, left, first, _NODE)
                    count = add_edge(edges, count, node, child, tail, rule)
                first = index.next[left, first, 1 - inverted]
    return count


@subroutine
def _add_row(edges: Edges, count: int, chart: _Chart, index: _Index, i: int, j: int) -> int:
    """All nodes over the source words `i .. j`."""
    spans, one, row = chart.spans, chart.one, row_of(chart.height, i, j)
    slots = used_slots(spans, row)
    for boundary in range(chart.targets + 1):
        index.first[row, boundary, _START] = index.first[row, boundary, _END] = -1
    for slot in range(slots):
        index.parents[spans[row, slot, _START], spans[row, slot, _END]] = slot
        for side in (_START, _END):
            index.next[row, slot, side] = index.first[row, spans[row, slot, side], side]
            index.first[row, spans[row, slot, side], side] = slot
    for k in range(i + 1, j if slots else i):
        count = _add_splits(edges, count, chart, index, i, k, j)
    for slot in range(slots):
        u, v, item = spans[row, slot, _START], spans[row, slot, _END], _item(chart, row, slot, 0)
        index.parents[u, v] = -1
        count = _add_leaves(edges, count, chart, i, j, slot)
        size = chart.inversions + (j - i - 1) * chart.width + v - u - 1
        count = add_edge(edges, count, item + _NOT_INVERTED, item + _LEAF, one, one)
        count = add_edge(edges, count, item + _NOT_STRAIGHT, item + _LEAF, one, one)
        count = add_edge(edges, count, item + _NOT_STRAIGHT, item + _INVERTED, size, one)
        count = add_edge(edges, count, item + _NODE, item + _NOT_INVERTED, one, one)
        count = add_edge(edges, count, item + _NODE, item + _INVERTED, size, one)
        if j == chart.sources and v == chart.targets:
            above, before = chart.source_runs + i, chart.target_runs + u
            count = add_edge(edges, count, one + 1, item + _NODE, above, before)
    return count


@subroutine
def _build(edges: Edges, chart: _Chart, index: _Index) -> int:
    """Return the number of edges. The goal is the item after `one`."""
    sources, targets, one = chart.sources, chart.targets, chart.one
    target_nulls = chart.splits - chart.width
    count = _add_runs(edges, 0, chart.source_runs, target_nulls - chart.height, sources, one)
    count = _add_runs(edges, count, chart.target_runs, target_nulls, targets, one)
    all_sources, all_targets = chart.source_runs + sources, chart.target_runs + targets
    count = add_edge(edges, count, one + 1, all_sources, all_targets, one)
    for words in range(1, sources + 1):
        for i in range(sources + 1 - words):
            count = _add_row(edges, count, chart, index, i, i + words)
    return count


@kernel
def _parse(
    worker: int,
    workers: int,
    weights: Float[ndarray, "batch weight"],
    shape: Int[ndarray, " 3"],
    source_lengths: Int[ndarray, " batch"],
    target_lengths: Int[ndarray, " batch"],
    spans: Int[ndarray, "batch source_span beam 2"],
    maximize: bool,
    totals: Float[ndarray, " batch"],
    counts: Float[ndarray, "batch weight"],
) -> None:
    """Write each pair's total weight and expected counts, or those of its best derivation."""
    (height, width, shapes), (_, rows, beam, _), one = shape, spans.shape, weights.shape[1]
    edges, constants = np.empty((1 << 16, 4), np.uint32), np.ones(1)
    index = _Index(
        np.empty((rows, width + 1, 2), np.int16),
        np.empty((rows, beam, 2), np.int16),
        np.full((width + 1, width + 1), -1, np.int16),
    )
    for pair in range(worker, len(totals), workers):
        sources, targets = source_lengths[pair], target_lengths[pair]
        target_runs = one + 2 + (sources + 1) ** 2
        chart = _Chart(
            spans[pair], sources, targets, height, width, shapes, one - 3 * height * width,
            one - height * width, one, one + 2, target_runs, target_runs + (targets + 1) ** 2,
        )  # fmt: skip
        while True:
            count = _build(edges, chart, index)
            if count <= len(edges):
                break
            edges = np.empty((2 * count, 4), np.uint32)
        items = _item(chart, row_of(height, 0, sources) + 1, 0, 0)
        totals[pair] = evaluate(
            edges[:count], items, one + 1, weights[pair], constants, maximize, counts[pair]
        )
