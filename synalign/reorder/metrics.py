"""How close an order is to that of the target."""

from bisect import bisect_left, bisect_right, insort
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import accumulate
from math import inf
from typing import NamedTuple

from synalign.analysis.metrics import percent
from synalign.errors import SynalignError
from synalign.reorder.orders import reorder_links
from synalign.text.links.sets import Link


class OrderScores(NamedTuple):
    """`tau` is the mean of Kendall's tau over the `pairs` that have one.

    `crossing_links` is the percentage of all links that cross another, and `crossing_pairs` that
    of all pairs of links within a sentence that cross.
    """

    tau: float
    crossing_links: float
    crossing_pairs: float
    pairs: int

    def __str__(self) -> str:
        return (
            f"tau {self.tau:.3f}  crossing links {self.crossing_links:.1f}%  "
            f"crossing pairs of links {self.crossing_pairs:.1f}%"
        )


def target_positions(links: Iterable[Link]) -> dict[int, float]:
    """Return the mean of each linked source word's target positions, in source order."""
    targets = defaultdict(list)
    for i, j in sorted(links):
        targets[i].append(j)
    return {i: sum(own) / len(own) for i, own in targets.items()}


def kendall_tau(links: Iterable[Link]) -> float | None:
    """Compare the linked source words' order with that of their `target_positions`.

    Ties are left out, and there is no tau if nothing else is left.

    >>> kendall_tau([(0, 1), (1, 0), (2, 2), (3, 2)])
    0.6
    """
    rising, falling = _rising_and_falling(target_positions(links).values())
    return (rising - falling) / (rising + falling) if rising + falling else None


def score_orders(
    links: Iterable[Collection[Link]], orders: Iterable[Sequence[int]] | None = None
) -> OrderScores:
    """Score each pair's order against its links. Without orders, score the text as it stands."""
    if orders is not None:
        links, orders = list(links), list(orders)
        if len(links) != len(orders):
            raise SynalignError(f"there are {len(orders)} orders for {len(links)} sets of links")
        links = map(reorder_links, links, orders)
    taus: list[float] = []
    crossed = total = crossings = possible = 0
    for own in links:
        if (tau := kendall_tau(own)) is not None:
            taus.append(tau)
        targets = [j for _, j in sorted(own)]
        before = accumulate(targets, max, initial=-inf)
        after = reversed(list(accumulate(reversed(targets), min)))
        crossed += sum(a > j or b < j for j, a, b in zip(targets, before, after, strict=False))
        total += len(targets)
        crossings += _rising_and_falling(targets)[1]
        possible += len(targets) * (len(targets) - 1) // 2
    if not taus:
        raise SynalignError("no pair has links that put two source words in an order")
    shares = percent(crossed, total), percent(crossings, possible)
    return OrderScores(sum(taus) / len(taus), *shares, len(taus))


def _rising_and_falling(values: Iterable[float]) -> tuple[int, int]:
    """Count the pairs of values whose later one is greater, and those where it is less."""
    seen: list[float] = []
    rising = falling = 0
    for value in values:
        rising += bisect_left(seen, value)
        falling += len(seen) - bisect_right(seen, value)
        insort(seen, value)
    return rising, falling


class Confusions(Counter[tuple[bool, bool]]):
    """Counts of jumps, by whether each is reversed and by whether the classifier says so."""

    def figures(self) -> tuple[float, float, float]:
        """Return the share of the majority class, the accuracy and the mean F1, in percent."""
        wrong = self[False, True] + self[True, False]
        right = self[False, False], self[True, True]
        majority = max(self[one, False] + self[one, True] for one in (False, True))
        macro_f = sum(percent(2 * one, 2 * one + wrong) for one in right) / 2
        return percent(majority, self.total()), percent(sum(right), self.total()), macro_f

    def __str__(self) -> str:
        figures = "majority class {:.1f}%  accuracy {:.1f}%  macro-F {:.1f}".format(*self.figures())
        return f"jumps {self.total()}  {figures}"
