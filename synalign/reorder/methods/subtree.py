"""Monotone or swap probabilities for each type of subtree (Hashimoto et al., 2009)."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import combinations
from typing import Self

import msgspec

from synalign.errors import SynalignError
from synalign.reorder.base import RotatingMethod
from synalign.reorder.methods.linear_ordering import best_orders
from synalign.reorder.orders import Order, inverse
from synalign.reorder.rotations import (
    Rotation,
    ScoredRotations,
    observed_rotation,
    rotations_of,
    target_spans,
)
from synalign.reorder.syntax import Example, Labels, Syntax
from synalign.settings import Probability

MIN_SAMPLES = 10


class SubtreeState(msgspec.Struct):
    """The probability of monotone for each type, and the one that is `pooled` for all others.

    A type is a node's label, and then those of its children.
    `pairs` has the share of two children that kept their order, by their and their node's labels.
    """

    types: list[tuple[Labels, Probability]]
    pooled: Probability
    pairs: list[tuple[Labels, Probability]]


class SubtreeMethod(RotatingMethod):
    """An order's probability is the product, over the nodes, of that of monotone or of swap.

    As in the paper, all rotations but the monotone one count as the same swap. The paper leaves
    the choice among them to a decoder. Here, the counts of pairs of children break that tie.
    """

    State = SubtreeState

    def __init__(self, state: SubtreeState) -> None:
        super().__init__(state)
        self._types, self._pairs = dict(state.types), dict(state.pairs)
        self._rotations = lru_cache(1 << 14)(self._best_rotations)

    @classmethod
    def train(cls, examples: Iterable[Example], min_samples: int = MIN_SAMPLES) -> Self:
        """Count each node whose children's links a rotation explains."""
        counts: dict[Labels, Counter[Rotation]] = defaultdict(Counter)
        for syntax, _, links, _ in examples:
            spans = target_spans(syntax, links)
            for node in syntax.movable():
                if rotation := observed_rotation([spans[one] for one in syntax.children[node]]):
                    counts[_labels(syntax, node)][rotation] += 1
        if not counts:
            raise SynalignError("nothing to learn from: no node has two children with links")
        types, pooled_monotone, pooled = [], 0, 0
        for labels, seen in sorted(counts.items()):
            total, monotone = seen.total(), seen[tuple(range(len(labels) - 1))]
            if total >= min_samples:
                types.append((labels, monotone / total))
            else:
                pooled_monotone, pooled = pooled_monotone + monotone, pooled + total
        share = pooled_monotone / pooled if pooled else 0.5
        return cls(SubtreeState(types, share, _kept_pairs(counts)))

    def score(self, syntax: Syntax, order: Order, phrases: Sequence[range] = ()) -> float:
        """Return the log-probability, given the source spans that a decoder took as `phrases`.

        A phrase hides the order of the siblings in it, so their node gets its higher probability.
        """
        rotations, places, movable = rotations_of(syntax, order), inverse(order), syntax.movable()
        covered = [[places[word] for word in phrase] for phrase in phrases]
        if rotations is None or any(max(own) - min(own) >= len(own) for own in covered):
            return -math.inf
        total = 0.0
        for node, rotation in rotations.items():
            is_monotone = list(rotation) == sorted(rotation)
            if node not in movable:
                total += _log(is_monotone)
                continue
            monotone = self._types.get(_labels(syntax, node), self.state.pooled)
            spans = [syntax.spans[child] for child in syntax.children[node]]
            if any(sum(s[0] in own and s[-1] in own for s in spans) > 1 for own in phrases):
                is_monotone = monotone >= 0.5
            total += _log(monotone if is_monotone else 1 - monotone)
        return total

    def _choices(self, syntax: Syntax, n: int) -> Mapping[int, ScoredRotations]:
        return {node: self._rotations(_labels(syntax, node), n) for node in syntax.movable()}

    def _best_rotations(self, labels: Labels, n: int) -> ScoredRotations:
        monotone, ranks = self._types.get(labels, self.state.pooled), tuple(range(len(labels) - 1))
        kept = _log(monotone), ranks
        if monotone >= 0.5 and n == 1:
            return [kept]
        scores = [[0.0] * len(ranks) for _ in ranks]
        for a, b in combinations(ranks, 2):
            scores[a][b] = self._pairs.get((labels[0], labels[a + 1], labels[b + 1]), 1.0)
            scores[b][a] = 1 - scores[a][b]
        swaps = [(_log(1 - monotone), one) for _, one in best_orders(scores, n + 1) if one != ranks]
        return [kept, *swaps] if monotone >= 0.5 else [*swaps, kept]


def _labels(syntax: Syntax, node: int) -> Labels:
    return tuple(syntax.labels[one] for one in (node, *syntax.children[node]))


def _kept_pairs(counts: Mapping[Labels, Counter[Rotation]]) -> list[tuple[Labels, float]]:
    kept, totals = Counter[Labels](), Counter[Labels]()
    for (parent, *children), seen in counts.items():
        for rotation, count in seen.items():
            for a, b in combinations(rotation, 2):
                key = parent, children[min(a, b)], children[max(a, b)]
                kept[key] += count * (a < b)
                totals[key] += count
    return [(key, (kept[key] + 1) / (totals[key] + 1)) for key in sorted(totals)]


def _log(probability: float) -> float:
    return math.log(probability) if probability else -math.inf
