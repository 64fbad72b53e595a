"""A segment of XML or HTML, as plain text and a tree of the tags that stand in it."""

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from synalign.text.io.memories.codes import EDGES, PLACEHOLDERS

_NAME = r"(?:[^\W\d][\w:.-]*+|\d{1,3}(?=/?>))"
_MARKUP = re.compile(
    rf"""<!\[CDATA\[(?P<literal>.*?)\]\]>
    | <!--.*?--> | <\?.*?\?> | <![A-Za-z][^<>]*+>
    | </(?P<closes>{_NAME})\s*+>
    | <(?P<opens>{_NAME})(?:[\s/](?:=\s*+"[^"]*+"|=\s*+'[^']*+'|[^<>])*+)?>
    | (?P<broken><(?:/?[^\W\d]|!--|!\[CDATA))""",
    re.DOTALL | re.VERBOSE,
)
REFERENCE = re.compile(r"&(?:[A-Za-z][A-Za-z0-9]{1,31}|#[0-9]{1,8}|#[xX][0-9a-fA-F]{1,8});")
_ATTRIBUTE = re.compile(r"""([\w:.-]++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)')""")
# HTML's elements that have no end tag, and those that need none.
_VOID = re.compile("area|base|br|col|embed|hr|img|input|link|meta|param|source|track|wbr")
_END_IS_OPTIONAL = re.compile("dd|dt|li|option|p|rp|rt|tbody|td|tfoot|th|thead|tr")
# The codes of TMX and XLIFF that end a stretch of text, and those that start it.
_STARTS = {"ept": "bpt", "ex": "bx", "ec": "sc", "em": "sm"}
_PAIRING = "i", "rid", "startRef", "id"
_MAX_DEPTH = 200


@dataclass(eq=False)
class Element:
    """Tags as they are written, around characters of the plain text. A placeholder has none.

    Attributes:
        opening: The start tag or the placeholder, or "" if that came before the segment.
        closing: The end tag, or "" if there is none.
        to_end: The element goes on after the segment.
        partner: For a code that ends a stretch which overlaps another, the code that starts it.
    """

    name: str
    opening: str
    start: int
    end: int
    closing: str = ""
    children: list["Element"] = field(default_factory=list)
    to_end: bool = False
    partner: "Element | None" = None

    def descendants(self) -> Iterator["Element"]:
        """Yield all that it holds, in the order of their starts."""
        for child in self.children:
            yield child
            yield from child.descendants()


class Segment(NamedTuple):
    """The text, with its references resolved, and an element without tags that holds all others."""

    text: str
    root: Element


def unescaped(text: str) -> str:
    """Resolve references. One without its semicolon is text, as in a URL."""
    return REFERENCE.sub(lambda match: html.unescape(match[0]), text)


def parse_segment(markup: str, is_memory: bool = False) -> Segment:
    """Read a segment, which may close tags that it did not open and leave others open.

    In a translation memory, a code holds the document's own markup, and no text.

    >>> text, root = parse_segment("R&amp;D</i> is <b>here<br>")
    >>> text, [(one.name, one.start, one.end) for one in root.descendants()]
    ('R&D is here', [('i', 0, 3), ('b', 7, 11), ('br', 11, 11)])
    """
    opened, parts, size, place = [Element("", "", 0, 0)], [], 0, 0
    closed = {name.lower() for name in re.findall(rf"</({_NAME})", markup)}
    depth = 0
    while match := _MARKUP.search(markup, place):
        parts.append(unescaped(markup[place : match.start()]) + (match["literal"] or ""))
        size, place = size + len(parts[-1]), match.end()
        if match["broken"]:
            start = markup[match.start() :][:30]
            raise ValueError(f"the tag that starts with {start!r} has no end; write a < as &lt;")
        if match["closes"]:
            depth += _close(opened, match["closes"].lower(), match[0], size)
        elif match["literal"] is None:
            name = (match["opens"] or "").lower()
            is_void = (
                not name
                or match[0].endswith("/>")
                or (bool(_VOID.fullmatch(name)) and name not in closed)
            )
            if not is_void and name in closed and _is_code(name, match, is_memory):
                is_void, place = True, end_of_element(markup, match.start())[1]
            element = Element(name, markup[match.start() : place], size, size)
            opened[-1].children.append(element)
            opened += [element] * (not is_void)
        if depth + len(opened) > _MAX_DEPTH:
            raise ValueError(f"the tags are nested over {_MAX_DEPTH} deep")
    text = "".join([*parts, unescaped(markup[place:])])
    for element in opened:
        element.end, element.to_end = len(text), True
    for element in [opened[0], *opened[0].descendants()]:
        element.children = _with_codes_paired(element.children)
    return Segment(text, opened[0])


def end_of_element(markup: str, start: int) -> tuple[int, int]:
    """Return where the end tag of the element at `start` lies."""
    names = []
    for match in _MARKUP.finditer(markup, start):
        if match["opens"] and not match[0].endswith("/>"):
            names.append(match["opens"])
        elif match["closes"] and match["closes"] in names:
            del names[len(names) - 1 - names[::-1].index(match["closes"]) :]
        if not names:
            return match.span()
    raise ValueError(f"{markup[start:][:30]!r} is not closed")


def content_of_element(markup: str, start: int) -> tuple[int, int]:
    """Return where the content of the element at `start` lies."""
    first = _MARKUP.match(markup, start).end()  # type: ignore[union-attr]
    return first, max(first, end_of_element(markup, start)[0])


def _is_code(name: str, tag: re.Match[str], is_memory: bool) -> bool:
    """Outside a memory, `ph` is also DITA's phrase, and `em` is HTML's."""
    if is_memory:
        return name in EDGES or name in PLACEHOLDERS
    holds_markup = "=" in tag[0] and tag.string.startswith(("&lt;", "{"), tag.end())
    return name in ("bpt", "ept") or (name in ("ph", "it", "ut") and holds_markup)


def _close(opened: list[Element], name: str, tag: str, size: int) -> bool:
    """End an element, and tell whether it was opened before the segment."""
    while opened[-1].name != name and _END_IS_OPTIONAL.fullmatch(opened[-1].name):
        opened.pop().end = size
    if len(opened) == 1:
        root = opened[0]
        root.children = [Element(name, "", 0, size, tag, root.children)]
        return True
    if opened[-1].name != name:
        raise ValueError(f"{tag} comes while {opened[-1].opening[:40]} is still open")
    element = opened.pop()
    element.end, element.closing = size, tag
    return False


def _with_codes_paired(siblings: list[Element]) -> list[Element]:
    """Make one element of two codes that start and end a stretch, such as bpt and ept."""
    paired: list[Element] = []
    waiting: dict[tuple[str, str | None], Element] = {}
    for code in siblings:
        is_end = code.name in _STARTS
        if code.closing or code.to_end or not (is_end or code.name in _STARTS.values()):
            paired.append(code)
            continue
        values = {name: a or b for name, a, b in _ATTRIBUTE.findall(code.opening.partition(">")[0])}
        key = _STARTS.get(code.name, code.name), next(filter(None, map(values.get, _PAIRING)), None)
        if not is_end:
            waiting[key] = code
        elif (first := waiting.pop(key, None)) and first in paired:
            place = paired.index(first)
            if not any(one in waiting.values() or one.partner for one in paired[place + 1 :]):
                first.children, first.closing, first.end = (
                    paired[place + 1 :],
                    code.opening,
                    code.end,
                )
                del paired[place + 1 :]
                continue
            code.partner = first
        paired.append(code)
    return paired
