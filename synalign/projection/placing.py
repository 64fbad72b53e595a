"""From the marks of a request and its link probabilities to spans of the target."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from synalign.projection.parse import Node, Option, parse
from synalign.projection.probabilities import Linked
from synalign.projection.request import Mark, Request
from synalign.projection.result import Project, ProjectedSpan, Projection
from synalign.projection.scores import Bracket, Scorer, Weights
from synalign.projection.spelling import Spelling
from synalign.projection.units import Units, is_inside_word
from synalign.text.tokens import Span, enclosing

# How many places a span brings to the parse, and how far below its best one they may score.
_OPTIONS, _MARGIN = 24, 12.0
# The most confidence in a place that no link speaks for.
_GUESSED = 0.4

# Gives each request of a stream its links. It may read ahead.
Linker = Callable[[Iterable[Request]], Iterator[tuple[Request, Linked]]]


def projecting(linker: Linker, min_confidence: float = 0.0) -> Project:
    """Return the function that projects a stream of requests by some links."""
    return lambda requests: (place(*one, min_confidence=min_confidence) for one in linker(requests))


def place(
    request: Request, linked: Linked, weights: Weights | None = None, min_confidence: float = 0.0
) -> Projection:
    """Find a span for each mark, and give up those with less than `min_confidence`.

    Marks nest and stay apart as in the source. One that crosses an earlier one fits into no tree
    with it, and goes to a further parse.
    """
    source, target, probabilities = linked
    brackets = [_bracket(mark, source) for mark in request.marks]
    found: dict[Bracket, tuple[Option, float]] = {}
    if brackets and source.spans and target.spans:
        scorer = Scorer(Spelling(source), Spelling(target), probabilities, weights or Weights())
        wanted = (
            b for b in brackets if request.insists or (b.start < b.stop and scorer.is_linked(b))
        )
        for tree in _trees(wanted):
            found |= _parsed(tree, scorer, request.insists)
    spans = []
    for mark, bracket in zip(request.marks, brackets, strict=True):
        option, confidence = found.get(bracket, (None, 0.0))
        span = ProjectedSpan(mark.label, (mark.start, mark.end))
        if option and confidence >= min_confidence:
            span = replace(span, target=_characters(option, bracket, target), confidence=confidence)
        spans.append(span)
    return Projection(source.text, target.text, spans, _linked=linked)


def _bracket(mark: Mark, source: Units) -> Bracket:
    units, text = source.covering(mark.start, mark.end), source.text
    splits_word = is_inside_word(text, mark.start), is_inside_word(text, mark.end)
    if units:
        return Bracket(units.start, units.stop, splits_word, mark.from_start, mark.to_end)
    before, after = text[mark.start - 1 : mark.start], text[mark.end : mark.end + 1]
    leaning = before.isspace() - (not after.isalnum())
    return Bracket(units.start, units.start, splits_word, leaning=leaning)


def _trees(brackets: Iterable[Bracket]) -> Iterator[dict[Bracket, int | None]]:
    """Yield brackets that do not cross, each with the index of its parent among them."""
    # A point at the edge of a span is outside it.
    left = sorted(set(brackets), key=lambda one: (one.start, one.stop > one.start, -one.stop, one))
    while left:
        tree: dict[Bracket, int | None] = {}
        opened: list[tuple[int, Bracket]] = []
        crossing = []
        for bracket in left:
            while opened and opened[-1][1].stop <= bracket.start:
                opened.pop()
            if opened and opened[-1][1].stop < bracket.stop:
                crossing.append(bracket)
                continue
            tree[bracket] = opened[-1][0] if opened else None
            opened.append((len(tree) - 1, bracket))
        yield tree
        left = crossing


def _parsed(
    tree: dict[Bracket, int | None], scorer: Scorer, insists: bool
) -> dict[Bracket, tuple[Option, float]]:
    """Return each place with its confidence: its share of the weight of all the span's places."""
    nodes: list[Node] = []
    totals: list[float] = []
    held: dict[int | None, Span | None] = {}
    for index, (bracket, parent) in reversed(list(enumerate(tree.items()))):
        places = scorer.places(bracket, inner := held.get(index))
        is_point = bracket.start == bracket.stop
        best = float(places.scores.max(initial=-np.inf))
        count = min(_OPTIONS, int((places.scores > best - _MARGIN).sum()))
        kept = list(range(count))
        if inner:
            kept += np.flatnonzero((places.starts <= inner[0]) & (inner[1] <= places.stops))[
                :1
            ].tolist()
        options = list(map(Option, *(column[kept].tolist() for column in places)))
        lost = best - _MARGIN if options and insists else scorer.weights.lost
        if options and options[0].score > lost:
            held[parent] = enclosing([options[0][:2], held.get(parent) or (0, 0)])
        nodes.append(Node(options, lost, parent))
        nothing = -np.inf if is_point else scorer.weights.lost
        doubt = 0.0 if scorer.is_linked(bracket) else -np.log(_GUESSED)
        totals.append(np.logaddexp.reduce(places.scores, initial=nothing) + doubt)
    return {
        bracket: (option, float(np.exp(option.score - total)))
        for bracket, option, total in zip(tree, parse(nodes[::-1]), totals[::-1], strict=True)
        if option
    }


def _characters(option: Option, bracket: Bracket, target: Units) -> Span:
    spans = target.spans
    if option.start < option.stop:
        return spans[option.start][0], spans[option.stop - 1][1]
    is_at_next = option.start == 0 or (bracket.leaning > 0 and option.start < len(spans))
    point = spans[option.start][0] if is_at_next else spans[option.start - 1][1]
    if not bracket.leaning and target.text[point : point + 2] == "  ":
        point += 1  # The translation has kept the spaces on both sides.
    return point, point
