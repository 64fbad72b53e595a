"""Cutting a long pair into pieces of about a sentence, so that aligning it takes linear time.

Sentences are matched by their lengths, after Gale and Church (1993), and by the numbers and names
that they share. A bead is a few sentences and their translation. The piece for a sentence holds all
its likely beads, so doubt makes a piece larger, and seldom wrong.
"""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from numpy import logaddexp

from synalign.projection.spelling import size

# In tokens: a pair that is left whole, the longest sentence, and the largest piece made by doubt.
_WHOLE, _SENTENCE, _PIECE = 128, 120, 320
_STOPS = frozenset(".!?…。！？｡؟۔।॥።։။។")
_CLOSERS = frozenset("\"'”’“»)]）」』")
_BEAD_PRIORS = {(1, 1): 0.85, (1, 2): 0.05, (2, 1): 0.05, (2, 2): 0.01, (1, 3): 0.01, (3, 1): 0.01}
_BEAD_PRIORS |= {(1, 4): 0.002, (4, 1): 0.002, (1, 0): 0.002, (0, 1): 0.002}
# The variance of a translation's length for each character, and the log-odds of a shared rare word.
_VARIANCE, _ANCHOR = 8.0, 1.5
# How many sentences a bead may be off the diagonal, and the posterior from which it is likely.
_BAND, _LIKELY = 12, 0.02

# The numbers of source and of target sentences that have been passed.
State = tuple[int, int]


class Piece(NamedTuple):
    """Tokens that are aligned together, for the sake of the source tokens in `core`."""

    core: range
    source: range
    target: range


def cut_into_pieces(source: Sequence[str], target: Sequence[str]) -> list[Piece]:
    """Return pieces whose cores divide the source.

    >>> cut_into_pieces(["Go", "."], ["Va", "!"])
    [Piece(core=range(0, 2), source=range(0, 2), target=range(0, 2))]
    """
    if max(len(source), len(target)) <= _WHOLE or not (source and target):
        return [Piece(range(len(source)), range(len(source)), range(len(target)))]
    sides = _Sentences(source), _Sentences(target)
    beads = defaultdict(list)
    for posterior, start, end in _beads(*sides):
        for sentence in range(start[0], end[0]):
            beads[sentence].append((posterior, start, end))
    pieces: list[Piece] = []
    for sentence, core in enumerate(pairwise(sides[0].edges)):
        piece = Piece(range(*core), *_hull(sorted(beads[sentence], reverse=True), sides))
        if pieces and (merged := _merged(pieces[-1], piece)):
            pieces[-1] = merged
        else:
            pieces.append(piece)
    return pieces


class _Sentences:
    """One side. An edge is `forced` if it only divides a sentence that is too long."""

    def __init__(self, tokens: Sequence[str]) -> None:
        self.edges, self.forced = [0], set[int]()
        for end in (*_sentence_ends(tokens), len(tokens)):
            start = self.edges[-1]
            parts = math.ceil(2 * (end - start) / _SENTENCE) if end - start > _SENTENCE else 1
            self.forced.update(range(len(self.edges), len(self.edges) + parts - 1))
            self.edges += [start + (end - start) * part // parts for part in range(1, parts + 1)]
        sentences = [tokens[start:end] for start, end in pairwise(self.edges)]
        self.count = len(sentences)
        self.characters = [0, *accumulate(sum(map(size, one)) for one in sentences)]
        self.anchors = [{key for token in one if (key := _anchor(token))} for one in sentences]
        self.frequency = Counter(key for one in self.anchors for key in one)

    def tokens(self, first: int, end: int) -> range:
        """Return the tokens of some sentences, and of their neighbours across a forced edge."""
        first, end = first - (first in self.forced), end + (end in self.forced)
        return range(self.edges[first], self.edges[end])


def _sentence_ends(tokens: Sequence[str]) -> Iterator[int]:
    for place, token in enumerate(tokens[:-1]):
        if token[-1] not in _STOPS or tokens[place + 1] in _STOPS:
            continue
        before = token[:-1] or tokens[place - 1]
        end = place + 1 + (tokens[place + 1] in _CLOSERS)
        is_initial = token[-1] == "." and len(before) <= 2 and before.istitle()
        if end < len(tokens) and not (
            is_initial or tokens[end][0].islower() or tokens[end] in ",;"
        ):
            yield end


def _anchor(token: str) -> str | None:
    """Return what a token may share with its translation: its digits, or its first letters."""
    if token[0].isdigit():
        return "".join(filter(str.isdigit, token))
    return token[:5].casefold() if len(token) > 3 or token.isupper() else None


def _beads(source: _Sentences, target: _Sentences) -> Iterator[tuple[float, State, State]]:
    """Yield the beads near the diagonal with their posteriors, by forward-backward."""
    ratio = source.characters[-1] / target.characters[-1]
    weights = {
        key: _ANCHOR / max(count, target.frequency[key])
        for key, count in source.frequency.items()
        if key in target.frequency
    }
    own, other = ([one & weights.keys() for one in side.anchors] for side in (source, target))

    def log_weight(start: State, end: State) -> float:
        length = source.characters[end[0]] - source.characters[start[0]]
        partner = (target.characters[end[1]] - target.characters[start[1]]) * ratio
        if not (length and partner):
            return -(length + partner) / 100
        deviation = (length - partner) ** 2 / (_VARIANCE * (length + partner) / 2)
        keys = set().union(*own[start[0] : end[0]]) & set().union(*other[start[1] : end[1]])
        # Student's t, since free translations are far commoner than a normal curve allows.
        return sum(map(weights.__getitem__, keys)) - 4 * math.log1p(deviation / 7)

    forward, backward = {(0, 0): 0.0}, {(source.count, target.count): 0.0}
    arcs = []
    for end in _band(source, target):
        for (down, across), prior in _BEAD_PRIORS.items():
            if (start := (end[0] - down, end[1] - across)) in forward:
                arcs.append((start, end, weight := math.log(prior) + log_weight(start, end)))
                forward[end] = logaddexp(forward.get(end, -math.inf), forward[start] + weight)
    for start, end, weight in reversed(arcs):
        if end in backward:
            backward[start] = logaddexp(backward.get(start, -math.inf), backward[end] + weight)
            total = forward[source.count, target.count]
            yield math.exp(forward[start] + weight + backward[end] - total), start, end


def _band(source: _Sentences, target: _Sentences) -> Iterator[State]:
    """Yield the states in order. Neighbouring rows overlap, so there is always a path."""
    ratio = target.characters[-1] / source.characters[-1]
    diagonal = [bisect_left(target.characters, passed * ratio) for passed in source.characters]
    for row, (here, following) in enumerate(pairwise([*diagonal, target.count])):
        for column in range(max(here - _BAND, 0), min(following + _BAND, target.count) + 1):
            yield row, column


def _hull(
    beads: list[tuple[float, State, State]], sides: tuple[_Sentences, _Sentences]
) -> list[range]:
    """Return the tokens of the likeliest bead, and of as many further ones as fit."""
    _, first, last = beads[0]
    hull = list(map(_Sentences.tokens, sides, first, last))
    for posterior, start, end in beads[1:]:
        first = min(first[0], start[0]), min(first[1], start[1])
        last = max(last[0], end[0]), max(last[1], end[1])
        wider = list(map(_Sentences.tokens, sides, first, last))
        if posterior < _LIKELY or max(map(len, wider)) > _PIECE:
            break
        hull = wider
    return hull


def _merged(first: Piece, second: Piece) -> Piece | None:
    """Join two pieces, if together they are no more work than apart."""
    source, target = (
        range(min(one.start, other.start), max(one.stop, other.stop))
        for one, other in zip(first[1:], second[1:], strict=True)
    )
    overlap = first.source.stop > second.source.start
    if overlap and max(len(source), len(target)) <= max(_WHOLE, *map(len, first + second)):
        return Piece(range(first.core.start, second.core.stop), source, target)
    return None
