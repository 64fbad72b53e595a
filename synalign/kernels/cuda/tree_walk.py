"""The Triton kernel of `TreeWalk`: each lane follows the walk between two words.

The word after a sentence's padding stands for its outside, where the first walk starts and the
last one ends.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from synalign.kernels.cuda.jit import kernel

_LANES = 256


def walks(*arrays: Tensor) -> tuple[Tensor, ...]:
    """Return start, transition and stop, given the trees' six arrays and the steps' three."""
    size, length = arrays[1].shape
    results = [arrays[-1].new_zeros(size, *[length] * axes) for axes in (1, 2, 1)]
    _launch(*arrays, *results, counting=False)
    return tuple(results)


def count_steps(children: int, *arrays: Tensor) -> tuple[Tensor, ...]:
    """Return the counts of climb, move and push, given the trees and the counts of the walks."""
    steps = [arrays[-1].new_zeros((*arrays[2].shape, size)) for size in (2, children, children)]
    _launch(*arrays[:6], *steps, *arrays[6:], counting=True)
    return tuple(steps)


def _launch(*arrays: Tensor, counting: bool) -> None:
    (size, length), (nodes, children) = arrays[1].shape, arrays[7].shape[1:]
    with torch.cuda.device_of(arrays[0]):
        tree_walk_kernel[size, triton.cdiv((length + 1) ** 2, _LANES)](
            *(one.contiguous() for one in arrays), length, nodes, children,
            counting=counting, lanes=_LANES,
        )  # fmt: skip


@triton.jit
def _take(walk: tl.tensor, step: tl.tensor, real: tl.tensor, counting: tl.constexpr) -> tl.tensor:
    """Add a step's score to the walk, or the walk's count to the step."""
    if counting:
        tl.atomic_add(step, walk, real, sem="relaxed")
    else:
        walk += tl.load(step, real, 0.0)
    return walk


@triton.jit
def _covers(first: tl.tensor, end: tl.tensor, node: tl.tensor, word: tl.tensor) -> tl.tensor:
    return (tl.load(first + node) <= word) & (word < tl.load(end + node))


@kernel
def tree_walk_kernel(
    lengths: tl.tensor,
    leaves: tl.tensor,
    parent: tl.tensor,
    rank: tl.tensor,
    first: tl.tensor,
    end: tl.tensor,
    climb: tl.tensor,
    move: tl.tensor,
    push: tl.tensor,
    start: tl.tensor,
    transition: tl.tensor,
    stop: tl.tensor,
    length: tl.tensor,
    nodes: tl.tensor,
    children: tl.tensor,
    counting: tl.constexpr,
    lanes: tl.constexpr,
) -> None:
    """Climb from word `i` to an ancestor of word `k`, and then from `k` to just below that."""
    pair, lane = tl.program_id(0).to(tl.int64), tl.program_id(1) * lanes + tl.arange(0, lanes)
    i, k, size, root = (
        lane // (length + 1),
        lane % (length + 1),
        tl.load(lengths + pair),
        pair * nodes,
    )
    real = ((i < size) & ((k < size) | (k == length))) | ((i == length) & (k < size))
    place = tl.where(
        k == length, stop + pair * length + i, transition + (pair * length + i) * length + k
    )
    place = tl.where(i == length, start + pair * length + k, place)
    walk = tl.load(place, real, 0.0)

    node = root + tl.load(leaves + pair * length + i, real & (i < size), 0)
    left, active = node, real & (i < size) & (i != k)
    while tl.max(active.to(tl.int32)) > 0:
        walk = _take(walk, climb + 2 * node, active, counting)
        active &= node != root
        left, node = (
            tl.where(active, node, left),
            tl.where(active, root + tl.load(parent + node), node),
        )
        active &= ~_covers(first, end, node, k)
    between = (i < size) & (k < size)
    walk = _take(walk, climb + 2 * node + 1, between, counting)

    right = root + tl.load(leaves + pair * length + k, real & (k < size), 0)
    active = (right != root) & (i != k)
    while tl.max(active.to(tl.int32)) > 0:
        above = root + tl.load(parent + right)
        active &= ~_covers(first, end, above, i)
        walk = _take(walk, push + above * children + tl.load(rank + right), active, counting)
        right = tl.where(active, above, right)
        active &= right != root
    walk = _take(walk, move + left * children + tl.load(rank + right), between & (i != k), counting)
    if not counting:
        tl.store(place, walk, real)
