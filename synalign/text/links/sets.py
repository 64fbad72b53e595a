"""Links, and gold links."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from synalign._moved import old_names
from synalign.errors import input_error
from synalign.text.bitext import Pair
from synalign.text.io.lines import File
from synalign.text.links.carrying import BothSides, bridge, is_swapped
from synalign.text.links.formats import parse_record, read_records
from synalign.text.links.records import Link as Link
from synalign.text.links.records import Record
from synalign.text.links.records import check_links_fit as check_links_fit

# Source positions and target positions that belong together.
TranslationUnit = tuple[tuple[int, ...], tuple[int, ...]]


def format_links(links: Iterable[Link]) -> str:
    """Return a Pharaoh line.

    >>> format_links({(1, 2), (0, 0)})
    '0-0 1-2'
    """
    return " ".join(f"{i}-{j}" for i, j in sorted(links))


def translation_units(links: Iterable[Link]) -> list[TranslationUnit]:
    """Return the groups of words that links connect, by their first source word.

    >>> translation_units([(0, 1), (2, 1), (1, 0)])
    [((0, 2), (1,)), ((1,), (0,))]
    """
    targets_of, sources_of = defaultdict(set), defaultdict(set)
    for i, j in links:
        targets_of[i].add(j)
        sources_of[j].add(i)
    units = []
    for first in sorted(targets_of):
        sources, targets, waiting = set[int](), set[int](), [first]
        while waiting:
            if (i := waiting.pop()) in targets_of:
                sources.add(i)
                targets |= (own := targets_of.pop(i))
                waiting += [other for j in own for other in sources_of.pop(j, ())]
        if sources:
            units.append((tuple(sorted(sources)), tuple(sorted(targets))))
    return units


def parse_links(line: str, file: File, number: int) -> set[Link]:
    """Parse one Pharaoh line; `file` and `number` are for the error message."""
    return parse_record(line, file, number).without_text(file)


def read_links(file: File, encoding: str | None = None) -> Iterator[set[Link]]:
    """Yield the links of each pair, from a file in any format."""
    return (record.without_text(file) for record in read_records(file, None, encoding))


@dataclass
class GoldLinks:
    """The gold links of one pair. The sure links are among the possible ones.

    `sides` are the tokens that they count, where their file lists those.
    """

    sure: set[Link] = field(default_factory=set)
    possible: set[Link] = field(default_factory=set)
    lines: dict[Link, int] = field(default_factory=dict, compare=False, repr=False)
    sides: BothSides = field(default=([], []), compare=False, repr=False)

    def reversed(self) -> "GoldLinks":
        """Return the links with their sides exchanged."""
        sure, possible = ({(j, i) for i, j in links} for links in (self.sure, self.possible))
        lines = {(j, i): line for (i, j), line in self.lines.items()}
        return GoldLinks(sure, possible, lines, self.sides[::-1])


@dataclass(frozen=True)
class Gold:
    """Gold links for the first pairs of a corpus, zero-based and source first."""

    file: File
    pairs: list[GoldLinks]
    # The sentences' lengths, from a format that does not say which side is the source.
    lengths: list[tuple[int, int]] = field(default_factory=list)
    # The user has said which index is first, so the order of the file's sentences tells nothing.
    is_order_given: bool = False
    said: set[str] = field(default_factory=set, compare=False, repr=False)

    @classmethod
    def of(cls, records: Iterable[Record], file: File, target_first: bool = False) -> "Gold":
        """Take a file's records as gold."""
        # One object serves all pairs without gold, of which a sentence number may imply millions.
        pairs, lengths, without_gold = list[GoldLinks](), list[tuple[int, int]](), GoldLinks()
        for record in records:
            if record.character_spans:
                problem = "gold must be links between tokens, and these are spans of characters"
                raise input_error(file, record.file_line, problem)
            if record.may_be_reversed and not target_first:
                lengths += [(0, 0)] * (len(pairs) - len(lengths))
                lengths.append((len(record.sides[0]), len(record.sides[1])))
            if not record.links:
                pairs.append(without_gold)
                continue
            lines = {link: record.file_lines.get(link, record.file_line) for link in record.links}
            gold = GoldLinks(record.links - record.unsure, record.links, lines, record.sides)
            pairs.append(gold.reversed() if target_first else gold)
        if not any(pair.possible for pair in reversed(pairs)):
            raise input_error(file, None, "the file holds no links")
        return cls(file, pairs, lengths, target_first)

    def covering(self, count: int, holder: File = "the text") -> list[GoldLinks]:
        """Return the gold for a corpus of `count` pairs.

        Blank lines at the end are pairs without links only if they complete the corpus.
        """
        pairs = list(self.pairs)
        while len(pairs) != count and not pairs[-1].possible:
            pairs.pop()
        if len(pairs) > count:
            problem = f"the gold covers {len(pairs)} pairs, but {holder} has only {count}"
            raise input_error(self.file, min(pairs[-1].lines.values()), problem)
        return pairs

    def within(
        self, lengths: Collection[Sequence[int]], pair_at: Callable[[int], Pair] | None = None
    ) -> list[GoldLinks]:
        """Like `covering`, but also refuse links outside their sentences, whose lengths are given.

        The message names the index base or order that would fit. With `pair_at`, which returns the
        pair at an index, gold that lists other tokens is carried over to the text's.
        """
        covered, both = self.covering(len(lengths)), list(zip(self.lengths, lengths, strict=False))
        if pair_at:
            covered = [
                self._carried(gold, pair_at(index).sides) if all(gold.sides) else gold
                for index, gold in enumerate(covered)
            ]
        elif sum(a[::-1] == tuple(b) for a, b in both) > sum(a == tuple(b) for a, b in both):
            covered = [gold.reversed() for gold in covered]
        links = [
            (link, size, gold.lines[link])
            for gold, size in zip(covered, lengths, strict=False)
            if all(size)
            for link in sorted(gold.possible)
        ]

        def misfits(base: int, swap: bool) -> list[tuple[Link, Sequence[int], int]]:
            return [
                (link, size, line)
                for link, size, line in links
                if not all(0 <= link[side ^ swap] - base < size[side] for side in (0, 1))
            ]

        if not (outside := misfits(0, False)):
            return covered
        one_based = "one-based (--gold-base 1, or data.gold_base=1)"
        swapped = "in the other order (--gold-order, or data.gold_order)"
        readings = {
            (1, False): one_based,
            (0, True): swapped,
            (1, True): f"{one_based} and {swapped}",
        }
        hint = next(
            (
                f"the gold fits if it is read as {how}"
                for key, how in readings.items()
                if not misfits(*key)
            ),
            "check that the gold belongs to this text, and its index base and order",
        )
        (i, j), (sources, targets), line = outside[0]
        problem = f"link {i}-{j} is outside a pair of {sources} and {targets} tokens; {hint}"
        raise input_error(self.file, line, problem)

    def _carried(self, gold: GoldLinks, sides: BothSides) -> GoldLinks:
        own = (
            gold.sides[::-1]
            if self.is_order_given and is_swapped(gold.sides, sides)
            else gold.sides
        )
        fits = all(i < len(own[0]) and j < len(own[1]) for i, j in gold.possible)
        if own == sides or not (fits and all(sides)):
            return gold
        line = min(gold.lines.values())
        way = bridge(own, sides, self.file, line, self.said, names_sides=not self.lengths)
        possible = way.carry(gold.possible)
        return GoldLinks(way.carry(gold.sure), possible, dict.fromkeys(possible, line), sides)


def read_gold(
    file: File, base: int | None = None, target_first: bool = False, encoding: str | None = None
) -> Gold:
    """Read gold in any format of links. `i?j`, `ipj`, `i-j-P` and a `P` column mark possible ones.

    `base` is the index of the first token: by default 0, and 1 in the 2003 shared task's columns,
    where position 0 stands for null.
    """
    return Gold.of(read_records(file, base, encoding), file, target_first)


__getattr__ = old_names(__name__)
