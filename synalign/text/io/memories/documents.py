"""XML as a stream of small trees. Nothing outside the file is opened, and no entity can blow up."""

import re
from collections.abc import Container, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple, NoReturn
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from synalign.errors import input_error
from synalign.text.io.archives import DamagedArchiveError, File
from synalign.text.io.encodings import UndecodableError, decode

_FORBIDDEN = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# Java's exporters refer to the two halves of a surrogate pair one by one, so a run is read as one.
_REFERENCES = re.compile(r"(?:&#(?:x0*[0-9a-fA-F]{1,4}|0*[0-9]{1,5});)+")
# Word's hyphen that does not break, and its optional hyphen.
_HYPHENS = {"\x1e": "\u2011", "\x1f": ""}


class Found(NamedTuple):
    """An element, its line, and the attributes that its ancestors have, the nearest one's first.

    The names of elements have no prefixes.
    """

    element: Element
    line: int
    inherited: dict[str, str]


def without_controls(text: str) -> str:
    r"""Replace the characters that XML forbids, but exports hold, by what they show.

    >>> without_controls("line\vbreak\x07")
    'line break'
    """
    return _FORBIDDEN.sub(lambda match: _HYPHENS.get(match[0], " " * match[0].isspace()), text)


def root_name(start: str) -> str | None:
    """Return the root element of a text that starts so: "" if it is no XML, None if it may be."""
    parser, names = expat.ParserCreate(), []

    def note(name: str, *_: Any) -> NoReturn:
        names.append(name.rpartition(":")[2])
        raise expat.ExpatError

    # A document type names the root too, and stopping there expands no entity.
    parser.StartElementHandler = parser.StartDoctypeDeclHandler = note
    with suppress(expat.ExpatError):
        parser.Parse(without_controls(start).lstrip("\ufeff \t\r\n"), False)
        return None
    return names[0] if names else ""


def read_elements(
    blocks: Iterator[bytes], file: File, encoding: str | None, names: Container[str]
) -> Iterator[Found]:
    """Yield the outermost elements that have one of these names."""
    head = next(blocks)
    declared = re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""", head)
    encoding = encoding or (declared[1].decode() if declared else None)
    reader = _Reader(file, names)
    try:
        for text in chain(_whole_references(decode(chain([head], blocks), file, encoding)), [None]):
            yield from reader.feed(text)
    except expat.ExpatError as error:
        raise input_error(file, reader.line, f"not XML: {expat.ErrorString(error.code)}") from None
    except (DamagedArchiveError, UndecodableError) as error:
        raise input_error(file, reader.line, str(error)) from None


def _whole_references(chunks: Iterable[str]) -> Iterator[str]:
    """Cut the text only after a tag."""
    pending: list[str] = []
    for chunk in chunks:
        if end := chunk.rfind(">") + 1:
            yield "".join([*pending, chunk[:end]])
            pending = []
        pending.append(chunk[end:])
    yield "".join(pending)


def _allowed_references(run: re.Match[str]) -> str:
    codes = (int(one[1:], 16) if one[0] == "x" else int(one) for one in run[0][2:-1].split(";&#"))
    text = "".join(map(chr, codes)).encode("utf-16", "surrogatepass").decode("utf-16", "ignore")
    if not _FORBIDDEN.search(text) and len(text) == run[0].count(";"):
        return run[0]
    return "".join(f"&#{ord(character)};" for character in without_controls(text))


class _Reader:
    def __init__(self, file: File, names: Container[str]) -> None:
        self._file, self._names = file, names
        self._inherited: list[dict[str, str]] = [{}]
        self._found: list[Found] = []
        self._builder, self._depth, self._first_line = TreeBuilder(), 0, 0
        self._has_started, self._blank_lines = False, 0
        self._parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.buffer_text = self._text, True
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._refuse_entity

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber + self._blank_lines

    def feed(self, text: str | None) -> list[Found]:
        """Return the elements that end in this text. None is the end of the file."""
        clean = _REFERENCES.sub(_allowed_references, without_controls(text or ""))
        if not self._has_started:
            # XML allows nothing before its declaration, but templates leave blank lines there.
            blanks, opening, rest = clean.partition("<")
            self._blank_lines += blanks.count("\n")
            clean, self._has_started = opening + rest, bool(opening)
        self._parser.Parse(clean, text is None)
        found, self._found = self._found, []
        return found

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        name = name.rpartition(":")[2]
        if not self._depth and name not in self._names:
            self._inherited.append(self._inherited[-1] | attributes)
            return
        if not self._depth:
            self._builder, self._first_line = TreeBuilder(), self.line
        self._builder.start(name, attributes)
        self._depth += 1

    def _end(self, name: str) -> None:
        if not self._depth:
            self._inherited.pop()
            return
        element = self._builder.end(name.rpartition(":")[2])
        self._depth -= 1
        if not self._depth:
            self._found.append(Found(element, self._first_line, self._inherited[-1]))

    def _text(self, text: str) -> None:
        if self._depth:
            self._builder.data(text)

    def _refuse_entity(self, name: str, *_: Any) -> NoReturn:
        problem = f"the entity {name!r} is not one of XML's own, and is not resolved"
        raise input_error(self._file, self.line, problem)
