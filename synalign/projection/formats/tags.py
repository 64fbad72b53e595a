"""Putting a segment's tags into its translation. Whatever the links are, each is written once."""

import html
import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

from synalign.projection.formats.markup import Element, Segment, parse_segment
from synalign.projection.formats.sides import Files, located
from synalign.projection.request import Mark, Request, Text
from synalign.projection.result import Part, Project, ProjectedSpan, Projection, projected
from synalign.projection.units import is_inside_word
from synalign.text.io.lines import read_lines
from synalign.text.tokens import Span

logger = logging.getLogger(__name__)

# A place in the target's plain text, and a tag as the source has it.
Insertion = tuple[int, str]


class Tagged:
    """A source segment and its translation."""

    def __init__(self, segment: Segment, target: str) -> None:
        self._source, self._root, self._target = *segment, target
        # Tags at their parent's edges stay there, and need no links.
        self._free = [
            child
            for parent in (self._root, *self._root.descendants())
            for child in parent.children
            if not self._is_pinned(child, parent)
        ]

    def request(self, line: int) -> Request:
        """Ask for the places of the tags that depend on the words."""
        marks = [
            Mark(one.start, one.end, one.opening or one.closing, not one.opening, one.to_end)
            for one in self._free
        ]
        return Request(Text(self._source), Text(self._target), marks, line, insists=True)

    def insertions(self, found: Projection) -> tuple[list[Insertion], Projection]:
        """Return the tags in order, and the result with a span for each element."""
        spans = dict(zip(self._free, found.spans, strict=True))
        tags = list(self._laid_out(self._root, (0, len(self._target)), spans))
        order = [element for _, element, _ in tags]
        for end in (one for one in order if one.partner):
            first, second = sorted(map(order.index, (end, end.partner or end)))
            tags[first] = (tags[first][0], end.partner or end, (end.partner or end).opening)
            tags[second] = (tags[second][0], end, end.opening)
        result = replace(found, spans=[spans[one] for one in self._root.descendants()])
        return [(place, tag) for place, _, tag in tags if tag], result

    def filled(self, found: Projection) -> Projection:
        """Return the result, whose output is the target as markup."""
        insertions, result = self.insertions(found)
        edges = pairwise([(0, ""), *insertions, (len(self._target), "")])
        parts = (
            tag + html.escape(self._target[start:end], False) for (start, tag), (end, _) in edges
        )
        return replace(result, output="".join(parts))

    def _laid_out(
        self, parent: Element, room: Span, spans: dict[Element, ProjectedSpan]
    ) -> Iterator[tuple[int, Element, str]]:
        """Yield the tags inside an element that has its place, and note the final spans."""
        wanted, previous = {}, room[0]
        for child in parent.children:
            if child not in spans:
                own = spans.get(parent, ProjectedSpan("", room, room, 1.0))
                place = self._pinned_place(child, parent, room)
                spans[child] = ProjectedSpan(
                    child.opening or child.closing,
                    (child.start, child.end),
                    own.target and place,
                    own.confidence,
                )
            wanted[child] = spans[child].target or (self._between_words(previous, room),) * 2
            previous = wanted[child][1]
        order = sorted(parent.children, key=lambda one: (self._rank(one, parent), wanted[one]))
        self._share_out(parent, order, wanted, room)

        # A span that is lost or is only white space has not been kept apart from the others.
        ceilings, ceiling = {}, room[1]
        for child in reversed(order):
            ceilings[child] = ceiling
            ceiling = wanted[child][0] if wanted[child][0] < wanted[child][1] else ceiling
        cursor = room[0]
        for child in order:
            start, end = (
                max(min(edge, ceilings[child], room[1]), cursor) for edge in wanted[child]
            )
            start, cursor = start if child.opening else room[0], room[1] if child.to_end else end
            if spans[child].target:
                spans[child] = replace(spans[child], target=(start, cursor))
            yield start, child, child.opening
            yield from self._laid_out(child, (start, cursor), spans)
            if child.closing:
                yield cursor, child, child.closing

    def _edges(self, child: Element, parent: Element) -> tuple[bool, bool]:
        """Tell whether only white space lies before a child in its parent, and after it."""
        before, after = (
            self._source[parent.start : child.start],
            self._source[child.end : parent.end],
        )
        return not before.strip(), not after.strip()

    def _is_blank(self, element: Element) -> bool:
        return not self._source[element.start : element.end].strip()

    def _is_pinned(self, child: Element, parent: Element) -> bool:
        return (any if self._is_blank(child) else all)(self._edges(child, parent))

    def _rank(self, child: Element, parent: Element) -> int:
        """Say whether a child has to come first (-1) or last (1)."""
        is_first, is_last = self._edges(child, parent) if self._is_blank(child) else (False, False)
        if child.to_end or not child.opening:
            return 2 if child.to_end else -2
        return -1 if is_first else int(is_last)

    def _pinned_place(self, child: Element, parent: Element, room: Span) -> Span:
        """White space between a tag and its parent's edge stays outside the tag."""
        inner = self._stripped(*room)
        start = room[0] if child.start == parent.start else inner[0]
        end = room[1] if child.end == parent.end else inner[1]
        if not self._is_blank(child):
            return start, end
        is_first = self._edges(child, parent)[0] and not parent.start < child.start == parent.end
        return (start, start) if is_first else (end, end)

    def _share_out(
        self, parent: Element, order: list[Element], wanted: dict[Element, Span], room: Span
    ) -> None:
        """If all source words are inside the children, as in a list, so are the target's."""
        edges = [parent.start, *(edge for one in parent.children for edge in (one.start, one.end))]
        bare = zip(edges[::2], [*edges[1::2], parent.end], strict=True)
        filled = [one for one in order if wanted[one][0] < wanted[one][1]]
        if len(filled) < 2 or any(self._source[start:end].strip() for start, end in bare):
            return
        # Words that no link claims, such as articles, mostly belong to what follows them.
        cuts = [room[0]]
        for left, right in pairwise(filled):
            gap = range(wanted[left][1], wanted[right][0])
            cuts.append(next((n for n in gap if self._target[n].isspace()), gap.stop))
        for child, span in zip(filled, pairwise([*cuts, room[1]]), strict=True):
            wanted[child] = self._stripped(*span)

    def _stripped(self, start: int, end: int) -> Span:
        text = self._target[start:end]
        start += len(text) - len(text.lstrip())
        return start, start + len(text.strip())

    def _between_words(self, place: int, room: Span) -> int:
        while place < room[1] and is_inside_word(self._target, place):
            place += 1
        return place


def project_tags(files: Files, project: Project) -> Iterator[Part]:
    """Yield each line of the target with the tags of the source's."""
    sides = (
        enumerate(read_lines(file, files.encoding), 1) for file in (files.source, files.target)
    )
    for request, tagged, found in projected(_requests(files, *sides), project):
        result = tagged.filled(found)
        yield Part([result.output], result, request.line)


def _requests(
    files: Files, sources: Iterable[tuple[int, str]], targets: Iterable[tuple[int, str]]
) -> Iterator[tuple[Request, Tagged]]:
    has_warned = False
    for line, source, target in files.paired(sources, targets):
        with located(files.source, line):
            segment = parse_segment(source)
        tags = (one.closing or one.opening for one in segment.root.children)
        doubled = next((tag for tag in tags if tag in target and tag not in segment.text), None)
        if doubled and not has_warned:
            has_warned = True
            logger.warning(
                "%s:%d: the target is read as plain text, so its %s is escaped; "
                "take its own tags out first", files.target, line, doubled,
            )  # fmt: skip
        tagged = Tagged(segment, target)
        yield tagged.request(line), tagged
