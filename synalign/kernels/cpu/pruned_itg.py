"""The fused CPU kernel of `PrunedITG`: it lists the chart's edges as a hypergraph."""

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.kernels.chart import best_links
from synalign.kernels.cpu.chart import parse
from synalign.kernels.cpu.hypergraph import Edges, add_edge, evaluate
from synalign.kernels.cpu.jit import kernel, subroutine
from synalign.kernels.cpu.slots import Beams, row_of, used_slots


def inside_outside(
    *arrays: Tensor, maximize: bool = False
) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
    """Return the log-partition and the counts, given the fields of a rescaled `PrunedITG`."""
    shape = torch.tensor(arrays[0].shape[1:])
    return parse(_parse, arrays[:5], shape, *arrays[5:], maximize=maximize)


best = best_links(inside_outside)


@subroutine
def _add_null_runs(
    edges: Edges, count: int, runs: int, nulls: int, length: int, one: int, growth: int
) -> int:
    """Make item `runs + i * (length + 1) + j` the words `i .. j` as singletons.

    All bracketings of a run weigh the same, so one more word multiplies it by a `growth` item.
    """
    for i in range(length):
        item = runs + i * (length + 1) + i + 1
        count = add_edge(edges, count, item, nulls + i, one, one)
        for width in range(1, length - i):
            count = add_edge(
                edges, count, item + width, item + width - 1, nulls + i + width, growth + width
            )
    return count


@subroutine
def _build(
    edges: Edges,
    shape: Int[ndarray, " 2"],
    sources: int,
    targets: int,
    spans: Beams,
    items: Int[ndarray, "boundary boundary"],
) -> tuple[int, int]:
    """Return the numbers of edges and of items, of which the last is the goal."""
    source_nulls = shape[0] * shape[1]
    straight = source_nulls + shape[0] + shape[1]
    inverted, root, one, longest = straight + 1, straight + 2, straight + 3, max(shape[0], shape[1])
    either = one + longest
    source_runs = either + longest
    target_runs = source_runs + (sources + 1) ** 2
    cells, beam = target_runs + (targets + 1) ** 2, spans.shape[1]
    goal = cells + len(spans) * beam

    count = add_edge(edges, 0, either, straight, one, one)
    count = add_edge(edges, count, either, inverted, one, one)
    for width in range(1, longest):
        count = add_edge(edges, count, either + width, either, one + width, one)
    count = _add_null_runs(edges, count, source_runs, source_nulls, sources, one, either)
    count = _add_null_runs(edges, count, target_runs, source_nulls + shape[0], targets, one, either)
    for width in range(1, sources + 1):
        for i in range(sources + 1 - width):
            j = i + width
            own = row_of(shape[0], i, j)
            slots = used_slots(spans, own)
            for slot in range(slots):
                items[spans[own, slot, 0], spans[own, slot, 1]] = cells + own * beam + slot
            for k in range(i + 1, j if slots else i):
                left, right = row_of(shape[0], i, k), row_of(shape[0], k, j)
                before, after = (
                    source_runs + i * (sources + 1) + k,
                    source_runs + k * (sources + 1) + j,
                )
                rights = used_slots(spans, right)
                for b in range(rights):
                    head = items[spans[right, b, 0], spans[right, b, 1]]
                    if head:
                        count = add_edge(
                            edges, count, head, cells + right * beam + b, before, either
                        )
                for a in range(used_slots(spans, left)):
                    u, v, first = spans[left, a, 0], spans[left, a, 1], cells + left * beam + a
                    if items[u, v]:
                        count = add_edge(edges, count, items[u, v], first, after, either)
                    for b in range(rights):
                        start, end, second = (
                            spans[right, b, 0],
                            spans[right, b, 1],
                            cells + right * beam + b,
                        )
                        if v == start and items[u, end]:
                            count = add_edge(edges, count, items[u, end], first, second, straight)
                        if end == u and items[start, v]:
                            count = add_edge(edges, count, items[start, v], first, second, inverted)
            for slot in range(slots):
                u, v, head = spans[own, slot, 0], spans[own, slot, 1], cells + own * beam + slot
                items[u, v] = 0
                if width == 1 and v - u == 1:
                    count = add_edge(edges, count, head, i * shape[1] + u, one, one)
                for _ in range(2):  # Either run may be the first child.
                    run = target_runs + u * (targets + 1) + v
                    count = add_edge(
                        edges, count, head, source_runs + i * (sources + 1) + j, run, either
                    )
                for inner in range(slot):
                    start, end = spans[own, inner, 0], spans[own, inner, 1]
                    if start == u or end == v:
                        run = target_runs + (
                            end * (targets + 1) + v if start == u else u * (targets + 1) + start
                        )
                        count = add_edge(
                            edges, count, head, cells + own * beam + inner, run, either
                        )
                if width == sources and v - u == targets:
                    count = add_edge(edges, count, goal, head, root, one)
    return count, goal + 1


@kernel
def _parse(
    worker: int,
    workers: int,
    weights: Float[ndarray, "batch weight"],
    shape: Int[ndarray, " 2"],
    source_lengths: Int[ndarray, " batch"],
    target_lengths: Int[ndarray, " batch"],
    spans: Int[ndarray, "batch source_span beam 2"],
    maximize: bool,
    totals: Float[ndarray, " batch"],
    counts: Float[ndarray, "batch weight"],
) -> None:
    """Write each pair's total weight and expected counts, or those of its best derivation."""
    edges = np.empty((1 << 12, 4), np.uint32)
    items = np.zeros((shape[1] + 1, shape[1] + 1), np.int64)
    # Ratios of Catalan numbers: the bracketings of w + 1 words over those of w.
    ratios = np.ones(max(shape[0], shape[1]))
    for width in range(1, 0 if maximize else len(ratios)):
        ratios[width] = (4 * width - 2) / (width + 1)
    for pair in range(worker, len(totals), workers):
        while True:
            count, size = _build(
                edges, shape, source_lengths[pair], target_lengths[pair], spans[pair], items
            )
            if count <= len(edges):
                break
            edges = np.empty((2 * count, 4), np.uint32)
        totals[pair] = evaluate(
            edges[:count], size, size - 1, weights[pair], ratios, maximize, counts[pair]
        )
