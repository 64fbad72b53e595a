"""The word orders that a tree allows: those made by permuting the children of its nodes."""

import heapq
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

from synalign._moved import old_names
from synalign.reorder.orders import Order, ScoredOrder, inverse
from synalign.reorder.syntax import Syntax
from synalign.text.links.sets import Link

# The ranks of a node's children, in their new sequence.
Rotation = tuple[int, ...]
# A node's rotations with their scores, the best first.
ScoredRotations = Sequence[tuple[float, Rotation]]


def rotated(syntax: Syntax, rotations: Mapping[int, Rotation]) -> Order:
    """Return the order of the words when some nodes are rotated."""
    order, stack = [], [0] if syntax.words else []
    while stack:
        node = stack.pop()
        if not (below := syntax.children[node]):
            order.append(syntax.spans[node].start)
        elif node in rotations:
            stack += [below[rank] for rank in reversed(rotations[node])]
        else:
            stack += reversed(below)
    return order


def rotations_of(syntax: Syntax, order: Order) -> dict[int, Rotation] | None:
    """Return the rotation of each branching node, or None if the order tears a node apart."""
    places, rotations = inverse(order), {}
    first = [0] * len(syntax.children)
    for node in reversed(range(len(first))):
        if not (below := syntax.children[node]):
            first[node] = places[syntax.spans[node].start]
            continue
        rotation = tuple(inverse([first[child] for child in below]))
        ordered = [below[rank] for rank in rotation]
        if any(first[a] + len(syntax.spans[a]) != first[b] for a, b in pairwise(ordered)):
            return None
        first[node] = first[ordered[0]]
        if len(below) > 1:
            rotations[node] = rotation
    return rotations


def best_combinations(
    syntax: Syntax, choices: Mapping[int, ScoredRotations], n: int
) -> list[ScoredOrder]:
    """Return the `n` best orders, given that the nodes' scores add up."""
    # Each is minus a score, and the nodes that do not take their best rotation.
    best: list[tuple[float, tuple[tuple[int, int], ...]]] = [(0.0, ())]
    for node, own in choices.items():
        best = heapq.nsmallest(
            n,
            (
                (cost - score, (*changes, (node, rank)) if rank else changes)
                for place, (cost, changes) in enumerate(best, 1)
                # At least place * (rank + 1) combinations are as good as this one.
                for rank, (score, _) in enumerate(own[: n // place])
            ),
        )
    first = {node: own[0][1] for node, own in choices.items()}
    return [
        ScoredOrder(rotated(syntax, first | {a: choices[a][b][1] for a, b in changes}), 0.0 - cost)
        for cost, changes in best
    ]


def target_spans(syntax: Syntax, links: Iterable[Link]) -> list[range]:
    """Return for each node the target words from its first link to its last."""
    spans = [range(0)] * len(syntax.children)

    def widen(node: int, by: range) -> None:
        own = spans[node] or by
        spans[node] = range(min(own.start, by.start), max(own.stop, by.stop))

    for i, j in links:
        widen(syntax.leaves[i], range(j, j + 1))
    for node in range(len(spans) - 1, 0, -1):
        if spans[node]:
            widen(syntax.tree.parents[node], spans[node])
    return spans


def observed_rotation(spans: Sequence[range]) -> Rotation | None:
    """Return the rotation that puts siblings in the order of their target spans.

    There is none if spans overlap, or if fewer than two siblings have links. A sibling without
    links stays before the next one that has some, or else at the end.

    >>> observed_rotation([range(0), range(3, 5), range(1, 2), range(0)])
    (2, 0, 1, 3)
    """
    linked = sorted((span.start, span.stop) for span in spans if span)
    if len(linked) < 2 or any(a[1] > b[0] for a, b in pairwise(linked)):
        return None
    starts, following = [], linked[-1][1]
    for span in reversed(spans):
        following = span.start if span else following
        starts.append(following)
    return tuple(inverse(starts[::-1]))


__getattr__ = old_names(__name__)
