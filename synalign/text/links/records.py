"""One pair's links as a file gives them, and how they are fitted to the pair's text."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import product, repeat
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec.structs import replace

from synalign._moved import old_names
from synalign.errors import input_error
from synalign.settings import Probability
from synalign.text.bitext import Pair
from synalign.text.io.lines import File
from synalign.text.links.carrying import BothSides, bridge
from synalign.text.links.carrying import Link as Link
from synalign.text.tokens import Span, Tokens

Index = Annotated[int, msgspec.Meta(ge=0, lt=10**9)]
T = TypeVar("T")
USUAL_ADVICE = "links are zero-based, source index first"


class Record(msgspec.Struct):
    """The first four fields are those of `--format jsonl`. Most formats have only `links`.

    Attributes:
        unsure: Those of the links that are marked as possible.
        file_lines: The line of the file that has each link, where they differ.
        character_spans: Links between characters, which only the text can turn into `links`.
        may_be_reversed: The format does not say which side is the source.
        is_numbered: The format leaves out pairs without links, so more of those may follow.
        texts: The sentences that stand beside the links in a table.
        said: The kinds of warning that its file has drawn. All records of a file share the set.
    """

    links: set[tuple[Index, Index]]
    source: list[str] | None = None
    target: list[str] | None = None
    posteriors: list[tuple[Index, Index, Probability]] = []
    unsure: set[Link] = set()
    file_line: int = 0
    file_lines: dict[Any, int] = {}
    character_spans: list[tuple[Span, Span]] = []
    may_be_reversed: bool = False
    is_numbered: bool = False
    texts: tuple[str, str] | None = None
    said: set[str] = set()

    @property
    def sides(self) -> BothSides:
        """The tokens that the file lists, if it does."""
        return self.source or [], self.target or []

    def fits_own_tokens(self, either_order: bool = False) -> bool:
        """Tell whether the links stay within the tokens that the file lists."""
        rows, columns = map(len, self.sides)
        cells = self.links.union(cell[:2] for cell in self.posteriors)
        return all(i < rows and j < columns for i, j in cells) or (
            either_order and all(j < rows and i < columns for i, j in cells)
        )

    def check_fit(
        self, lengths: tuple[int, int], file: File, number: int, advice: str = USUAL_ADVICE
    ) -> None:
        """Refuse a cell outside the pair."""
        cells = self.links.union(cell[:2] for cell in self.posteriors)
        check_links_fit(cells, lengths, file, number, advice)

    def reversed(self) -> "Record":
        """Return the record with its sides exchanged."""
        links = {(j, i) for i, j in self.links}
        return replace(self, links=links, source=self.target, target=self.source)

    def without_text(self, file: File) -> set[Link]:
        """Return the links, for a command that has no text."""
        if self.character_spans:
            problem = (
                "character spans can only be read with the text: give it, or use Pharaoh links"
            )
            raise input_error(file, self.file_line, problem)
        return self.links

    def fitted(self, pair: Pair, file: File, advice: str = USUAL_ADVICE) -> "Record":
        """Return the record in the tokens and the order of its pair, or refuse it."""
        record = self
        if self.character_spans:
            record = replace(self, links=set(self._links_of_spans(pair, file)), character_spans=[])
        elif all(self.sides) and all(pair.sides) and self.sides != pair.sides:
            record = self._carried(pair.sides, file) if self.fits_own_tokens() else self
        record.check_fit((len(pair.source), len(pair.target)), file, self.file_line, advice)
        return record

    def check_source_length(self, length: int, file: File, holder: str) -> None:
        """Refuse links that count other source tokens than a word order does."""
        own = list(map(len, self.sides))
        if self.links and all(own) and length not in own[: 1 + self.may_be_reversed]:
            problem = f"the links count {own[0]} source tokens, but {holder} has {length}"
            raise input_error(file, self.file_line, problem)

    def _carried(self, sides: BothSides, file: File) -> "Record":
        way = bridge(self.sides, sides, file, self.file_line, self.said, not self.may_be_reversed)
        links, posteriors = way.carry(self.links), dict[Link, float]()
        for i, j, value in sorted(self.posteriors, key=lambda cell: cell[2]):
            posteriors |= dict.fromkeys(way.carry([(i, j)]), value)
        return replace(
            self,
            links=links,
            source=sides[0],
            target=sides[1],
            posteriors=[(i, j, value) for (i, j), value in sorted(posteriors.items())],
            unsure=links - way.carry(self.links - self.unsure),
        )

    def _links_of_spans(self, pair: Pair, file: File) -> Iterator[Link]:
        offsets = [Tokens.within(*side).spans for side in zip(pair.texts, pair.sides, strict=True)]
        for spans in self.character_spans:
            sides = [
                range(
                    bisect_right(own, start, key=lambda span: span[1]),
                    bisect_left(own, end, key=lambda span: span[0]),
                )
                for own, (start, end) in zip(offsets, spans, strict=True)
            ]
            if not all(sides):
                raise input_error(file, self.file_line, "a span holds no token of its sentence")
            yield from product(*sides)


# Stands for each pair that a numbered format leaves out. Nothing may change it.
NO_LINKS = Record(set(), is_numbered=True)


def padded(records: Iterable[Record]) -> Iterator[Record]:
    """Go on for ever with pairs without links, if the format may have left them out."""
    record = None
    for record in records:
        yield record
    if record is not None and record.is_numbered:
        yield from repeat(NO_LINKS)


def paired(
    records: Iterable[Record], items: Iterator[T], file: File, problem: str | None = None
) -> Iterator[tuple[Record, T | None]]:
    """Give each record the next item, or None if it needs none. Further items stay unread."""
    count = 0
    for record in records:
        if (item := next(items, None)) is not None:
            count += 1
        elif record.links or record.character_spans:
            problem = problem or f"links without a pair: the text ends at {count}"
            raise input_error(file, record.file_line, problem)
        yield record, item


def check_links_fit(
    links: Iterable[Link],
    lengths: Sequence[int],
    file: File,
    number: int,
    advice: str = USUAL_ADVICE,
) -> None:
    """Refuse a link outside a pair of the given lengths."""
    for i, j in sorted(links):
        if i >= lengths[0] or j >= lengths[1]:
            problem = f"link {i}-{j} is outside a pair of {lengths[0]} and {lengths[1]} tokens"
            raise input_error(file, number, f"{problem}; {advice}")


__getattr__ = old_names(__name__)
