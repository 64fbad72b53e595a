"""Methods that score each pair of siblings, and search for the best order of each node."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from itertools import combinations

from synalign.reorder.base import RotatingMethod
from synalign.reorder.linear_ordering import PairScores, best_order, best_orders, total_score
from synalign.reorder.orders import Order
from synalign.reorder.rotations import Choices, rotated, rotations_of
from synalign.reorder.syntax import Syntax


class PairwiseMethod(RotatingMethod):
    """An order's score is the sum of the log-probabilities of how it places each two siblings."""

    @abstractmethod
    def _log_odds(self, sentences: Sequence[Syntax]) -> list[float]:
        """Return the log-odds of keeping each pair: by sentence, by movable node, and by ranks."""

    def orders(self, sentences: Sequence[Syntax]) -> list[Order]:
        """Score all the sentences at once."""
        return [
            rotated(one, {node: best_order(scores) for node, scores in nodes.items()})
            for one, nodes in zip(sentences, self._pair_scores(sentences), strict=True)
        ]

    def score(self, syntax: Syntax, order: Order) -> float:
        """Add up the pairs."""
        [nodes], rotations = self._pair_scores([syntax]), rotations_of(syntax, order)
        if rotations is None or any(
            list(own) != sorted(own) for node, own in rotations.items() if node not in nodes
        ):
            return -math.inf
        return sum((total_score(scores, rotations[node]) for node, scores in nodes.items()), 0.0)

    def _choices(self, syntax: Syntax, n: int) -> Mapping[int, Choices]:
        [nodes] = self._pair_scores([syntax])
        return {node: best_orders(scores, n) for node, scores in nodes.items()}

    def _pair_scores(self, sentences: Sequence[Syntax]) -> list[dict[int, PairScores]]:
        log_odds = iter(self._log_odds(sentences))

        def matrix(size: int) -> PairScores:
            scores = [[0.0] * size for _ in range(size)]
            for (a, b), odds in zip(combinations(range(size), 2), log_odds, strict=False):
                kept = log_sigmoid(odds)
                scores[a][b], scores[b][a] = kept, kept - odds
            return scores

        return [
            {node: matrix(len(one.children[node])) for node in one.movable()} for one in sentences
        ]


def log_sigmoid(log_odds: float) -> float:
    """Return the log-probability that has these log-odds."""
    return min(log_odds, 0) - math.log1p(math.exp(-abs(log_odds)))
