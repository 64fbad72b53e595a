"""The best orders of a few items, given a score for each of them standing before each other."""

import heapq
from collections.abc import Sequence
from itertools import combinations

from synalign._moved import old_names
from synalign.reorder.rotations import Rotation

# `scores[a][b]` counts if a stands anywhere before b.
Precedences = Sequence[Sequence[float]]

# The sets of items that a search keeps at each length. Eight items have no more than this.
_BEAM = 70


def total_score(scores: Precedences, order: Sequence[int]) -> float:
    """Add up the scores of all pairs."""
    return sum(scores[a][b] for a, b in combinations(order, 2))


def best_order(scores: Precedences) -> Rotation:
    """Return the best order. Only items whose preferences form a cycle need a search.

    >>> best_order([[0, 1, 0], [0, 0, 0], [1, 1, 0]])
    (2, 0, 1)
    """
    size = len(scores)
    losses = [0] * size
    for a, b in combinations(range(size), 2):
        losses[b if scores[a][b] >= scores[b][a] else a] += 1
    ranked = sorted(range(size), key=losses.__getitem__)
    start = lost = 0
    for end, item in enumerate(ranked[:], 1):
        lost += losses[item]
        # The items so far have lost only to each other, so they go before all the rest.
        if lost == end * (end - 1) // 2:
            if end - start > 1:
                ranked[start:end] = _search(scores, sorted(ranked[start:end]), 1)[0]
            start = end
    return tuple(ranked)


def best_orders(scores: Precedences, n: int) -> list[tuple[float, Rotation]]:
    """Return up to `n` orders with their scores, of which the first is that of `best_order`."""
    best = best_order(scores)
    others = _search(scores, list(range(len(scores))), n) if n > 1 else []
    scored = [(total_score(scores, one), one) for one in dict.fromkeys([best, *others])]
    # On a wide node, this search may find what the other missed, but both must agree on the first.
    return [one for one in scored if one[0] <= scored[0][0] + 1e-9][:n]


def _search(scores: Precedences, items: list[int], n: int) -> list[Rotation]:
    """Build orders from the left, and keep the `n` best for each set of items still to place.

    An item's regret is what it loses by standing before all that are left. It is never negative,
    which lets orders with different items share a beam.
    """
    regrets = {a: {b: max(scores[b][a] - scores[a][b], 0) for b in items} for a in items}
    states: dict[tuple[int, ...], list[tuple[float, Rotation]]] = {tuple(items): [(0.0, ())]}
    for _ in items:
        steps: dict[tuple[int, ...], list[tuple[float, int, list[tuple[float, Rotation]]]]] = {}
        for left, starts in states.items():
            for place, item in enumerate(left):
                regret = sum(map(regrets[item].__getitem__, left))
                rest = left[:place] + left[place + 1 :]
                steps.setdefault(rest, []).append((regret, item, starts))
        least = {rest: min(cost + own[0][0] for cost, _, own in steps[rest]) for rest in steps}
        states = {
            rest: sorted(
                (cost + regret, (*start, item))
                for regret, item, starts in steps[rest]
                for cost, start in starts
            )[:n]
            for rest in heapq.nsmallest(_BEAM, least, least.__getitem__)
        }
    return [order for _, order in states[()]]


__getattr__ = old_names(__name__)
