"""Spans as one tag for each token: BIO, IOB1, BILOU and BIOES."""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

from synalign.projection.request import Mark, Request, Text
from synalign.projection.result import Projection
from synalign.text.tokens import Span

# A label, and the first token that has it and the one after the last.
Labelled = tuple[str, int, int]

# The prefixes of a span's only token, and of its first, inner and last ones.
_PREFIXES = {"BIO": "BBII", "IOB1": "IIII", "BILOU": "UBIL", "BIOES": "SBIE"}
_TAG = re.compile(r"O|[BILUES](-.+)?")


def is_tag(value: Any) -> bool:
    """Tell whether this is O, or a prefix with or without a label."""
    return isinstance(value, str) and _TAG.fullmatch(value) is not None


class Scheme:
    """Reads tags of any scheme, and writes those of the one that it has seen.

    With `names`, tags may be numbers, as in the data sets of Hugging Face.

    >>> scheme = Scheme()
    >>> scheme.read(["U-PER", "O", "B-LOC", "L-LOC"])
    [('PER', 0, 1), ('LOC', 2, 4)]
    >>> scheme.write([("LOC", 0, 1), ("PER", 1, 4)], 4)
    ['U-LOC', 'B-PER', 'I-PER', 'L-PER']
    """

    def __init__(self, names: Sequence[str] | None = None) -> None:
        self._names = list(names or ())
        if wrong := [name for name in self._names if not is_tag(name)]:
            raise ValueError(f"the label name {wrong[0]!r} is no tag such as O or B-PER")
        self._votes = Counter[str]()
        self.has_numbers = False

    @property
    def name(self) -> str:
        """The scheme of the tags so far."""
        prefixes = {name[0] for name in self._names} | self._votes.keys()
        if prefixes & {"L", "U", "E", "S"}:
            return "BILOU" if prefixes & {"L", "U"} else "BIOES"
        # A stray I at the start of a span does not make a file IOB1.
        return "IOB1" if self._votes["IOB1"] > self._votes["BIO"] else "BIO"

    def read(self, tags: Iterable[Any]) -> list[Labelled]:
        """Return the spans. A tag that cannot go on with a span starts one."""
        spans: list[Labelled] = []
        before = "O"
        for place, tag in enumerate(map(self._named, tags)):
            follows = before[0] in "BI" and before[1:] == tag[1:]
            if follows and tag[0] in "ILE":
                spans[-1] = (tag[2:], spans[-1][1], place + 1)
            elif tag != "O":
                spans.append((tag[2:], place, place + 1))
                self._votes["IOB1" if tag[0] == "I" else "BIO"] += not follows
            self._votes[tag[0]] += 1
            before = tag
        return spans

    def write(self, spans: Iterable[Labelled], length: int) -> list[Any]:
        """Return the tags for spans that do not overlap."""
        tags, scheme = ["O"] * length, self.name
        only, first, inner, last = list(_PREFIXES[scheme])
        for label, start, stop in sorted(spans, key=lambda span: span[1]):
            prefixes = only if stop - start == 1 else first + inner * (stop - start - 2) + last
            before = tags[start - 1] if start else "O"
            if scheme == "IOB1" and before != "O" and before[2:] == label:
                prefixes = "B" + prefixes[1:]
            tags[start:stop] = [f"{prefix}-{label}" if label else prefix for prefix in prefixes]
        if not self.has_numbers:
            return tags
        if missing := set(tags).difference(self._names):
            raise ValueError(f"the target needs the tag {min(missing)}, which has no number")
        return list(map(self._names.index, tags))

    def _named(self, tag: Any) -> str:
        if isinstance(tag, Integral):
            if not self._names:
                raise ValueError(
                    "the tags are numbers: give their names, as in --names O,B-PER,I-PER"
                )
            if not 0 <= int(tag) < len(self._names):
                raise ValueError(f"tag {tag} is not among the {len(self._names)} that are named")
            self.has_numbers = True
            return self._names[int(tag)]
        if not is_tag(tag):
            raise ValueError(f"expected a tag such as O or B-PER, found {tag!r:.40}")
        return str(tag)

    def request(
        self, tokens: Sequence[str], tags: Sequence[Any], target: Text, line: int
    ) -> Request:
        """Ask for the spans of a tagged sentence."""
        if len(tokens) != len(tags):
            raise ValueError(f"there are {len(tokens)} tokens, but {len(tags)} tags")
        source = Text.of_tokens(tokens)
        edges = source.tokens or []
        marks = [
            Mark(edges[start][0], edges[stop - 1][1], label)
            for label, start, stop in self.read(tags)
        ]
        return Request(source, target, marks, line)

    def tags(self, projection: Projection, tokens: list[Span]) -> list[Any]:
        """Return a tag for each of the target's tokens."""
        spans = [
            (one.label, bisect_left(tokens, one.target[:1]), bisect_left(tokens, one.target[1:]))
            for one in projection.spans
            if one.target
        ]
        return self.write(spans, len(tokens))
