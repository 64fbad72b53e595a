"""Inside-outside and Viterbi on a list of edges, which the kernels of sparse charts build.

An edge `(head, a, b, c)` derives the item `head` from three others. The first items are the pair's
weights, and then come some constants. All edges into an item come before any out of it.
"""

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from synalign.kernels.cpu.jit import allocating, inlined

Edges = Int[ndarray, "edge 4"]
_SMALLEST = 1e-290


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
    constants: Float[ndarray, " constant"],
    maximize: bool,
    counts: Float[ndarray, " weight"],
) -> float:
    """Return the goal's value (0 if out of range), and write how often each weight is used.

    That is its expected count, or with `maximize` its count in the best derivation.
    """
    inside, uses = np.zeros(items), np.zeros(items)
    winners = np.zeros(items if maximize else 0, np.int64)
    for item, weight in enumerate(weights):
        inside[item] = weight
    for item, constant in enumerate(constants):
        inside[len(weights) + item] = constant
    for number in range(len(edges)):
        head, a, b, c = edges[number, 0], edges[number, 1], edges[number, 2], edges[number, 3]
        value = inside[a] * inside[b] * inside[c]
        if not maximize:
            inside[head] += value
        elif value > inside[head]:
            inside[head], winners[head] = value, number
    if not _SMALLEST < inside[goal] < np.inf:
        return 0.0

    # Expected uses are handed down in place of outside weights, which could overflow.
    uses[goal] = 1
    for number in range(len(edges) - 1, -1, -1):
        head, a, b, c = edges[number, 0], edges[number, 1], edges[number, 2], edges[number, 3]
        if uses[head] == 0 or (winners[head] != number if maximize else inside[head] < _SMALLEST):
            continue
        part = 1.0 if maximize else inside[a] * inside[b] * inside[c] / inside[head]
        flow = uses[head] * part
        uses[a] += flow
        uses[b] += flow
        uses[c] += flow
    for item in range(len(weights)):
        counts[item] = uses[item]
    return inside[goal]
