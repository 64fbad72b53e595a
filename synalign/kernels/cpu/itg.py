"""The fused CPU kernel of `ITG`.

`chart[i, j, plane]` is the upper triangular matrix of target spans for the source span `i .. j`.
With K symbols, the first K planes are the inside weights. Plane `(1 + orientation) * K + a` holds
them as a second child: already multiplied by the rules whose first child is `a`.
"""

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.kernels.chart import best_links
from synalign.kernels.cpu import simd
from synalign.kernels.cpu.chart import parse
from synalign.kernels.cpu.jit import inlined, kernel, subroutine
from synalign.kernels.cpu.simd import LANES

Chart = Float[ndarray, "start end plane boundary boundary"]
Matrix = Float[ndarray, "boundary boundary"]
Vector = Float[ndarray, " weight"]
# The padded numbers of source words and of target words, and the number of symbols.
Shape = tuple[int, int, int]


def inside_outside(
    *arrays: Tensor, maximize: bool = False
) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
    """Return the log-partition and the counts, given the fields of a rescaled `ITG`."""
    scores, lengths = arrays[:5], arrays[5:]
    shape = torch.tensor([*scores[0].shape[1:], scores[4].shape[1]])
    return parse(_parse, scores, shape, *lengths, maximize=maximize)


best = best_links(inside_outside)


@inlined
def _leaf(shape: Shape, i: int, j: int, u: int, v: int) -> int:
    """Return the place of a leaf among the weights, or -1 if the bispan is no leaf."""
    sources, targets, _ = shape
    if j - i == 1 and v - u == 1:
        return i * targets + u
    if j - i == 1 and v == u:
        return sources * targets + i
    return sources * targets + sources + u if j == i and v - u == 1 else -1


@inlined
def _rule(shape: Shape, orientation: int, first: int, second: int) -> int:
    """Return the place of a rule among the weights. The root's weights follow as orientation 2."""
    sources, targets, symbols = shape
    return (
        sources * targets + sources + targets + (orientation * symbols + first) * symbols + second
    )


@inlined
def _first_symbols(symbols: int, width: int) -> int:
    """Of three symbols, the last is only for leaves."""
    return symbols - 1 if symbols > 1 and width > 1 else symbols


@subroutine
def _add_product(out: Matrix, left: Matrix, right: Matrix, boundaries: int, maximize: bool) -> None:
    for u in range(boundaries):
        for v in range(u - u % LANES, boundaries, LANES):
            sums = simd.load(out, (u, v))
            for m in range(u, min(v + LANES, boundaries)):
                term = simd.load(right, (m, v)) * left[np.uint64(u), np.uint64(m)]
                sums = simd.maximum(sums, term) if maximize else sums + term
            simd.store(out, (u, v), sums)


@subroutine
def _undo_product(
    outer: Matrix, left: Matrix, right: Matrix, to_left: Matrix, to_right: Matrix, boundaries: int
) -> None:
    for m in range(boundaries):
        for v in range(m - m % LANES, boundaries, LANES):
            row, sums = simd.load(right, (m, v)), simd.load(to_right, (m, v))
            for u in range(np.uint64(m + 1)):
                flow = simd.load(outer, (u, v))
                sums += flow * left[u, np.uint64(m)]
                to_left[u, np.uint64(m)] += simd.total(flow * row)
            simd.store(to_right, (m, v), sums)


@subroutine
def _fill_cell(
    chart: Chart, weights: Vector, shape: Shape, i: int, j: int, boundaries: int, maximize: bool
) -> None:
    symbols, cell = shape[2], chart[i, j]
    inverted = min(1, symbols - 1)
    for k in range(i + 1, j):
        for a in range(_first_symbols(symbols, k - i)):
            _add_product(cell[0], chart[i, k, a], chart[k, j, symbols + a], boundaries, maximize)
            _add_product(
                cell[inverted], chart[k, j, 2 * symbols + a], chart[i, k, a], boundaries, maximize
            )
    # A child without source words has its sibling in this very cell, so these go by size.
    for size in range(boundaries):
        for u in range(boundaries - size):
            v = u + size
            ahead = back = 0.0
            for k in range(i, j + 1, max(j - i, 1)):
                first, second = chart[i, k], chart[k, j]
                for a in range(_first_symbols(symbols, k - i)):
                    for m in range(np.uint64(u), np.uint64(v + 1)):
                        one = first[a, u, m] * second[symbols + a, m, v]
                        other = second[2 * symbols + a, u, m] * first[a, m, v]
                        ahead = max(ahead, one) if maximize else ahead + one
                        back = max(back, other) if maximize else back + other
            leaf = _leaf(shape, i, j, u, v)
            for a, value in (
                (0, ahead),
                (inverted, back),
                (symbols - 1, weights[leaf] * (leaf >= 0)),
            ):
                cell[a, u, v] = max(cell[a, u, v], value) if maximize else cell[a, u, v] + value
            for plane in range(2 * symbols):
                mixed = 0.0
                for b in range(symbols):
                    term = weights[_rule(shape, 0, plane, b)] * cell[b, u, v]
                    mixed = max(mixed, term) if maximize else mixed + term
                cell[symbols + plane, u, v] = mixed


@subroutine
def _undo_cell(
    chart: Chart,
    outer: Chart,
    weights: Vector,
    shape: Shape,
    i: int,
    j: int,
    boundaries: int,
    counts: Vector,
) -> None:
    """Run `_fill_cell` backwards, handing the outside weights on to its parts."""
    symbols, cell, flow = shape[2], chart[i, j], outer[i, j]
    inverted = min(1, symbols - 1)
    for size in range(boundaries - 1, -1, -1):
        for u in range(boundaries - size):
            v = u + size
            for plane in range(2 * symbols):
                for b in range(symbols):
                    rule = _rule(shape, 0, plane, b)
                    through = flow[symbols + plane, u, v] * weights[rule]
                    flow[b, u, v] += through
                    counts[rule] += through * cell[b, u, v]
            leaf = _leaf(shape, i, j, u, v)
            if leaf >= 0:
                counts[leaf] += flow[symbols - 1, u, v] * weights[leaf]
            ahead, back = flow[0, u, v], flow[inverted, u, v]
            for k in range(i, j + 1, max(j - i, 1)):
                first, second, to_first, to_second = (
                    chart[i, k],
                    chart[k, j],
                    outer[i, k],
                    outer[k, j],
                )
                for a in range(_first_symbols(symbols, k - i)):
                    for m in range(np.uint64(u), np.uint64(v + 1)):
                        to_first[a, u, m] += ahead * second[symbols + a, m, v]
                        to_second[symbols + a, m, v] += ahead * first[a, u, m]
                        to_first[a, m, v] += back * second[2 * symbols + a, u, m]
                        to_second[2 * symbols + a, u, m] += back * first[a, m, v]
    for k in range(i + 1, j):
        for a in range(_first_symbols(symbols, k - i)):
            b, c = symbols + a, 2 * symbols + a
            _undo_product(
                flow[0], chart[i, k, a], chart[k, j, b], outer[i, k, a], outer[k, j, b], boundaries
            )
            _undo_product(
                flow[inverted],
                chart[k, j, c],
                chart[i, k, a],
                outer[k, j, c],
                outer[i, k, a],
                boundaries,
            )


@subroutine
def _trace(
    chart: Chart, weights: Vector, shape: Shape, stack: Int[ndarray, "item 5"], counts: Vector
) -> None:
    """Mark the leaves of the best derivation of the item at the bottom of the stack."""
    symbols, height = shape[2], 1
    while height:
        height -= 1
        item = stack[height]
        symbol, i, j, u, v = item[0], item[1], item[2], item[3], item[4]
        leaf = _leaf(shape, i, j, u, v) if symbol == symbols - 1 else -1
        top, split = weights[leaf] * (leaf >= 0), False
        for orientation in range(2):
            for k in range(i, j + 1 if symbol == min(orientation, symbols - 1) else i):
                for m in range(u, v + 1):
                    one, two = ((u, m), (m, v)) if orientation == 0 else ((m, v), (u, m))
                    for a in range(symbols):
                        for b in range(symbols):
                            value = weights[_rule(shape, orientation, a, b)]
                            value *= chart[i, k, a, one[0], one[1]] * chart[k, j, b, two[0], two[1]]
                            if value > top:
                                top, split = value, True
                                _set_item(stack[height], a, i, k, one[0], one[1])
                                _set_item(stack[height + 1], b, k, j, two[0], two[1])
        if split:
            height += 2
        elif leaf >= 0:
            counts[leaf] = 1


@inlined
def _set_item(item: Int[ndarray, " 5"], symbol: int, i: int, j: int, u: int, v: int) -> None:
    item[0], item[1], item[2], item[3], item[4] = symbol, i, j, u, v


@subroutine
def _clear(values: Vector) -> None:
    for place in range(len(values)):
        values[place] = 0


@kernel
def _parse(
    worker: int,
    workers: int,
    weights: Float[ndarray, "batch weight"],
    sizes: Int[ndarray, " 3"],
    source_lengths: Int[ndarray, " batch"],
    target_lengths: Int[ndarray, " batch"],
    maximize: bool,
    totals: Float[ndarray, " batch"],
    counts: Float[ndarray, "batch weight"],
) -> None:
    """Write each pair's total weight and expected counts, or with `maximize` its best leaves."""
    shape, symbols = (sizes[0], sizes[1], sizes[2]), sizes[2]
    stack = np.empty((shape[0] + shape[1] + 2, 5), np.int64)
    most = 0
    for pair in range(worker, len(totals), workers):
        area = (target_lengths[pair] + 1) * (target_lengths[pair] // LANES + 1) * LANES
        most = max(most, (source_lengths[pair] + 1) ** 2 * 3 * symbols * area)
    memory = simd.scratch(2 * most, weights)
    for pair in range(worker, len(totals), workers):
        length, boundaries = source_lengths[pair], target_lengths[pair] + 1
        padded = (target_lengths[pair] // LANES + 1) * LANES
        cell_size = 3 * symbols * boundaries * padded
        both = memory[: 2 * (length + 1) ** 2 * cell_size]
        chart, outer = both.reshape((2, length + 1, length + 1, 3 * symbols, boundaries, padded))
        cells = both.reshape((2, length + 1, length + 1, cell_size))
        for width in range(length + 1):
            for i in range(length + 1 - width):
                for half in range(1 if maximize else 2):
                    _clear(cells[half, i, i + width])
                _fill_cell(chart, weights[pair], shape, i, i + width, boundaries, maximize)

        root, top = _rule(shape, 2, 0, 0), 0.0
        for symbol in range(symbols):
            value = weights[pair, root + symbol] * chart[0, length, symbol, 0, boundaries - 1]
            totals[pair] += value
            if value > top:
                top = value
                _set_item(stack[0], symbol, 0, length, 0, boundaries - 1)
        if top == 0:
            continue
        if maximize:
            _trace(chart, weights[pair], shape, stack, counts[pair])
            continue
        for symbol in range(symbols):
            flow = weights[pair, root + symbol] / totals[pair]
            outer[0, length, symbol, 0, boundaries - 1] = flow
            counts[pair, root + symbol] = flow * chart[0, length, symbol, 0, boundaries - 1]
        for width in range(length, -1, -1):
            for i in range(length + 1 - width):
                _undo_cell(
                    chart, outer, weights[pair], shape, i, i + width, boundaries, counts[pair]
                )
