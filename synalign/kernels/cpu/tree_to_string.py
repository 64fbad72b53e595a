"""The fused CPU kernel of `TreeToString`: it lists the chart's edges as a hypergraph.

A table is a range of items, each with a span of the string. Every operation of the model is a
join of two tables into the one that is being made, which is always the last.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.kernels.chart import best_links
from synalign.kernels.cpu.chart import parse
from synalign.kernels.cpu.hypergraph import Edges, add_edge, evaluate
from synalign.kernels.cpu.jit import inlined, kernel, subroutine
from synalign.kernels.orders import orders as list_orders

Table = tuple[int, int]
_EDGES, _ITEMS = 0, 1
_START, _END, _NEXT = 0, 1, 2
_TRANSLATE, _DELETE, _INSERTED, _ORDER, _INSERT, _CLONE, _ORIGINAL, _ONE = range(8)


def inside_outside(
    *arrays: Any, maximize: bool = False
) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
    """Return the log-partition and the counts, given the fields of a rescaled `TreeToString`."""
    scores, (children, word, lengths, cloning, spans) = arrays[:_ONE], arrays[_ONE:]
    starts = torch.tensor([0, *(score[0].numel() for score in scores)]).cumsum(0)
    orders = torch.tensor(list_orders(children.shape[2]))
    if spans is None:
        spans = torch.zeros((*word.shape, 0, 2), dtype=torch.int16)
    shape = starts, orders, children, word, lengths, spans, cloning
    return parse(_parse, scores, *shape, maximize=maximize)


best = best_links(inside_outside)


class _Graph(NamedTuple):
    edges: Edges
    items: Int[ndarray, "item 3"]
    sizes: Int[ndarray, " 2"]
    latest: Int[ndarray, "boundary boundary"]  # The newest item with each span.
    starting: Int[ndarray, " boundary"]  # Lists of a table's items by their start.
    allowed: Bool[ndarray, "boundary boundary"]


@subroutine
def _join(
    graph: _Graph, first: Table, second: Table, weight: int, opened: int, prune: bool
) -> Table:
    """Add all of `first` followed by `second` to the table begun at `opened`, and return it."""
    edges, items, sizes, latest, starting, allowed = graph
    count, size = sizes[_EDGES], sizes[_ITEMS]
    for b in range(second[0], second[1]):
        items[b, _NEXT], starting[items[b, _START]] = starting[items[b, _START]], b
    for a in range(first[0], first[1]):
        u, b = items[a, _START], starting[items[a, _END]]
        while b >= 0 and count < len(edges):
            v = items[b, _END]
            if not prune or allowed[u, v]:
                if latest[u, v] < opened:
                    latest[u, v], items[size, _START], items[size, _END] = size, u, v
                    size += 1
                count = add_edge(edges, count, latest[u, v], a, b, weight)
            b = items[b, _NEXT]
    for b in range(second[0], second[1]):
        starting[items[b, _START]] = -1
    sizes[_EDGES], sizes[_ITEMS] = count, size
    return opened, size


@inlined
def _beside(
    graph: _Graph, cell: Table, extra: Table, empty: Table, sides: int, prune: bool
) -> Table:
    opened = graph.sizes[_ITEMS]
    _join(graph, cell, empty, sides, opened, prune)
    _join(graph, extra, cell, sides + 1, opened, prune)
    return _join(graph, cell, extra, sides + 2, opened, prune)


@subroutine
def _reorder(
    graph: _Graph,
    children: Int[ndarray, " child"],
    tables: Int[ndarray, "node 2"],
    orders: Int[ndarray, "order child"],
    prefixes: Int[ndarray, "order 2"],
    weights: int,
    empty: Table,
    one: int,
) -> Table:
    arity, choices = 0, 1
    while arity < len(children) and children[arity]:
        arity += 1
        choices *= arity
    for choice in range(choices):
        prefix = empty
        for place in range(arity - 1):
            child = children[orders[choice, place]]
            table = tables[child, 0], tables[child, 1]
            prefix = (
                _join(graph, prefix, table, one, graph.sizes[_ITEMS], False) if place else table
            )
        prefixes[choice, 0], prefixes[choice, 1] = prefix
    opened = graph.sizes[_ITEMS]
    for choice in range(choices):
        child = children[orders[choice, arity - 1]]
        prefix, table = (
            (prefixes[choice, 0], prefixes[choice, 1]),
            (tables[child, 0], tables[child, 1]),
        )
        _join(graph, prefix, table, weights + choice, opened, False)
    return opened, graph.sizes[_ITEMS]


@subroutine
def _build(
    graph: _Graph,
    at: Int[ndarray, " 8"],
    orders: Int[ndarray, "order child"],
    children: Int[ndarray, "node child"],
    word: Int[ndarray, " node"],
    length: int,
    spans: Int[ndarray, "node beam 2"],
    cloning: bool,
    tables: Int[ndarray, "node 2"],
    prefixes: Int[ndarray, "order 2"],
) -> int:
    """Return the goal, or -1. `at` tells where each potential begins among the weights."""
    edges, items, sizes, latest, _, allowed = graph
    one, padded, prune = at[_ONE], at[_ORDER] - at[_INSERTED], spans.shape[1] > 0
    for item in range(at[_DELETE]):
        items[item, _START], items[item, _END] = item % padded, item % padded + 1
    words, empty = (at[_INSERTED], at[_INSERTED] + length), (one + 1, one + length + 2)
    for u in range(length + 1):
        if u < length:
            items[words[0] + u, _START], items[words[0] + u, _END] = u, u + 1
        items[empty[0] + u, _START] = items[empty[0] + u, _END] = u
        add_edge(edges, u, empty[0] + u, one, one, one)
        for v in range(length + 1):
            latest[u, v], allowed[u, v] = -1, u == v
    sizes[_EDGES], sizes[_ITEMS] = length + 1, empty[1]

    clones = empty[0], empty[0]
    for second_pass in range(1 + cloning):
        if second_pass:
            clones = _gather_clones(graph, tables, at[_ORIGINAL], empty)
        for node in range(len(word) - 1, -1, -1):
            opened = tables[node, 0] = tables[node, 1] = sizes[_ITEMS]
            if word[node] >= 0:
                _join(
                    graph,
                    (word[node] * padded, word[node] * padded + length),
                    empty,
                    one,
                    opened,
                    False,
                )
                cell = _join(graph, empty, empty, at[_DELETE] + word[node], opened, False)
            elif children[node, 0]:
                weights = at[_ORDER] + node * len(orders)
                cell = _reorder(
                    graph, children[node], tables, orders, prefixes, weights, empty, one
                )
            else:
                continue
            cell = _beside(graph, cell, words, empty, at[_INSERT] + 3 * node, False)
            for span in spans[node]:
                allowed[span[0], span[1]] = True
            tables[node, 0], tables[node, 1] = _beside(
                graph, cell, clones, empty, at[_CLONE] + 3 * node, prune
            )
            for span in spans[node]:
                allowed[span[0], span[1]] = span[0] == span[1]
    return latest[0, length] if latest[0, length] >= tables[0, 0] else -1


@subroutine
def _gather_clones(
    graph: _Graph, tables: Int[ndarray, "node 2"], weights: int, empty: Table
) -> Table:
    opened = graph.sizes[_ITEMS]
    for node in range(len(tables)):
        for item in range(tables[node, 0], tables[node, 1]):
            u, v = graph.items[item, _START], graph.items[item, _END]
            if u < v:
                _join(
                    graph,
                    (item, item + 1),
                    (empty[0] + v, empty[0] + v + 1),
                    weights + node,
                    opened,
                    False,
                )
    return opened, graph.sizes[_ITEMS]


@kernel
def _parse(
    worker: int,
    workers: int,
    weights: Float[ndarray, "batch weight"],
    at: Int[ndarray, " 8"],
    orders: Int[ndarray, "order child"],
    children: Int[ndarray, "batch node child"],
    word: Int[ndarray, "batch node"],
    lengths: Int[ndarray, " batch"],
    spans: Int[ndarray, "batch node beam 2"],
    cloning: bool,
    maximize: bool,
    totals: Float[ndarray, " batch"],
    counts: Float[ndarray, "batch weight"],
) -> None:
    """Write each pair's total weight and expected counts, or those of its best derivation."""
    boundaries = at[_ORDER] - at[_INSERTED] + 1
    sizes, latest = np.zeros(2, np.int64), np.empty((boundaries, boundaries), np.int64)
    starting, allowed = np.full(boundaries, -1), np.empty((boundaries, boundaries), np.bool_)
    tables, prefixes = np.empty((word.shape[1], 2), np.int64), np.empty((len(orders), 2), np.int64)
    edges, items = np.empty((0, 4), np.uint32), np.empty((0, 3), np.int32)
    one = np.ones(1)
    for pair in range(worker, len(totals), workers):
        while True:
            if sizes[_EDGES] >= len(edges):
                edges = np.empty((max(4 * len(edges), 64 * boundaries), 4), np.uint32)
                items = np.empty((len(edges) + at[_ONE] + 1, 3), np.int32)
            graph = _Graph(edges, items, sizes, latest, starting, allowed)
            goal = _build(
                graph,
                at,
                orders,
                children[pair],
                word[pair],
                lengths[pair],
                spans[pair],
                cloning,
                tables,
                prefixes,
            )
            if sizes[_EDGES] < len(edges):
                break
        if goal >= 0:
            totals[pair] = evaluate(
                edges[: sizes[_EDGES]],
                sizes[_ITEMS],
                goal,
                weights[pair],
                one,
                maximize,
                counts[pair],
            )
