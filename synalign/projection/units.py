"""Cutting text into units, the parts between which a span may start or end.

A unit is a token, or in a script without spaces a character. Where the edge of a mark falls inside
a source word, that word is cut there, and target words are cut where they seem to have that seam.
"""

import re
import unicodedata
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import regex

from synalign.projection.request import Request, Text
from synalign.text.tokens import Span, Tokenizer, Tokens, is_unspaced, split_raw_text

# Two words that have run together, as in km2 or in TITLEText.
_CHANGE = regex.compile(r"(?<=\p{Ll})\p{Lu}|(?<=\p{L})\p{Lu}(?=\p{Ll})|(?<=\p{L})\d|(?<=\d)\p{L}")
_CHARACTER = regex.compile(r"\X")
_JOINERS = "_\u200c\u200d\xad"


class Units(NamedTuple):
    """The parts of a text, in order. Only white space and invisible characters lie between them."""

    text: str
    spans: list[Span]

    @property
    def forms(self) -> list[str]:
        """The text of each."""
        return [self.text[start:end] for start, end in self.spans]

    def covering(self, start: int, end: int) -> range:
        """Return the units that some characters touch, or else the empty range at their place."""
        first = bisect_right(self.spans, start, key=lambda span: span[1])
        stop = bisect_left(self.spans, end, key=lambda span: span[0])
        return range(first, max(first, stop) if start < end else first)

    def cut_at(self, places: Iterable[int]) -> "Units":
        """Cut the units that hold any of these places."""
        if not (cuts := sorted(set(places))):
            return self
        spans: list[Span] = []
        for start, end in self.spans:
            inner = cuts[bisect_right(cuts, start) : bisect_left(cuts, end)]
            spans += pairwise([start, *inner, end])
        return Units(self.text, spans)


def words_of(request: Request, split: Tokenizer = split_raw_text) -> tuple[Units, Units]:
    """Return both sides as tokens, cut at the marks' edges and at the seams that match those."""
    source, target = _tokens(request.source, split), _tokens(request.target, split)
    edges = {edge for mark in request.marks for edge in mark[:2]}
    if request.target.tokens is None:
        target = target.cut_at(_seams(source, edges, target))
    return source.cut_at(edges), target


def units_of(request: Request, words: Sequence[Units] | None = None) -> tuple[Units, Units]:
    """Also cut the words of scripts without spaces into characters, unless tokens were given.

    >>> units_of(Request(Text("ホテル ok"), Text(""), []))[0].forms
    ['ホ', 'テ', 'ル', 'ok']
    """
    source, target = words or words_of(request)
    return _in_characters(source, request.source), _in_characters(target, request.target)


def finest_of(request: Request, units: Sequence[Units] | None = None) -> tuple[Units, Units]:
    """Also split the punctuation off given tokens, which an encoder then tells from their words.

    >>> finest_of(Request(Text.of_tokens(["l'eau.", "京都"]), Text(""), []))[0].forms
    ['l', "'", 'eau', '.', '京都']
    """

    def split(own: Units, side: Text) -> Units:
        if side.tokens is None:
            return own
        starts = [
            start + inner
            for start, end in own.spans
            if end - start > 1 and not side.text[start:end].isalpha()
            for inner, _ in _tokens(Text(side.text[start:end])).spans[1:]
        ]
        pairs = ((start, side.text[start - 1 : start + 1]) for start in starts)
        return own.cut_at(start for start, both in pairs if not any(map(is_unspaced, both)))

    source, target = units or units_of(request)
    return split(source, request.source), split(target, request.target)


def as_tokens(side: Text) -> Text:
    """Make tokens of a text's units, unless it has some."""
    return Text(side.text, _in_characters(_tokens(side), side).spans)


def _in_characters(words: Units, side: Text) -> Units:
    if side.tokens is not None or words.text.isascii():
        return words
    return words.cut_at(
        edge
        for start, end in words.spans
        if end - start > 1 and any(map(is_unspaced, words.text[start:end]))
        for match in _CHARACTER.finditer(words.text, start, end)
        if is_unspaced(match[0][0])
        for edge in match.span()
    )


def is_inside_word(text: str, place: int) -> bool:
    """Tell whether there are letters or digits on both sides, in a script that has spaces.

    >>> is_inside_word("km2", 2), is_inside_word("l'eau", 2), is_inside_word("京都", 1)
    (True, False, False)
    """
    return 0 < place < len(text) and _is_letter(text[place - 1]) and _is_letter(text[place])


def _is_letter(character: str) -> bool:
    is_letter = unicodedata.category(character)[0] in "LMN" or character in _JOINERS
    return is_letter and not is_unspaced(character)


def _tokens(side: Text, split: Tokenizer = split_raw_text) -> Units:
    if side.tokens is not None:
        return Units(side.text, side.tokens)
    # What looks like a tag is plain text here, and would be one token with all its spaces.
    plain = re.sub("<(?=[^<>]*\\s)", "(", side.text)
    return Units(side.text, Tokens.within(plain, list(filter(str.strip, split(plain)))).spans)


def _seams(source: Units, edges: Iterable[int], target: Units) -> Iterator[int]:
    """Yield where target words start or end as the cut source words do, or else change in kind."""
    halves = set()
    for edge in edges:
        place = source.covering(edge, edge).start
        if place < len(source.spans) and (word := source.spans[place])[0] < edge:
            halves.add((source.text[word[0] : edge], source.text[edge : word[1]]))
    forms = target.forms if halves else []
    seams = set()
    for head, tail in halves:
        found = set()
        for form, (start, end) in zip(forms, target.spans, strict=True):
            if form.startswith(head) and form != head:
                found.add(start + len(head))
            elif form.endswith(tail) and form != tail:
                found.add(end - len(tail))
        seams |= found or {match.start() for match in _CHANGE.finditer(target.text)}
        if not seams and len(source.spans) == len(forms) == 1:
            seams.add(target.spans[0][0] + len(forms[0]) * len(head) // len(head + tail))
    return (seam for seam in seams if unicodedata.category(target.text[seam])[0] != "M")
