"""Giving the targets of a TMX or XLIFF file their sources' inline codes.

The file is not written anew from a tree. Codes are put into its own text, so all else stays.
"""

import codecs
import logging
import re
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import NamedTuple
from xml.etree.ElementTree import Element

from synalign.errors import input_error, name_lines
from synalign.projection.formats.markup import (
    REFERENCE,
    content_of_element,
    parse_segment,
    unescaped,
)
from synalign.projection.formats.sides import Files, located, opened
from synalign.projection.formats.tags import Insertion, Tagged
from synalign.projection.request import Request
from synalign.projection.result import Part, Project, projected
from synalign.text.io.encodings import decode, preview
from synalign.text.io.memories.languages import with_sides
from synalign.text.io.memories.pairs import is_memory
from synalign.text.io.memories.units import read_units

logger = logging.getLogger(__name__)

_SEGMENT_START = re.compile(r"<(?:[\w.-]+:)?(?:seg|source|target|mrk)(?=[\s/>])")
_OFFSET = "synalign-offset"
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_PIECE = re.compile(rf"<!\[CDATA\[(.*?)\]\]>|<!--.*?-->|<\?.*?\?>|{REFERENCE.pattern}|.", re.DOTALL)


class _Target(NamedTuple):
    """The content of a target as it is written, and its offset in the file's text."""

    start: int
    markup: str
    tagged: Tagged


class _Document:
    """The chunks of a file's text that have been read, and not yet written."""

    def __init__(self) -> None:
        self._chunks: list[str] = []
        self._offsets = [0]
        self._written = 0

    def marked(self, chunks: Iterable[str]) -> Iterator[bytes]:
        """Yield a copy in which each segment has its offset, which a tree would not keep."""
        rest = ""
        for chunk in chain(chunks, [None]):
            text = rest + (chunk or "")
            end = len(text) if chunk is None else text.rfind(">") + 1
            text, rest = text[:end], text[end:]
            if text:
                marked = _SEGMENT_START.sub(self._with_offset, text)
                self._chunks.append(text)
                self._offsets.append(self._offsets[-1] + len(text))
                yield marked.encode(errors="replace")

    def _with_offset(self, tag: re.Match[str]) -> str:
        return f'{tag[0]} {_OFFSET}="{self._offsets[-1] + tag.start()}"'

    def content(self, segment: Element) -> tuple[int, str]:
        """Return the offset and the text of what a segment holds."""
        offset = int(segment.attrib[_OFFSET])
        first = bisect_right(self._offsets, offset) - 1
        text = ""
        for chunk in self._chunks[first:]:
            with suppress(ValueError):  # It goes on in the next chunk.
                text += chunk
                start, end = content_of_element(text, offset - self._offsets[first])
                break
        return self._offsets[first] + start, text[start:end]

    def take(self, end: int | None = None) -> str:
        """Return the text from the end of the last call's up to an offset."""
        end = self._offsets[-1] if end is None else end
        count = bisect_left(self._offsets, end)
        base = self._offsets[0]
        text = "".join(self._chunks[:count])[self._written - base : end - base]
        del self._chunks[: max(count - 1, 0)], self._offsets[: max(count - 1, 0)]
        self._written = end
        return text


def project_memory(files: Files, project: Project) -> Iterator[Part]:
    """Yield the file's bytes, with codes in each target that has text and no code."""
    file, document = files.source, _Document()
    head, blocks = opened(file)
    if not is_memory(head):
        problem = "this is neither TMX nor XLIFF; for lines of markup, give -s and -t"
        raise input_error(file, None, problem)
    declared = files.encoding or ((match := _DECLARED.match(head)) and match[1].decode()) or None
    uneven = []

    def requests() -> Iterator[tuple[Request, _Target]]:
        units = read_units(document.marked(decode(blocks, file, declared)), file, "utf-8")
        for unit, (source, target) in with_sides(units, file, files.columns):
            if (
                source is None
                or target is None
                or not (source.get(_OFFSET) and target.get(_OFFSET))
            ):
                continue
            if len(target):
                uneven.extend([unit.line] * (len(list(target.iter())) < len(list(source.iter()))))
                continue
            start, markup = document.content(target)
            with located(file, unit.line):
                segment = parse_segment(document.content(source)[1], is_memory=True)
                text = "".join(character for character, _ in _characters(markup))
            if text.strip():
                tagged = Tagged(segment, text)
                yield tagged.request(unit.line), _Target(start, markup, tagged)

    def encoded(text: str) -> bytes:
        return text.encode(_encoding(head, declared), "xmlcharrefreplace")

    for request, target, found in projected(requests(), project):
        insertions, result = target.tagged.insertions(found)
        before = document.take(target.start)
        filled = _with_codes(document.take(target.start + len(target.markup)), insertions)
        yield Part(encoded(before + filled), result, request.line)
    yield Part(encoded(document.take()))
    if uneven:
        logger.warning(
            "%s: targets that have some codes, but fewer than their sources, are left as they "
            "are: %s", file, name_lines(uneven),
        )  # fmt: skip


def _characters(markup: str) -> Iterator[tuple[str, tuple[int, bool]]]:
    """Yield each character of the text, its offset, and whether that is inside CDATA."""
    for piece in _PIECE.finditer(markup):
        if piece[1]:
            yield piece[1][0], (piece.start(), False)
            yield from ((one, (n, True)) for n, one in enumerate(piece[1][1:], piece.start(1) + 1))
        elif not piece[0].startswith("<"):
            yield from ((one, (piece.start(), False)) for one in unescaped(piece[0]))


def _with_codes(markup: str, insertions: list[Insertion]) -> str:
    offsets = [*(offset for _, offset in _characters(markup)), (len(markup), False)]
    parts, passed = [], 0
    for place, code in insertions:
        offset, is_literal = offsets[place]
        parts += [markup[passed:offset], f"]]>{code}<![CDATA[" if is_literal else code]
        passed = offset
    return "".join([*parts, markup[passed:]])


def _encoding(head: bytes, declared: str | None) -> str:
    """Return the encoding in which the file's first characters give its first bytes."""
    start = preview(head)[:1]
    for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if head.startswith(("\ufeff".encode(name), start.encode(name))):
            return name
    is_utf8 = not declared or head.startswith(codecs.BOM_UTF8) or declared.lower().startswith("utf")
    return "utf-8" if is_utf8 else str(declared)
