"""JSON as a stream of rows: one to a line, the items of an array, or one whole document."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from synalign.errors import input_error
from synalign.projection.result import Part
from synalign.text.io.archives import DamagedArchiveError, File
from synalign.text.io.encodings import UndecodableError, decode

_BETWEEN = re.compile(r"[\s\ufeff\x1a]*")
_ARRAY = re.compile(r"\[\s*(?=[{\[])")
_JSON = re.compile(r'\s*(\[\s*)*\{\s*"|\s*(\[\s*)+"(?:[^"\\]|\\.)*"\s*,\s*\{')


class Row(NamedTuple):
    """A value, its first line and its text, and whether the file is an array of such values."""

    line: int
    value: Any
    text: str
    is_item: bool = False


def is_json(start: str) -> bool:
    """Tell from a file's start whether it holds rows."""
    return _JSON.match(start) is not None


def read_rows(blocks: Iterator[bytes], file: File, encoding: str | None) -> Iterator[Row]:
    """Yield the rows. A line may have any length, since SQuAD's files are one line."""
    reader = _Reader(decode(blocks, file, encoding))
    try:
        yield from reader.rows()
    except json.JSONDecodeError as error:
        line = reader.line + reader.text.count("\n", reader.place, error.pos)
        raise input_error(file, line, f"not JSON: {error.msg}") from None
    except (DamagedArchiveError, UndecodableError, ValueError, RecursionError) as error:
        line = reader.line + reader.text.count("\n", reader.place)
        raise input_error(file, line, str(error)) from None


class _Reader:
    def __init__(self, chunks: Iterator[str]) -> None:
        self._chunks = chunks
        self.text, self.place, self.line = "", 0, 1

    def rows(self) -> Iterator[Row]:
        if not self._next():
            raise ValueError("the file is empty")
        self._read_more()
        if is_array := bool(_ARRAY.match(self.text, self.place)):
            self._move(self.place + 1)
        while self._next():
            yield self._row(is_array)
            if is_array and (separator := self._next()) in (",", "]"):
                self._move(self.place + 1)
                is_array = separator == ","
            elif is_array:
                break
        if is_array:
            raise json.JSONDecodeError("Expecting ',' or ']'", self.text, self.place)

    def _row(self, is_item: bool) -> Row:
        while True:
            try:
                value, end = json.JSONDecoder().raw_decode(self.text, self.place)
            except json.JSONDecodeError:
                if not self._read_more():
                    raise
            else:
                row = Row(self.line, value, self.text[self.place : end], is_item)
                self._move(end)
                return row

    def _next(self) -> str:
        """Go to the next character that is no white space, and return it."""
        while True:
            self._move(_BETWEEN.match(self.text, self.place).end())  # type: ignore[union-attr]
            if self.place < len(self.text) or not self._read_more():
                return self.text[self.place : self.place + 1]

    def _move(self, place: int) -> None:
        self.line += self.text.count("\n", self.place, place)
        self.place = place

    def _read_more(self) -> bool:
        """Double the text that is left, so that a long value is tried only a few times."""
        parts, wanted = [], len(self.text) - self.place
        try:
            while wanted >= 0 and (chunk := next(self._chunks, None)) is not None:
                parts.append(chunk)
                wanted -= len(chunk)
        finally:
            if any(parts):
                self.text, self.place = "".join([self.text[self.place :], *parts]), 0
        return any(parts)


def json_line(value: Any, indent: int | None = None) -> str:
    """Write a value with its characters as they are, but for those that may end a line."""
    text = json.dumps(value, ensure_ascii=False, indent=indent)
    return re.sub("[\x85\u2028\u2029]", lambda match: f"\\u{ord(match[0]):04x}", text)


def in_array(parts: Iterable[Part]) -> Iterator[Part]:
    """Make one array of parts whose lines are its items."""
    yield Part(["["])
    held: list[str] = []
    for part in parts:
        # An item gets its comma once another follows.
        held += map(str, part.content)
        yield part._replace(content=[f"{item}," for item in held[:-1]])
        del held[:-1]
    yield Part([*held, "]"])
