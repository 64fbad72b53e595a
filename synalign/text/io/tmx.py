"""TMX translation memories, read as a stream."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any, NoReturn
from xml.parsers import expat

from synalign.errors import input_error
from synalign.text.io.archives import DamagedArchiveError, File
from synalign.text.io.columns import choice_needed, places_of
from synalign.text.io.encodings import UndecodableError, decode

# These hold the original document's own markup, which is no part of the sentence.
_CODES = {"bpt", "ept", "it", "ph", "ut"}


def is_tmx(head: bytes) -> bool:
    """Tell from a file's first bytes, in any Unicode encoding."""
    start = head[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return re.match(rb"(<[?!][^<]*(<![^<]*)*+)*+<tmx[\s>]|<!DOCTYPE tmx", start) is not None


class _Units:
    """Collects each translation unit's line, and its text by language."""

    def __init__(self, file: File) -> None:
        self.finished: list[tuple[int, dict[str, str]]] = []
        self.source_language = ""
        self._file, self._line, self._language = file, 0, ""
        self._unit: dict[str, str] = {}
        self._parts: list[str] | None = None
        self._codes = 0
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self._text
        # Nothing outside the file is ever opened, and an entity cannot blow up.
        self.parser.EntityDeclHandler = self.parser.SkippedEntityHandler = self._refuse_entity

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "header":
            self.source_language = _code(attributes.get("srclang", ""))
        elif name == "tu":
            self._line, self._unit = self.parser.CurrentLineNumber, {}
        elif name == "tuv":
            self._language = _code(attributes.get("xml:lang") or attributes.get("lang", ""))
        elif name == "seg":
            self._parts = []
        elif name in _CODES:
            self._text(" " * (name == "ph"))  # It may stand for a line break.
            self._codes += 1

    def _end(self, name: str) -> None:
        if name == "tu":
            self.finished.append((self._line, self._unit))
        elif name == "seg":
            text = re.sub(r"[ \t\r\n]+", " ", "".join(self._parts or ())).strip(" ")
            self._unit.setdefault(self._language, text)
            self._parts = None
        elif name in _CODES:
            self._codes -= 1

    def _text(self, text: str) -> None:
        if self._parts is not None and not self._codes:
            self._parts.append(text)

    def _refuse_entity(self, name: str, *_: Any) -> NoReturn:
        problem = f"the entity {name!r} is not one of XML's own, and is not resolved"
        raise input_error(self._file, self.parser.CurrentLineNumber, problem)


def read_tmx(
    blocks: Iterator[bytes], file: File, encoding: str | None, columns: list[str] | None
) -> Iterator[tuple[str, str]]:
    """Yield each unit's two sides. A unit that lacks a language has an empty side."""
    units, seen = _Units(file), dict[str, None]()
    wanted, found = columns and list(map(_code, columns)), [False, False]
    for line, unit in _parse(units, blocks, file, encoding):
        seen |= dict.fromkeys(unit)
        if wanted and all(map(str.isdecimal, wanted)) and (places := places_of(wanted, list(seen))):
            wanted = [list(seen)[place] for place in places]
        if not wanted and len(unit) == 2:
            # The header names the source. Failing that, it is the first.
            source = units.source_language
            codes = sorted(
                unit, key=lambda code: (code != source, _primary(code) != _primary(source))
            )
            primary = list(map(_primary, codes))
            wanted = primary if primary[0] != primary[1] else codes
        if not columns and (
            len(unit) > 2
            or (wanted and not all(any(_matches(one, code) for one in wanted) for code in seen))
        ):
            raise input_error(file, line, choice_needed(None, list(seen), "languages"))
        sides = ["", ""]
        for side, language in enumerate(wanted or ()):
            codes = [language] if language in unit else [c for c in unit if _matches(language, c)]
            if len(codes) > 1:
                raise input_error(file, line, f"{language} could be {' or '.join(codes)}: name one")
            if codes:
                sides[side], found[side] = unit[codes[0]], True
        yield sides[0], sides[1]
    if not all(found):
        problem = choice_needed(columns, list(seen), "languages") if seen else "it holds no unit"
        raise input_error(file, None, problem)


def _parse(
    units: _Units, blocks: Iterator[bytes], file: File, encoding: str | None
) -> Iterator[tuple[int, dict[str, str]]]:
    head = next(blocks)
    declared = re.match(rb"""<\?xml[^>]*encoding=["']([\w.-]+)""", head)
    encoding = encoding or (declared[1].decode() if declared else None)
    try:
        for text in chain(decode(chain([head], blocks), file, encoding), [None]):
            units.parser.Parse((text or "").encode(errors="replace").decode(), text is None)
            yield from units.finished
            units.finished.clear()
    except expat.ExpatError as error:
        raise input_error(file, error.lineno, f"not XML: {expat.ErrorString(error.code)}") from None
    except (DamagedArchiveError, UndecodableError) as error:
        raise input_error(file, units.parser.CurrentLineNumber, str(error)) from None


def _code(language: str) -> str:
    return language.strip().lower().replace("_", "-")


def _primary(code: str) -> str:
    return code.partition("-")[0]


def _matches(wanted: str, code: str) -> bool:
    return code == wanted or code.startswith(wanted + "-")
