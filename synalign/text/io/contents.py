"""What a column holds, told from a sample of its cells."""

import re
from collections.abc import Sequence
from enum import IntEnum
from typing import Any

from synalign.text.io.names import language_named
from synalign.text.tokens import is_unspaced

SAMPLE_ROWS = 200
# Numbers, dates and links have digits and no word. An id or an address is one token.
_DATA = re.compile(
    r"(?=.*\d)(?:[\W\d_]|(?<=\d)[epsTZ]|-[SP])++|(?=.*(?:\d|_|://|\w[/@]\w+\.\w))[!-~]++"
    r"|(?i:true|false)",
    re.DOTALL,
)
_CODE = re.compile(r"[A-Za-z]{2,3}([-_]\w{2,4}){0,2}")
# How databases, R, pandas and spreadsheets write a missing value. Some are also words, so each has
# the most words that a translation of it could have.
_MISSING = dict.fromkeys([r"\N", "#N/A", "<NA>"], 0)
_MISSING |= dict.fromkeys(["NaN", "nan", "NULL", "NA"], 1)
_MISSING |= dict.fromkeys(["None", "null", "N/A", "n/a"], 2)


class Content(IntEnum):
    """From the least like a side to the most. Labels are such as languages and names of corpora."""

    DATA = 0
    EMPTY = 1
    LABELS = 2
    WORDS = 3
    SENTENCES = 4


def is_missing(value: Any) -> bool:
    """Tell None, and the NaN, NaT and NA of NumPy and pandas."""
    is_nan = type(value).__name__.startswith("float") and value != value
    return value is None or is_nan or type(value).__name__ in ("NAType", "NaTType")


def without_missing(source: str, target: str) -> tuple[str, str]:
    """Empty a cell that only says that it is empty.

    >>> without_missing("a black cat", "NULL"), without_missing("zero", "null")
    (('a black cat', ''), ('zero', 'null'))
    """
    if source not in _MISSING and target not in _MISSING:
        return source, target
    source, target = (
        "" if own in _MISSING and (_size(other) > _MISSING[own] or not other) else own
        for own, other in ((source, target), (target, source))
    )
    return source, target


def is_data(cell: str) -> bool:
    """Tell a number, a date, a truth value, an id, an address or a line of links."""
    return _DATA.fullmatch(cell.strip()) is not None


def contents_of(columns: Sequence[Sequence[Any]]) -> list[Content]:
    """Judge each column. Values that repeat are labels only beside others that vary."""
    cells = [[text for text in map(_as_text, column) if text != ""] for column in columns]
    texts = [[text for text in own if text is not None and not is_data(text)] for own in cells]
    variety = max((len(set(own)) for own in texts), default=0)
    return [
        Content.EMPTY
        if not own
        else Content.DATA
        if 10 * len(text) <= len(own)
        else _kind(text, variety)
        for own, text in zip(cells, texts, strict=True)
    ]


def holds_sentences(items: Sequence[Any]) -> bool:
    """Tell a list of sentences from one of tokens, of which only a few hold a space."""
    spaced = sum(isinstance(item, str) and " " in item.strip() for item in items)
    return 2 * spaced > len(items)


def _kind(texts: list[str], variety: int) -> Content:
    distinct, longest = set(texts), max(map(_size, texts))
    is_constant = len(distinct) == 1 and len(texts) > 2
    repeats = 2 * len(distinct) <= min(variety, len(texts))
    if repeats and (longest <= (3 if len(texts) > 3 else 1) or is_constant):
        return Content.LABELS
    if all(map(_CODE.fullmatch, distinct)) and all(map(language_named, distinct)):
        return Content.LABELS
    return Content.SENTENCES if longest > 1 else Content.WORDS


def _size(text: str) -> int:
    """Count words, roughly."""
    return len(text.split()) + (0 if text.isascii() else sum(map(is_unspaced, text[:50])) // 4)


def _as_text(value: Any) -> str | None:
    """Return None for a value that is neither text nor tokens."""
    if isinstance(value, str):
        return "" if (text := value.strip()) in _MISSING else text
    if is_missing(value):
        return ""
    is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
    return " ".join(value) if is_list and all(isinstance(one, str) for one in value) else None
