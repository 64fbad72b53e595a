"""The places in the target that one source span may take, and their scores.

A score is a log-weight. Most of it is a sum over the units of the place, which trades their links
into the span against their links out of it. The rest judges the place's edges and its whole.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from synalign.projection.probabilities import Probabilities
from synalign.projection.spelling import Spelling

Gaps = Int[ndarray, " place"]

# How many starts and ends are tried together, and how far they may be from a linked unit.
_EDGES, _REACH = 10, 4
# So many source words on either side of a point decide where it goes.
_CONTEXT = 8
# The probability of the links that are made up for a span that has none.
_GUESS = 0.01
_AT_EDGE, _NEVER = 10.0, -1e9


class Weights(NamedTuple):
    """The one setting. `python -m benchmarks.projection --tables ablation` shows what each adds."""

    # For each unit: the root of its best link into the span, and its links out of the span.
    inside: float = 3.5
    outside: float = 2.0
    # The cost of taking in a word, or a character of a script without spaces.
    word: float = 1.0
    character: float = 0.5
    # For each edge: the link of the unit at it, and a pause there that the source has too.
    edge_link: float = 2.5
    pause: float = 1.0
    # The costs of an edge on punctuation that the source lacks, and between characters that are
    # linked alike or are bound by their spelling.
    loose_edge: float = 1.5
    cohesion: float = 2.0
    bound: float = 3.0
    # For each source word, the share of its links that the place holds.
    coverage: float = 2.0
    # The cost of a place that is longer or shorter than its source suggests, by the log ratio.
    excess: float = 2.5
    shortfall: float = 1.0
    # Taking in brackets that the translation has put around the span, and parting a pair of them.
    added_brackets: float = 3.5
    parted_brackets: float = 2.5
    # For a span between two pauses, a place between two.
    clause: float = 2.0
    # The score of having no place.
    lost: float = -0.5
    # For a point: the cost of links that cross it. For one that clings to a word, as a footnote
    # does: following that word's translation, and the share of this that is left a word later.
    crossing: float = 1.0
    anchor: float = 3.0
    drift: float = 0.8
    # For a point: a pause beside it that the source has too.
    point_pause: float = 2.5


class Bracket(NamedTuple):
    """A run of source units, or the gap before `start` if it is empty, and what its place may be.

    Attributes:
        splits_word: For its start and its end: that is inside a word, so its place's may be.
        leaning: A point is written against the word before it (-1), after it (1), or neither.
    """

    start: int
    stop: int
    splits_word: tuple[bool, bool] = (False, False)
    from_start: bool = False
    to_end: bool = False
    leaning: int = 0


class Places(NamedTuple):
    """Runs of target units, the best first."""

    starts: Gaps
    stops: Gaps
    scores: Float[ndarray, " place"]


class Scorer:
    """Scores places in one pair, in a time that depends on the span and not on the pair."""

    def __init__(
        self, source: Spelling, target: Spelling, links: Probabilities, weights: Weights
    ) -> None:
        self.source, self.target, self.links, self.weights = source, target, links, weights
        self.size = len(target.is_punctuation)
        self._claims = np.bincount(links.targets, links.values, self.size)
        self._costs = np.where(target.is_character, weights.character, weights.word)
        self._costs[target.is_punctuation] = 0
        self._cuts = weights.bound * target.is_bound
        if target.is_between_characters.any():
            self._cuts += weights.cohesion * target.is_between_characters * self._likeness()

    def is_linked(self, bracket: Bracket) -> bool:
        """Tell whether any link speaks for a span, or for the words around a point."""
        return bool(len(self._links_of(bracket).values))

    def places(self, bracket: Bracket, held: tuple[int, int] | None = None) -> Places:
        """Return the likely places. Some of them hold the units from `held[0]` to `held[1]`."""
        if bracket.start == bracket.stop:
            return self._gaps(bracket)
        links = self._links_of(bracket)
        links = links if len(links.values) else self._guess(bracket)
        reach = [links.targets.min() - _REACH, links.targets.max() + 1 + _REACH, *(held or ())]
        first = 0 if bracket.from_start else max(min(reach), 0)
        last = self.size if bracket.to_end else min(max(reach), self.size)
        pairs = self.target.brackets
        pairs = pairs[(pairs[:, 1] >= first) & (pairs[:, 0] < last)]
        opening, closing = self._edges(bracket, links, first, last)

        best_end = np.maximum.accumulate(closing[:0:-1])[::-1]
        best_start = np.maximum.accumulate(opening[:-1])
        starts = np.argsort(-opening[:-1] - best_end, kind="stable")[:_EDGES] + first
        stops = np.argsort(-closing[1:] - best_start, kind="stable")[:_EDGES] + first + 1
        if held:
            starts, stops = np.union1d(starts, held[:1]), np.union1d(stops, held[1:])
        rows, columns = np.nonzero(starts[:, None] < stops)
        starts, stops = starts[rows], stops[columns]
        scores = opening[starts - first] + closing[stops - first]
        scores += self.weights.coverage * _coverage(links, starts, stops)
        scores += self._shape(bracket, starts, stops, pairs)
        return _ranked(starts, stops, scores)

    def _edges(
        self, bracket: Bracket, links: Probabilities, first: int, last: int
    ) -> tuple[Float[ndarray, " gap"], Float[ndarray, " gap"]]:
        """Return scores of the gaps `first` to `last` as starts and ends, with the units' sum."""
        source, target, weights = self.source, self.target, self.weights
        units, gaps, own = slice(first, last), slice(first, last + 1), links.targets - first
        inside = np.zeros(last - first)
        np.maximum.at(inside, own, links.values)
        outside = self._claims[units] - np.bincount(own, links.values, last - first)
        gains = weights.inside * np.sqrt(inside) - weights.outside * outside.clip(0, 1)
        sums = np.concatenate([[0], np.cumsum(gains - self._costs[units])])
        opening = -sums - self._cut_costs(gaps, bracket.splits_word[0])
        closing = sums - self._cut_costs(gaps, bracket.splits_word[1])
        opening += weights.pause * source.pause_before[bracket.start] * target.pause_before[gaps]
        closing += weights.pause * source.pause_after[bracket.stop] * target.pause_after[gaps]
        # An edge on a bracket has the link of the unit inside that.
        inner = inside[(self.target.inward[units] - first).clip(0, last - first - 1)]
        for edge, unit in ((opening[:-1], bracket.start), (closing[1:], bracket.stop - 1)):
            edge += weights.edge_link * np.maximum(inside, inner)
            if not source.is_punctuation[unit]:
                edge -= weights.loose_edge * target.is_loose[units]
        if bracket.from_start:
            opening[1:] = _NEVER
        if bracket.to_end:
            closing[:-1] = _NEVER
        return opening, closing

    def _shape(
        self, bracket: Bracket, starts: Gaps, stops: Gaps, pairs: Int[ndarray, "pair 2"]
    ) -> Float[ndarray, " place"]:
        """Judge the places' lengths, and the punctuation at both their ends together."""
        source, target, weights = self.source, self.target, self.weights
        share = (source.lengths[bracket.stop] - source.lengths[bracket.start]) / source.lengths[-1]
        ratios = (target.lengths[stops] - target.lengths[starts]) / (share * target.lengths[-1])
        scores = -np.maximum(weights.excess * np.log(ratios), -weights.shortfall * np.log(ratios))
        if source.pause_before[bracket.start] and source.pause_after[bracket.stop]:
            scores += weights.clause * (target.pause_before[starts] & target.pause_after[stops])
        if not len(pairs):
            return scores
        own = source.brackets
        if not _parts(own, np.array([bracket.start]), np.array([bracket.stop])).any():
            scores -= weights.parted_brackets * _parts(pairs, starts, stops).sum(1)
        if not (own == (bracket.start - 1, bracket.stop)).all(1).any():
            wraps = (pairs[:, 0] == starts[:, None]) & (pairs[:, 1] + 1 == stops[:, None])
            scores += weights.added_brackets * wraps.any(1)
        return scores

    def _gaps(self, point: Bracket) -> Places:
        """A point parts the translation of the words before it from that of the words after it."""
        source, target, weights = self.source, self.target, self.weights
        links = self._links_of(point)
        links = links if len(links.values) else self._guess(point)
        first = max(links.targets.min() - 1, 0)
        last = min(links.targets.max() + 1 + _REACH, self.size)
        gaps, own = slice(first, last + 1), links.targets - first
        # Near words count for more, since far ones may have moved past the point.
        offsets = links.sources - point.start + 0.5
        votes = -np.sign(offsets) * links.values / np.sqrt(abs(offsets))
        scores = weights.crossing * np.cumsum(np.bincount(own + 1, votes, last - first + 1))
        if point.leaning < 0:
            anchors = np.sqrt(np.bincount(own + 1, links.values * (offsets == -0.5), len(scores)))
            drifted = accumulate(anchors, lambda before, here: max(before * weights.drift, here))
            scores += weights.anchor * np.fromiter(drifted, float)
        scores += weights.point_pause * source.pause_before[point.start] * target.pause_before[gaps]
        scores += weights.point_pause * source.pause_after[point.start] * target.pause_after[gaps]
        scores -= self._cut_costs(gaps, point.splits_word[0])
        places = np.arange(first, last + 1)
        # It has words on both sides, or it would have stayed at its edge.
        scores -= _AT_EDGE * ((places == 0) | (places == self.size))
        return _ranked(places, places, scores)

    def _links_of(self, bracket: Bracket) -> Probabilities:
        context = _CONTEXT * (bracket.start == bracket.stop)
        return self.links.rows(bracket.start - context, bracket.stop + context)

    def _cut_costs(self, gaps: slice, may_split_word: bool) -> Float[ndarray, " gap"]:
        if may_split_word:
            return self._cuts[gaps]
        return self._cuts[gaps] - _NEVER * self.target.is_inside_word[gaps]

    def _guess(self, bracket: Bracket) -> Probabilities:
        """Make up weak links beside those of the neighbours, or failing that on the diagonal."""
        units = set()
        for neighbour, step in ((bracket.start - 1, 1), (bracket.stop, -1)):
            if len((links := self.links.rows(neighbour, neighbour + 1)).values):
                units.add(int(links.targets[links.values.argmax()]) + step)
        units = units or {bracket.start * self.size // max(len(self.source.is_punctuation), 1)}
        cells = ((bracket.start, min(max(unit, 0), self.size - 1)) for unit in units)
        return Probabilities.of_cells(dict.fromkeys(cells, _GUESS))

    def _likeness(self) -> Float[ndarray, " gap"]:
        """Return for each gap about the cosine of the links of the two units beside it."""
        sources, targets, values = self.links
        are_beside = (sources[1:] == sources[:-1]) & (targets[1:] == targets[:-1] + 1)
        products = np.bincount(targets[1:], values[1:] * values[:-1] * are_beside, self.size + 1)
        norms = np.sqrt(np.bincount(targets + 1, values**2, self.size + 2)) + 0.02
        return products / (norms[1:] * norms[:-1])


def _coverage(links: Probabilities, starts: Gaps, stops: Gaps) -> Float[ndarray, " place"]:
    """Sum, over the source words, the part of each one's best link that a place leaves out."""
    rows = np.flatnonzero(np.diff(links.sources, prepend=-1))
    held = links.values * ((starts[:, None] <= links.targets) & (links.targets < stops[:, None]))
    best = np.maximum.reduceat(links.values, rows)
    return ((np.maximum.reduceat(held, rows, 1) - best) / (best + 0.02)).sum(1)


def _parts(pairs: Int[ndarray, "pair 2"], starts: Gaps, stops: Gaps) -> Bool[ndarray, "place pair"]:
    holds = (starts[:, None, None] <= pairs) & (pairs < stops[:, None, None])
    return holds[..., 0] != holds[..., 1]


def _ranked(starts: Gaps, stops: Gaps, scores: Float[ndarray, " place"]) -> Places:
    order = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > _NEVER / 2)]
    return Places(starts[order], stops[order], scores[order])
