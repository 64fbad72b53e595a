"""The Triton kernel of a pruned `TreeToString`. `hypergraph.py` says how it sweeps.

A node keeps only the slots of its beam, and one more for the empty yield, whose weight is the same
at every place. Its core has a weight for every span, so all nodes share one table for that, and
the downward sweep fills it again. In a table, item 0 stands for all empty spans.
"""

from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl
from jaxtyping import Float
from torch import Tensor

from synalign.kernels.chart import best_links, tree_to_string_items
from synalign.kernels.cuda.hypergraph import (
    Graph,
    credit,
    follow,
    packed,
    parse,
    turn_around,
    value,
    visit,
)
from synalign.kernels.cuda.jit import kernel
from synalign.kernels.orders import orders as list_orders


def inside_outside(
    *arrays: Any, maximize: bool = False
) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
    """Return the log-partition and the counts, given the fields of a rescaled `TreeToString`."""
    *scores, children, word, lengths, cloning, spans = arrays
    (leaves, words), (nodes, width), beam = scores[0].shape[1:], children.shape[1:], spans.shape[2]
    orders = torch.tensor(list_orders(width), dtype=torch.int32).to(word.device, non_blocking=True)
    trees = orders, children.int(), word.int(), lengths.int(), packed(spans)
    sizes = leaves, words, nodes, width, len(orders), beam, 1 + cloning
    derived = tree_to_string_items(nodes, words, beam)
    return parse(tree_to_string_kernel, scores, derived, *trees, *sizes, maximize=maximize)


best = best_links(inside_outside)


class _Chart(NamedTuple):
    """A pair's beams, its real and its padded length, and where each kind of item begins."""

    spans: tl.tensor
    beam: tl.tensor
    length: tl.tensor
    words: tl.tensor
    delete: tl.tensor
    inserted: tl.tensor
    insert: tl.tensor
    clone: tl.tensor
    original: tl.tensor
    one: tl.tensor
    core: tl.tensor
    clones: tl.tensor


@kernel
def tree_to_string_kernel(
    values: tl.tensor,
    counts: tl.tensor,
    items: tl.tensor,
    maximize: tl.tensor,
    orders: tl.tensor,
    children: tl.tensor,
    word: tl.tensor,
    lengths: tl.tensor,
    spans: tl.tensor,
    leaves: tl.tensor,
    words: tl.tensor,
    nodes: tl.tensor,
    width: tl.tensor,
    order_count: tl.tensor,
    beam: tl.tensor,
    passes: tl.tensor,
    lanes: tl.constexpr,
) -> None:
    """A pass has a level for each node, last first, and one for the clones or for the goal."""
    pair = tl.program_id(0).to(tl.int64)
    values, counts = values + pair * items, counts + pair * items
    order = leaves * words + leaves + words
    insert, table = order + nodes * order_count, (words + 1) * (words + 1)
    one = insert + 7 * nodes
    chart = _Chart(
        spans + pair * nodes * beam, beam, tl.load(lengths + pair), words, leaves * words,
        order - words, insert, insert + 3 * nodes, one - nodes, one, one + 1, one + 1 + table,
    )  # fmt: skip
    tl.store(values + one, 1.0)
    levels, lane = passes * (nodes + 1), tl.arange(0, lanes)
    step = levels * 0
    while step < 2 * levels:
        tl.debug_barrier()
        graph = Graph(values, counts, step >= levels, maximize != 0)
        if step == levels:
            turn_around(graph, items - 1)
        level = tl.minimum(step, 2 * levels - 1 - step)
        node, cloning = nodes - 1 - level % (nodes + 1), level > nodes
        slots = chart.clones + table + cloning * nodes * (beam + 1)
        if level == levels - 1:
            _goal(graph, chart, items - 1, slots, lane)
        elif node < 0:
            _clones(graph, chart, slots, nodes, lane)
        else:
            leaf = tl.load(word + pair * nodes + node)
            below = children + (pair * nodes + node) * width
            arity = tl.sum((tl.load(below + lane, lane < width, 0) > 0).to(tl.int32))
            if (leaf >= 0) | (arity > 0):
                family = _Family(leaf, below, arity, orders, width, order + node * order_count)
                _clear_core(graph, chart, lane)
                _core(Graph(values, counts, step < 0, graph.maximize), chart, family, slots, lane)
                _whole(graph, chart, node, slots, cloning, lane)
                if graph.downward:
                    _core(graph, chart, family, slots, lane)
        step += 1


class _Family(NamedTuple):
    """A node's word or children, the table of orders, and the item of its first order."""

    leaf: tl.tensor
    children: tl.tensor
    arity: tl.tensor
    orders: tl.tensor
    width: tl.tensor
    weights: tl.tensor


@triton.jit
def _cell(chart: _Chart, table: tl.tensor, u: tl.tensor, v: tl.tensor) -> tl.tensor:
    return table + (u * (chart.length + 1) + v) * (u < v)


@triton.jit
def _slot(
    chart: _Chart, node: tl.tensor, slot: tl.tensor, real: tl.tensor
) -> tuple[tl.tensor, tl.tensor, tl.tensor]:
    """Return a slot's span, and whether it is in use. Slot 0 is the empty yield."""
    span = tl.load(chart.spans + node * chart.beam + slot - 1, real & (slot > 0), 0)
    return span & 0xFFFF, span >> 16, real & ((span != 0) | (slot == 0))


@triton.jit
def _clear_core(graph: Graph, chart: _Chart, lane: tl.tensor) -> None:
    count, done = (chart.length + 1) * (chart.length + 1), chart.length * 0
    while done < count:
        tl.store(graph.inside + chart.core + done + lane, 0.0, done + lane < count)
        tl.store(graph.counts + chart.core + done + lane, 0.0, done + lane < count)
        done += lane.shape[0]
    tl.debug_barrier()


@triton.jit
def _core(graph: Graph, chart: _Chart, family: _Family, slots: tl.tensor, lane: tl.tensor) -> None:
    """A leaf's translations and its deletion, or each order of a node's children."""
    done = chart.length * 0
    if family.leaf >= 0:
        while done <= chart.length:
            v = done + lane
            tail = tl.where(v > 0, family.leaf * chart.words + v - 1, chart.delete + family.leaf)
            head = _cell(chart, chart.core, tl.maximum(v - 1, 0), v)
            follow(graph, head, tail, chart.one, chart.one, v <= chart.length)
            done += lane.shape[0]
    else:
        # A pair that has no words is there only to be skipped.
        choices = tl.where(chart.length > 0, chart.beam + 1, 1)
        count, order_count, place = done + 1, done + 1, done
        while place < family.arity:
            count, order_count, place = count * choices, order_count * (place + 1), place + 1
        while done < count:
            order = done * 0
            while order < order_count:
                _in_order(graph, chart, family, slots, order, done + lane, done + lane < count)
                order += 1
            done += lane.shape[0]
    tl.debug_barrier()


@triton.jit
def _in_order(
    graph: Graph,
    chart: _Chart,
    family: _Family,
    slots: tl.tensor,
    order: tl.tensor,
    edge: tl.tensor,
    real: tl.tensor,
) -> None:
    """The digits of an edge's number are a slot of each child. Their spans must be adjacent."""
    row, choices = family.orders + order * family.width, chart.beam + 1
    start, end = tl.zeros_like(edge), tl.zeros_like(edge)
    product = value(graph, family.weights + order + start, real)
    digits, place = edge, order * 0
    while place < family.arity:
        child = tl.load(family.children + tl.load(row + place))
        u, v, real = _slot(chart, child, digits % choices, real)
        real &= (v == 0) | (end == 0) | (u == end)
        product = tl.where(
            real, product * value(graph, slots + child * choices + digits % choices, real), 0.0
        )
        start, end = tl.where(end == 0, u, start), tl.maximum(end, v)
        digits, place = digits // choices, place + 1
    flow = visit(graph, _cell(chart, chart.core, start, end), product)
    if graph.downward:
        credit(graph, family.weights + order, flow)
        digits, place = edge, order * 0
        while place < family.arity:
            child = tl.load(family.children + tl.load(row + place))
            credit(graph, slots + child * choices + digits % choices, flow)
            digits, place = digits // choices, place + 1


@triton.jit
def _whole(
    graph: Graph,
    chart: _Chart,
    node: tl.tensor,
    slots: tl.tensor,
    cloning: tl.tensor,
    lane: tl.tensor,
) -> None:
    """A lane is a slot, a clone's side and size, and an inserted word's side. Side 0 is none."""
    cuts = 1 + 2 * chart.length * cloning
    count, done = (chart.beam + 1) * cuts * 3, node * 0
    while done < count:
        edge = done + lane
        slot, cut, insert_side = edge // (3 * cuts), edge // 3 % cuts, edge % 3
        size, clone_side = (cut + 1) // 2, (cut > 0) * (2 - cut % 2)
        u, v, real = _slot(chart, node, slot, edge < count)
        copy = tl.where(clone_side == 1, u, v - size)
        clone = tl.where(cut > 0, _cell(chart, chart.clones, copy, copy + size), chart.one)
        u, v = u + size * (clone_side == 1), v - size * (clone_side == 2)
        inserted = chart.inserted + tl.where(insert_side == 1, u, v - 1)
        inserted = tl.where(insert_side > 0, inserted, chart.one)
        u, v = u + (insert_side == 1), v - (insert_side == 2)
        real &= u <= v
        core = _cell(chart, chart.core, u, v)
        insert_rule, clone_rule = (
            chart.insert + 3 * node + insert_side,
            chart.clone + 3 * node + clone_side,
        )
        grown = (
            value(graph, core, real)
            * value(graph, inserted, real)
            * value(graph, insert_rule, real)
        )
        product = grown * value(graph, clone, real) * value(graph, clone_rule, real)
        flow = visit(graph, slots + node * (chart.beam + 1) + slot, product)
        if graph.downward:
            credit(graph, core, flow)
            credit(graph, inserted, flow)
            credit(graph, insert_rule, flow)
            credit(graph, clone, flow)
            credit(graph, clone_rule, flow)
        done += lane.shape[0]
    tl.debug_barrier()


@triton.jit
def _clones(
    graph: Graph, chart: _Chart, slots: tl.tensor, nodes: tl.tensor, lane: tl.tensor
) -> None:
    count, done = nodes * (chart.beam + 1), nodes * 0
    while done < count:
        node, slot = (done + lane) // (chart.beam + 1), (done + lane) % (chart.beam + 1)
        u, v, _ = _slot(chart, node, slot, done + lane < count)
        head = _cell(chart, chart.clones, u, v)
        follow(graph, head, slots + done + lane, chart.original + node, chart.one, u < v)
        done += lane.shape[0]


@triton.jit
def _goal(graph: Graph, chart: _Chart, goal: tl.tensor, slots: tl.tensor, lane: tl.tensor) -> None:
    u, v, real = _slot(chart, 0, lane, lane <= chart.beam)
    follow(graph, goal, slots + lane, chart.one, chart.one, real & (v - u == chart.length))
