"""What TMX and XLIFF have in common: units, each with its segments by language."""

from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

from synalign.errors import input_error
from synalign.text.io.archives import File
from synalign.text.io.memories.documents import Found, read_elements

# The languages of an XLIFF file that names none, or the same one twice.
ROLES = "source", "target"


class Unit(NamedTuple):
    """A sentence and its translations.

    Attributes:
        segments: The elements that hold the text, by their `language_code`.
        source: The language that the file names as this unit's source, or "".
        originals: The markup of inline codes that XLIFF 2 keeps apart, by id.
    """

    line: int
    segments: dict[str, Element]
    source: str
    originals: dict[str, str]


def language_code(language: str) -> str:
    """Spell a language's code in one way, since neither standard minds its case.

    >>> language_code("EN_us")
    'en-us'
    """
    return language.strip().lower().replace("_", "-")


def read_units(blocks: Iterator[bytes], file: File, encoding: str | None) -> Iterator[Unit]:
    """Yield each unit of TMX, and each segment of XLIFF."""
    source = ""
    for found in read_elements(blocks, file, encoding, {"header", "tu", "trans-unit", "unit"}):
        if found.element.tag == "header":
            source = found.element.get("srclang", "")
        elif found.element.tag == "tu":
            yield _tmx_unit(found, source, file)
        else:
            yield from _xliff_units(found)


def _tmx_unit(found: Found, source: str, file: File) -> Unit:
    segments: dict[str, Element] = {}
    for variant in found.element.iterfind("tuv"):
        language = language_code(variant.get("xml:lang") or variant.get("lang", ""))
        if not language:
            raise input_error(file, found.line, "a tuv of this unit lacks its xml:lang")
        segment = variant.find("seg")
        segments.setdefault(language, _without_notes(variant) if segment is None else segment)
    # A unit's own srclang overrules the header's, and *all* allows any language.
    source = language_code(found.element.get("srclang") or source)
    return Unit(found.line, segments, "" if source == "*all*" else source, {})


def _without_notes(variant: Element) -> Element:
    """Some converters write the text straight into the tuv."""
    for note in (child for child in variant if child.tag in ("note", "prop")):
        note.text = None
    return variant


def _xliff_units(found: Found) -> Iterator[Unit]:
    unit, inherited = found.element, found.inherited
    originals = {data.get("id", ""): "".join(data.itertext()) for data in unit.iterfind("*/data")}
    declared = (
        inherited.get("source-language") or inherited.get("srcLang"),
        inherited.get("target-language") or inherited.get("trgLang"),
    )
    # Only children count: suggestions, in alt-trans or matches, have a source and a target too.
    for holder in unit.findall("segment") if unit.tag == "unit" else [unit]:
        sides = [holder.find(role) for role in ROLES]
        languages = [
            language_code(language or (side is not None and side.get("xml:lang")) or role)
            for language, side, role in zip(declared, sides, ROLES, strict=True)
        ]
        languages = list(ROLES) if languages[0] == languages[1] else languages
        for both in _marked_segments(holder) or [sides]:
            segments = {
                language: Element("target") if side is None else side
                for language, side in zip(languages, both, strict=True)
                if side is not None or language not in ROLES
            }
            yield Unit(found.line, segments, languages[0], originals)


def _marked_segments(unit: Element) -> list[list[Element | None]]:
    """Pair the sentences that XLIFF 1.2 marks within a unit, unless only its source has them."""
    sources, targets = (
        {mark.get("mid"): mark for mark in unit.iterfind(f"{side}//mrk[@mtype='seg']")}
        for side in ("seg-source", "target")
    )
    is_whole = not targets and any(
        one.strip() for t in unit.iterfind("target") for one in t.itertext()
    )
    if is_whole or not targets.keys() <= sources.keys():
        return []
    return [[mark, targets.get(mid)] for mid, mark in sources.items()]
