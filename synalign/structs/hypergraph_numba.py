"""Inside-outside and Viterbi on a list of edges, which the kernels of sparse charts build.

An edge `(head, a, b, c)` derives the item `head` from three others. The first items are the pair's
weights, and the one after them has the value 1. All edges into an item come before any out of it.
"""

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from synalign.compute.jit import allocating, inlined

Edges = Int[ndarray, "edge 4"]


@inlined
def add_edge(edges: Edges, count: int, head: int, a: int, b: int, c: int) -> int:
    """Append an edge if there is room, and return the new count either way."""
    if count < len(edges):
        edge = edges[np.uint64(count)]
        edge[0], edge[1], edge[2], edge[3] = head, a, b, c
    return count + 1


@allocating
def evaluate(
    edges: Edges,
    items: int,
    goal: int,
    weights: Float[ndarray, " weight"],
    maximize: bool,
    counts: Float[ndarray, " weight"],
) -> float:
    """Return the goal's value, and write how often each weight is used.

    That is its expected count, or with `maximize` its count in the best derivation.
    """
    inside, outside = np.zeros(items), np.zeros(items)
    winners = np.zeros(items if maximize else 0, np.int64)
    for item, weight in enumerate(weights):
        inside[item] = weight
    inside[len(weights)] = 1
    for number in range(len(edges)):
        head, a, b, c = edges[number, 0], edges[number, 1], edges[number, 2], edges[number, 3]
        value = inside[a] * inside[b] * inside[c]
        if not maximize:
            inside[head] += value
        elif value > inside[head]:
            inside[head], winners[head] = value, number
    if inside[goal] == 0:
        return 0.0

    outside[goal] = 1 if maximize else 1 / inside[goal]
    for number in range(len(edges) - 1, -1, -1):
        head, a, b, c = edges[number, 0], edges[number, 1], edges[number, 2], edges[number, 3]
        flow = outside[head]
        if not maximize:
            outside[a] += flow * inside[b] * inside[c]
            outside[b] += flow * inside[a] * inside[c]
            outside[c] += flow * inside[a] * inside[b]
        elif winners[head] == number:
            outside[a] += flow
            outside[b] += flow
            outside[c] += flow
    for item, weight in enumerate(weights):
        counts[item] = outside[item] if maximize else outside[item] * weight
    return inside[goal]
