"""Inline codes, which hold a document's own markup. Each is read as what it shows in the document.

So formatting shows nothing, a break or a picture parts two words, and `&eacute;` is a letter.
"""

import html
import re
from collections.abc import Mapping
from functools import lru_cache
from xml.etree.ElementTree import Element

from synalign.text.io.memories.documents import without_controls

# Codes that stand alone, in place of something.
PLACEHOLDERS = {"ph", "x"}
# Codes that open or close a stretch of text. Like placeholders, they hold no text of the sentence.
EDGES = {"bpt", "ept", "it", "ut", "bx", "ex", "sc", "ec", "sm", "em"}
# Any other element, such as hi, g, pc and mrk, wraps text of the sentence.

# HTML's elements, the standards' types of code, and the like in RTF, DocBook and Word.
_BREAKING = """
address article aside blockquote br caption dd div dl dt figcaption figure footer h1 h2 h3 h4 h5 h6
header hr img input li main nav ol option p pre section table tbody td tfoot th thead title tr ul
lb pb cb image par line tab cell row page para entry listitem cr
"""
_UNSEEN = """
a abbr b bdi bdo big cite code del dfn em font i ins kbd mark q s samp small span strike strong sub
sup time tt u var wbr bold italic underlined ulined dulined color scap link index shy softhyphen
"""
_SHOWN_BY_NAME = dict.fromkeys(_BREAKING.split(), " ") | dict.fromkeys(_UNSEEN.split(), "")
# A comment, a tag, or one of RTF's control words, groups and optional hyphens.
_MARKUP = re.compile(
    r"<!--.*?-->|</?(?:\w+:)?([A-Za-z][\w.-]*+)[^<>]*+>|\\([a-z]++)-?\d* ?|\\-|^\{(?=\\)|^\}$",
    re.DOTALL,
)
_CHARACTERS = re.compile(r"(?:&#?\w+;|[\s\xad\u200b-\u200f\u2060])*")


def text_of(segment: Element, originals: Mapping[str, str] | None = None) -> str:
    """Return a segment's sentence. `originals` has the markup that XLIFF 2 keeps apart, by id.

    >>> from xml.etree.ElementTree import XML
    >>> text_of(XML("<seg>un<bpt>&lt;b></bpt>til<ut>&lt;br></ut>no<ph>&amp;shy;</ph>on</seg>"))
    'until noon'
    """
    parts, waiting = [segment.text or ""], list[Element | str](reversed(segment))
    while waiting:
        if isinstance(item := waiting.pop(), str):
            parts.append(item)
            continue
        parts.append(shown(item, originals))
        waiting.append(item.tail or "")
        if wraps_text(item):
            waiting += [shown(item, originals), *reversed(item), item.text or ""]
    return re.sub(r"[ \t\r\n]+", " ", "".join(parts)).strip(" ")


def wraps_text(code: Element) -> bool:
    """Tell whether an element's content is part of the sentence."""
    is_deleted = code.get("mtype") == "x-sdl-deleted"  # A tracked change of Trados.
    return not (code.tag in PLACEHOLDERS or code.tag in EDGES or is_deleted)


def shown(code: Element, originals: Mapping[str, str] | None = None) -> str:
    """Return what a code shows, or one that wraps text at each of its ends.

    Where nothing tells, a placeholder parts two words, and any other code does not.
    """
    if code.tag == "cp":
        is_valid = re.fullmatch(r"0*(10|[0-9a-fA-F])?[0-9a-fA-F]{1,4}", code.get("hex", ""))
        return without_controls(chr(int(code.attrib["hex"], 16))) if is_valid else " "
    unknown = " " * (code.tag in PLACEHOLDERS)
    kind = code.get("subType") or code.get("ctype") or code.get("type", "")
    # XLIFF 2 calls a variable var, which in HTML is only formatting.
    by_kind = " " if kind == "xlf:var" else _SHOWN_BY_NAME.get(re.split("[-:_]", kind.lower())[-1])
    # The text of a sub, such as a footnote, is a sentence of its own.
    own = "" if wraps_text(code) else "".join([code.text or "", *(s.tail or "" for s in code)])
    markup = (
        (own if code.tag != "mrk" else "")  # That would be deleted text.
        or (originals or {}).get(code.get("dataRef") or code.get("dataRefStart", ""))
        or code.get("equiv-text")
        or code.get("equiv")
    )
    unknown = unknown if by_kind is None else by_kind
    return (_shown_by(markup, unknown) or by_kind or "") if markup else unknown


@lru_cache(maxsize=4096)
def _shown_by(markup: str, unknown: str) -> str:
    markup = re.sub(r"\\[nrt]\b", " ", markup)
    names = (match[1] or match[2] for match in _MARKUP.finditer(markup))
    if any(_SHOWN_BY_NAME.get(name.lower(), unknown) for name in names if name):
        return " "
    rest = _MARKUP.sub("", markup)
    if not _CHARACTERS.fullmatch(rest):
        return unknown
    characters = without_controls(html.unescape(rest)).replace("\xad", "")
    is_resolved = not re.search(r"&#?\w+;", characters)
    return re.sub(r"\s", " ", characters) if is_resolved else unknown
