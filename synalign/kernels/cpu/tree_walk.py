"""The fused CPU kernels of `TreeWalk`.

From each word they climb to the root, and at each ancestor treat the words under each other child
as one block: the walks to them share all steps but the pushes.
"""

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.kernels.cpu import simd
from synalign.kernels.cpu.jit import kernel, share, subroutine
from synalign.kernels.cpu.simd import LANES

_POP, _STOP = 0, 1


def walks(*arrays: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return start, transition and stop, given the trees' six arrays and the steps' three."""
    size, length = arrays[1].shape
    zeros = arrays[-1].new_zeros
    results = zeros(size, length), zeros(size, length, length), zeros(size, length)
    _walks(*arrays, *results)
    return results


def count_steps(children: int, *arrays: Tensor) -> tuple[Tensor, ...]:
    """Return the counts of climb, move and push, given the trees and the counts of the walks."""
    steps = [arrays[-1].new_zeros((*arrays[2].shape, size)) for size in (2, children, children)]
    _count_steps(*arrays, *steps)
    return tuple(steps)


@subroutine
def _list_children(
    parent: Int[ndarray, " node"],
    rank: Int[ndarray, " node"],
    nodes: int,
    children: Int[ndarray, "node rank+1"],
) -> None:
    """Fill each node's row with its children, and end it with 0."""
    for node in range(1, nodes):
        children[parent[node], rank[node]] = node
        children[parent[node], rank[node] + 1] = 0


@kernel
def _walks(
    worker: int,
    workers: int,
    lengths: Int[ndarray, " batch"],
    leaves: Int[ndarray, "batch word"],
    parent: Int[ndarray, "batch node"],
    rank: Int[ndarray, "batch node"],
    first: Int[ndarray, "batch node"],
    end: Int[ndarray, "batch node"],
    climb: Float[ndarray, "batch node 2"],
    move: Float[ndarray, "batch node rank"],
    push: Float[ndarray, "batch node rank"],
    start: Float[ndarray, "batch word"],
    transition: Float[ndarray, "batch word word"],
    stop: Float[ndarray, "batch word"],
) -> None:
    """Sum the steps between all pairs of words."""
    children = np.empty((move.shape[1], move.shape[2] + 1), np.int64)
    from_root = np.zeros(move.shape[1], move.dtype)
    for pair in share(len(lengths), worker, workers):
        nodes = leaves[pair, lengths[pair] - 1] + 1
        _list_children(parent[pair], rank[pair], nodes, children)
        for node in range(1, nodes):
            above = parent[pair, node]
            from_root[node] = from_root[above] + push[pair, above, rank[pair, node]]
        for word in range(lengths[pair]):
            start[pair, word] = from_root[leaves[pair, word]]
        for word in range(lengths[pair]):
            node = leaves[pair, word]
            transition[pair, word, word] = climb[pair, node, _STOP]
            popped = climb[pair, node, _POP]
            while node:
                above = parent[pair, node]
                for place, sibling in enumerate(children[above]):
                    if sibling == 0:
                        break
                    if sibling != node:
                        score = popped + climb[pair, above, _STOP] + move[pair, node, place]
                        last = end[pair, sibling]
                        for k in range(first[pair, sibling], last, LANES):
                            pushed = simd.load_until(start, (pair, k), last, 0) - from_root[sibling]
                            simd.store_until(transition, (pair, word, k), last, pushed + score)
                popped += climb[pair, above, _POP]
                node = above
            stop[pair, word] = popped


@kernel
def _count_steps(
    worker: int,
    workers: int,
    lengths: Int[ndarray, " batch"],
    leaves: Int[ndarray, "batch word"],
    parent: Int[ndarray, "batch node"],
    rank: Int[ndarray, "batch node"],
    first: Int[ndarray, "batch node"],
    end: Int[ndarray, "batch node"],
    start: Float[ndarray, "batch word"],
    transition: Float[ndarray, "batch word word"],
    stop: Float[ndarray, "batch word"],
    climb: Float[ndarray, "batch node 2"],
    move: Float[ndarray, "batch node rank"],
    push: Float[ndarray, "batch node rank"],
) -> None:
    """Share out the count of each walk to its steps."""
    children = np.empty((move.shape[1], move.shape[2] + 1), np.int64)
    arrivals, moved_to = np.empty(move.shape[1]), np.empty(move.shape[1])
    before = np.zeros(start.shape[1] + 1)
    for pair in share(len(lengths), worker, workers):
        length = lengths[pair]
        nodes = leaves[pair, length - 1] + 1
        _list_children(parent[pair], rank[pair], nodes, children)
        for node in range(nodes):
            arrivals[node] = moved_to[node] = 0
        for word in range(length):
            for k in range(np.uint64(length)):
                before[k + np.uint64(1)] = before[k] + transition[pair, word, k]
                arrivals[np.uint64(leaves[pair, k])] += transition[pair, word, k]
            node = leaves[pair, word]
            arrivals[node] += start[pair, word] - transition[pair, word, word]
            climb[pair, node, _STOP] += transition[pair, word, word]
            while True:
                outside = before[first[pair, node]] + (before[length] - before[end[pair, node]])
                climb[pair, node, _POP] += stop[pair, word] + outside
                if node == 0:
                    break
                above = parent[pair, node]
                for place, sibling in enumerate(children[above]):
                    if sibling == 0:
                        break
                    if sibling != node:
                        block = before[end[pair, sibling]] - before[first[pair, sibling]]
                        climb[pair, above, _STOP] += block
                        move[pair, node, place] += block
                        moved_to[sibling] += block
                node = above
        # A walk that arrives at a node, and not by a move, was pushed there from the parent.
        for node in range(nodes - 1, 0, -1):
            pushed = max(arrivals[node] - moved_to[node], 0.0)
            push[pair, parent[pair, node], rank[pair, node]] = pushed
            arrivals[parent[pair, node]] += pushed
