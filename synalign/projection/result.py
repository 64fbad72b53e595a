"""What projecting one pair gives."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import tee
from typing import Any, NamedTuple, TypeVar

from synalign.analysis.viewer.grid import MAX_WORDS, Carried, Grid
from synalign.projection.probabilities import Linked
from synalign.projection.request import Request
from synalign.text.tokens import Span

T = TypeVar("T")

# From these probabilities on, a cell is shaded, and drawn as a link.
_SHADED, _LINKED = 0.05, 0.4


@dataclass(frozen=True)
class ProjectedSpan:
    """A span of the source, and where it went.

    Attributes:
        label: Its label, its tag or its question's id.
        source: Its start and end, in characters.
        target: The same in the target, or None if it is lost.
        confidence: An estimate of the probability that both ends are right, and 0 if it is lost.
    """

    label: str
    source: Span
    target: Span | None = None
    confidence: float = 0.0


@dataclass(frozen=True)
class Projection:
    """The spans of one pair. A notebook draws it.

    Attributes:
        source: The text that the spans count in. It has no tags, and tokens are joined by spaces.
        target: The same for the target.
        spans: One for each span of the source, in the order in which those were given.
        output: The annotated target, in the form that the source had.
    """

    source: str
    target: str
    spans: list[ProjectedSpan]
    output: Any = None
    _linked: Linked | None = field(default=None, repr=False, compare=False)

    @property
    def is_too_long(self) -> bool:
        """Whether it has too many words to be drawn."""
        return any(len(side.spans) > MAX_WORDS for side in (self._linked or ())[:2])

    def grid(self) -> Grid | None:
        """Return what the viewer draws, unless the pair was not aligned or is too long."""
        if self._linked is None or not self._linked.source.spans or self.is_too_long:
            return None
        source, target, probabilities = self._linked
        cells = {(i, j): value for i, j, value in probabilities.cells() if value >= _SHADED}
        links = {cell for cell, value in cells.items() if value >= _LINKED}
        spans = [
            Carried(
                one.label,
                source.covering(*one.source),
                one.target and target.covering(*one.target),
                one.confidence,
            )
            for one in self.spans
        ]
        return Grid(source.forms, target.forms, links, cells, spans=spans)

    def _repr_html_(self) -> str | None:
        from synalign.analysis.viewer.svg import draw

        return draw(grid) if (grid := self.grid()) else None


# Gives a result for each request of a stream, with a span for each mark. It may read ahead.
Project = Callable[[Iterable[Request]], Iterator[Projection]]


class Part(NamedTuple):
    """Some output, as lines or as bytes, and the pair that it finishes with its line, if any."""

    content: list[str] | bytes
    projection: Projection | None = None
    line: int = 0


def projected(
    items: Iterable[tuple[Request, T]], project: Project
) -> Iterator[tuple[Request, T, Projection]]:
    """Project a stream of requests, each of which travels with what its file needs later."""
    ahead, behind = tee(items)
    found = project(request for request, _ in ahead)
    return ((*item, projection) for projection, item in zip(found, behind, strict=True))
