"""Short reorderings of tags, learnt from crossing links, which give the rules their lattice."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import msgspec

from synalign.reorder.lattice import Arc, Lattice
from synalign.reorder.metrics import target_positions
from synalign.reorder.orders import Order, ScoredOrder, inverse
from synalign.reorder.rotations import Rotation
from synalign.settings import OpenProbability
from synalign.text.links.sets import Link

MAX_WORDS, MIN_COUNT, MIN_PROBABILITY = 7, 2, 0.01


class LocalPattern(msgspec.Struct, array_like=True):
    """A run of tags, a new order for it, and the share of such runs that took that order."""

    tags: tuple[str, ...]
    rotation: Rotation
    probability: OpenProbability

    def __post_init__(self) -> None:
        if len(self.tags) < 2 or sorted(self.rotation) != list(range(len(self.tags))):
            raise ValueError("a pattern is no permutation")


class _Step(NamedTuple):
    words: Order
    weight: float


def learn_patterns(corpus: Sequence[tuple[list[str], Collection[Link]]]) -> list[LocalPattern]:
    """Count the smallest runs of words that hold crossing links, given each sentence's tags."""
    counts = Counter(
        (tuple(tags[start : start + len(rotation)]), rotation)
        for tags, links in corpus
        for start, rotation in _crossed_runs(len(tags), links)
    )
    frequent = {key: count for key, count in counts.items() if count >= MIN_COUNT}
    wanted = {tags for tags, _ in frequent}
    occurrences = Counter(run for tags, _ in corpus for _, run in _runs(tags) if run in wanted)
    patterns = (
        LocalPattern(tags, rotation, count / (occurrences[tags] + 1))
        for (tags, rotation), count in sorted(frequent.items())
    )
    return [pattern for pattern in patterns if pattern.probability >= MIN_PROBABILITY]


class PatternTable:
    """Adds a detour to a sentence's order wherever a pattern fits. The order itself weighs 1."""

    def __init__(self, patterns: list[LocalPattern]) -> None:
        self._by_tags = defaultdict(list)
        for pattern in patterns:
            self._by_tags[pattern.tags].append(pattern)

    def lattice(self, order: Order, tags: list[str]) -> Lattice:
        """Return all the paths. The `tags` are in the original order, here and below."""
        steps, firsts = self._steps(order, tags), [0]
        for own in steps:
            firsts.append(firsts[-1] + 1 + sum(len(step.words) - 1 for step in own))
        lattice: Lattice = []
        for start, own in enumerate(steps):
            lattice.append([])
            for words, weight in own:
                leaving = lattice[firsts[start]]
                for word in words[:-1]:
                    leaving.append(Arc(word, weight, len(lattice)))
                    leaving, weight = [], 1.0
                    lattice.append(leaving)
                leaving.append(Arc(words[-1], weight, firsts[start + len(words)]))
        return lattice

    def n_best(self, order: Order, tags: list[str], n: int) -> list[ScoredOrder]:
        """Return the best paths."""
        # For each position: the beginnings that end there, with their best scores.
        reached: list[dict[tuple[int, ...], float]] = [{(): 0.0}, *({} for _ in order)]
        for start, own in enumerate(self._steps(order, tags)):
            best, reached[start] = _top(reached[start], n), {}
            for words, weight in own:
                ends = reached[start + len(words)]
                for path, score in best:
                    longer = (*path, *words)
                    ends[longer] = max(score + math.log(weight), ends.get(longer, -math.inf))
        return [ScoredOrder(list(path), score) for path, score in _top(reached[-1], n)]

    def score(self, order: Order, tags: list[str], path: Order) -> float:
        """Return the score of a path, or -inf if there is no such path."""
        best = [0.0] + [-math.inf] * len(order)
        for start, own in enumerate(self._steps(order, tags)):
            for words, weight in own:
                if path[start : (end := start + len(words))] == words:
                    best[end] = max(best[end], best[start] + math.log(weight))
        return best[-1]

    def _steps(self, order: Order, tags: list[str]) -> list[list[_Step]]:
        steps = [[_Step([word], 1.0)] for word in order]
        for start, run in _runs([tags[word] for word in order]):
            for pattern in self._by_tags.get(run, ()):
                words = [order[start + rank] for rank in pattern.rotation]
                steps[start].append(_Step(words, pattern.probability))
        return steps


def _top(paths: dict[tuple[int, ...], float], n: int) -> list[tuple[tuple[int, ...], float]]:
    return heapq.nlargest(n, paths.items(), lambda item: item[1])


def _runs(tags: list[str]) -> Iterator[tuple[int, tuple[str, ...]]]:
    for size in range(2, MAX_WORDS + 1):
        for start in range(len(tags) - size + 1):
            yield start, tuple(tags[start : start + size])


def _crossed_runs(length: int, links: Collection[Link]) -> Iterator[tuple[int, Rotation]]:
    """Yield the smallest runs that the target permutes. An unlinked word goes with the next."""
    known, positions = target_positions(links), [math.inf] * (length + 1)
    for word in reversed(range(length)):
        positions[word] = known.get(word, positions[word + 1])
    order, start, furthest = inverse(positions[:length]), 0, 0
    for place, word in enumerate(order):
        if (furthest := max(furthest, word)) == place:
            if 2 <= place + 1 - start <= MAX_WORDS:
                yield start, tuple(one - start for one in order[start : place + 1])
            start = place + 1
