"""The Triton kernel of `ITG`: a launch for each size of bispan, and a program for each bispan."""

import torch
import triton
import triton.language as tl
from jaxtyping import Float
from torch import Tensor

from synalign.kernels.chart import best_links
from synalign.kernels.cuda.jit import kernel

_BLOCK = 16
Chart = Float[
    Tensor, "batch symbol source_boundary source_boundary target_boundary target_boundary"
]


def inside_outside(
    *arrays: Tensor, maximize: bool = False
) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
    """Return the log-partition and the counts, given the fields of a rescaled `ITG`."""
    *scores, source_lengths, target_lengths = arrays
    pair, source_null, target_null, rules, root = (
        one.detach().exp().contiguous() for one in scores
    )
    (size, sources, targets), symbols = pair.shape, root.shape[1]
    inside = pair.new_zeros(size, symbols, sources + 1, sources + 1, targets + 1, targets + 1)
    outside, rule_counts = torch.zeros_like(inside), torch.zeros_like(rules)
    leaves = pair, source_null[:, :, None], target_null[:, None]
    for cells, values in zip(_leaves(inside), leaves, strict=True):
        cells.copy_(values)

    def sweep(sizes: range, downward: bool) -> None:
        for words in sizes:
            grid = size * (sources + 1) * (targets + 1), min(words, sources) + 1
            itg_kernel[grid](
                inside, outside, rules, rule_counts, source_lengths.contiguous(),
                target_lengths.contiguous(), sources + 1, targets + 1, words, symbols=symbols,
                downward=downward, maximize=maximize, block=_BLOCK,
            )  # fmt: skip

    with torch.cuda.device_of(pair):
        sweep(range(2, sources + targets + 1), downward=False)
        pairs = torch.arange(size, device=pair.device)
        whole = inside[pairs, :, 0, source_lengths, 0, target_lengths]
        if maximize:
            winner = (whole * root).argmax(1, keepdim=True)
            root = root * (torch.arange(symbols, device=root.device) == winner)
        total = (whole * root).sum(1, keepdim=True)
        top = (root / total).where(total > 0, 0)
        outside[pairs, :, 0, source_lengths, 0, target_lengths] = top
        sweep(range(sources + targets, 1, -1), downward=True)
    links, sourced, targeted = (a * b for a, b in zip(_leaves(outside), leaves, strict=True))
    return total[:, 0].log(), [links, sourced.sum(2), targeted.sum(1), rule_counts, whole * top]


best = best_links(inside_outside)


def _leaves(chart: Chart) -> list[Float[Tensor, "batch source_start target_start"]]:
    """Return views of the cells of word pairs, source singletons and target singletons."""
    return [
        chart[:, -1].diagonal(height, 1, 2).diagonal(width, 1, 2)
        for height, width in ((1, 1), (1, 0), (0, 1))
    ]


@kernel
def itg_kernel(
    inside: tl.tensor,
    outside: tl.tensor,
    rules: tl.tensor,
    rule_counts: tl.tensor,
    source_lengths: tl.tensor,
    target_lengths: tl.tensor,
    rows: tl.tensor,
    columns: tl.tensor,
    words: tl.tensor,
    symbols: tl.constexpr,
    downward: tl.constexpr,
    maximize: tl.constexpr,
    block: tl.constexpr,
) -> None:
    """Visit all splits (i, j) of the bispan (s, t, u, v), a square tile at a time.

    Upward, their products are the bispan's inside weight. Downward, it hands its outside weight
    on to both children of each. With `maximize`, only the best split counts.
    """
    place = tl.program_id(0).to(tl.int64)
    pair, s, u = place // (rows * columns), place // columns % rows, place % columns
    t = s + tl.program_id(1)
    v = u + words - tl.program_id(1)
    if (t > tl.load(source_lengths + pair)) | (v > tl.load(target_lengths + pair)):
        return
    area = columns.to(tl.int64) * columns
    plane = area * rows * rows
    chart = pair * symbols * plane
    parent = chart + (s * rows + t) * area + u * columns + v
    across, tile = (v - u) // block + 1, place * 0
    while tile < across * ((t - s) // block + 1):
        i = s + tile // across * block + tl.arange(0, block)[:, None]
        j = u + tile % across * block + tl.arange(0, block)[None, :]
        for inverted in tl.static_range(2):
            if inverted:
                first, second = j * columns + v, u * columns + j
                has_empty_child = ((i == s) & (j == v)) | ((i == t) & (j == u))
            else:
                first, second = u * columns + j, j * columns + v
                has_empty_child = ((i == s) & (j == u)) | ((i == t) & (j == v))
            splits = (i <= t) & (j <= v) & ~has_empty_child
            first += chart + (s * rows + i) * area
            second += chart + (i * rows + t) * area
            own = parent + inverted * (symbols > 1) * plane
            for a in tl.static_range(symbols):
                left = tl.load(inside + first + a * plane, splits, 0.0)
                for b in tl.static_range(symbols):
                    right = tl.load(inside + second + b * plane, splits, 0.0)
                    rule = ((pair * 2 + inverted) * symbols + a) * symbols + b
                    weight, used = tl.load(rules + rule), splits
                    if downward:
                        if maximize:
                            used = _best_split(inside + own, outside + own, weight * (left * right))
                        weight *= tl.load(outside + own, volatile=True)
                        tl.atomic_add(outside + first + a * plane, weight * right, used)
                        tl.atomic_add(outside + second + b * plane, weight * left, used)
                        if maximize:
                            tl.debug_barrier()
                            tl.store(outside + own, 0.0, tl.max(used.to(tl.int32)) > 0)
                            tl.debug_barrier()
                        else:
                            tl.atomic_add(rule_counts + rule, weight * tl.sum(left * right))
                    elif maximize:
                        tl.atomic_max(inside + own, tl.max(weight * (left * right)))
                    else:
                        tl.atomic_add(inside + own, weight * tl.sum(left * right))
        tile += 1


@triton.jit
def _best_split(inside: tl.tensor, outside: tl.tensor, products: tl.tensor) -> tl.tensor:
    """Mark the first split that gives a bispan its weight, if the bispan still waits for one."""
    size: tl.constexpr = products.shape[0]
    number = tl.arange(0, size)[:, None] * size + tl.arange(0, size)[None, :]
    best = products == tl.where(tl.load(outside, volatile=True) > 0, tl.load(inside), -1.0)
    return number == tl.min(tl.where(best, number, size * size))
