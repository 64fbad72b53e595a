"""What is to be carried over in one pair of texts."""

from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

from synalign.text.tokens import Span, Tokens


class Text(NamedTuple):
    """One side. If it came as `tokens`, a span can only start and end where those do."""

    text: str
    tokens: list[Span] | None = None

    @classmethod
    def of_tokens(cls, tokens: Sequence[str]) -> "Text":
        """Join tokens by spaces. A blank one gets a stand-in, so that each holds a character."""
        forms = [token if token.strip() else "_" for token in tokens]
        return cls(text := " ".join(forms), Tokens.within(text, forms).spans)


class Mark(NamedTuple):
    """Characters of the source. A mark without any is a point between two words.

    Attributes:
        from_start: It was opened before the text, so its translation starts with the target.
        to_end: The same for the end.
    """

    start: int
    end: int
    label: str = ""
    from_start: bool = False
    to_end: bool = False

    @classmethod
    def of(cls, span: Any, text: str) -> "Mark":
        """Check a user's start, end and label."""
        edges = span[:2] if isinstance(span, list | tuple) else ()
        if len(edges) != 2 or not all(isinstance(one, Real) and one % 1 == 0 for one in edges):
            raise ValueError(f"expected a span with a start and an end, found {span!r:.60}")
        start, end = map(int, edges)
        if not 0 <= start < end <= len(text):
            raise ValueError(f"span {start}-{end} is no part of a text of {len(text)} characters")
        if text[start:end].isspace():
            raise ValueError(f"span {start}-{end} holds only white space")
        return cls(start, end, str(span[2]) if span[2:] else "")


class Request(NamedTuple):
    """A pair, with its `line` in a file. With `insists`, even marks without links get a place."""

    source: Text
    target: Text
    marks: list[Mark]
    line: int = 0
    insists: bool = False
