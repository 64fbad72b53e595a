"""Methods that score each pair of siblings, and search for the best order of each node."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, islice, repeat

from synalign.reorder.base import RotatingMethod
from synalign.reorder.methods.linear_ordering import (
    Precedences,
    best_order,
    best_orders,
    total_score,
)
from synalign.reorder.orders import Order
from synalign.reorder.rotations import ScoredRotations, rotated, rotations_of
from synalign.reorder.syntax import Syntax


class PairwiseMethod(RotatingMethod):
    """An order's score is the sum of the log-probabilities of how it places each two siblings."""

    @abstractmethod
    def _log_odds(self, sentences: Sequence[Syntax]) -> list[float]:
        """Return the log-odds of keeping each pair: by sentence, by movable node, and by ranks."""

    def orders(self, sentences: Sequence[Syntax]) -> list[Order]:
        """Score all the sentences at once. The log-odds alone decide which order is best."""
        log_odds, orders = iter(self._log_odds(sentences)), []
        for syntax in sentences:
            rotations = {}
            for node in syntax.movable():
                size = len(syntax.children[node])
                own = list(islice(log_odds, size * (size - 1) // 2))
                if min(own) < 0:
                    rotations[node] = best_order(_matrix(size, own, repeat(0.0)))
            orders.append(rotated(syntax, rotations))
        return orders

    def score(self, syntax: Syntax, order: Order) -> float:
        """Add up the pairs."""
        nodes, rotations = self._pair_scores(syntax), rotations_of(syntax, order)
        if rotations is None or any(
            list(own) != sorted(own) for node, own in rotations.items() if node not in nodes
        ):
            return -math.inf
        return sum((total_score(scores, rotations[node]) for node, scores in nodes.items()), 0.0)

    def _choices(self, syntax: Syntax, n: int) -> Mapping[int, ScoredRotations]:
        return {node: best_orders(scores, n) for node, scores in self._pair_scores(syntax).items()}

    def _pair_scores(self, syntax: Syntax) -> dict[int, Precedences]:
        log_odds, scores = iter(self._log_odds([syntax])), {}
        for node in syntax.movable():
            size = len(syntax.children[node])
            own = list(islice(log_odds, size * (size - 1) // 2))
            scores[node] = _matrix(size, map(log_sigmoid, own), (log_sigmoid(-one) for one in own))
        return scores


def _matrix(size: int, kept: Iterable[float], swapped: Iterable[float]) -> Precedences:
    scores = [[0.0] * size for _ in range(size)]
    for (a, b), forward, backward in zip(combinations(range(size), 2), kept, swapped, strict=False):
        scores[a][b], scores[b][a] = forward, backward
    return scores


def log_sigmoid(log_odds: float) -> float:
    """Return the log-probability that has these log-odds."""
    return min(log_odds, 0) - math.log1p(math.exp(-abs(log_odds)))
