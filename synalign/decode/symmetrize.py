"""The heuristics of Koehn et al. (2003) that merge two directions' link sets. No torch."""

import heapq
from collections.abc import Callable, Set
from functools import partial

from synalign.text.links.sets import Link

_NEIGHBOURS = ((-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))


def _grow(
    forward: Set[Link], reverse: Set[Link], final: Callable[[tuple[bool, bool]], bool] | None
) -> set[Link]:
    """Grow the intersection into the union. `final` then judges whether a link's words are free."""
    links = set(forward & reverse)
    sources, targets = {i for i, _ in links}, {j for _, j in links}

    def take(i: int, j: int, rule: Callable[[tuple[bool, bool]], bool]) -> bool:
        if not rule((i not in sources, j not in targets)):
            return False
        links.add((i, j))
        sources.add(i)
        targets.add(j)
        return True

    # Each sweep goes through the links in order. A link that has had its turn can add no more.
    candidates, sweep = forward ^ reverse, sorted(links)
    while sweep:
        behind: list[Link] = []
        while sweep:
            i, j = heapq.heappop(sweep)
            for down, across in _NEIGHBOURS:
                if (new := (i + down, j + across)) in candidates and take(*new, any):
                    heapq.heappush(sweep if new > (i, j) else behind, new)
        sweep = behind
    if final is not None:
        for i, j in sorted(forward - links) + sorted(reverse - links):
            take(i, j, final)
    return links


HEURISTICS: dict[str, Callable[[Set[Link], Set[Link]], set[Link]]] = {
    "intersect": lambda forward, reverse: set(forward & reverse),
    "union": lambda forward, reverse: set(forward | reverse),
    "grow-diag": partial(_grow, final=None),
    "grow-diag-final": partial(_grow, final=any),
    "grow-diag-final-and": partial(_grow, final=all),
}
