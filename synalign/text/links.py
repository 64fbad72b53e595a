"""Links in Pharaoh format, and gold links in their several dialects."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from synalign._moved import old_names
from synalign.errors import input_error
from synalign.text.lines import File, read_lines

Link = tuple[int, int]
# Source positions and target positions that belong together.
TranslationUnit = tuple[tuple[int, ...], tuple[int, ...]]

_LINK = re.compile(r"(\d{1,9})([-?pP])(\d{1,9})(?:-([SPsp]))?", re.ASCII)
_SHARED_TASK_ROW = re.compile(
    r"\s*(\d{1,7})\s+(\d{1,9})\s+(\d{1,9})(?:\s+([SPsp]))?(?:\s+[\d.]+)?\s*", re.ASCII
)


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
    units: list[tuple[set[int], set[int]]] = []
    for i, j in links:
        joined = [unit for unit in units if i in unit[0] or j in unit[1]]
        units = [unit for unit in units if unit not in joined]
        units.append(
            ({i}.union(*(unit[0] for unit in joined)), {j}.union(*(unit[1] for unit in joined)))
        )
    return sorted((tuple(sorted(sources)), tuple(sorted(targets))) for sources, targets in units)


def parse_links(line: str, file: File, number: int) -> set[Link]:
    """Parse one Pharaoh line; `file` and `number` are for the error message."""
    return {link for link, _ in _marked_links(line, file, number)}


def read_links(file: File, encoding: str | None = None) -> Iterator[set[Link]]:
    """Yield the links on each line of a Pharaoh file."""
    for number, line in enumerate(read_lines(file, encoding), 1):
        yield parse_links(line, file, number)


def check_links_fit(links: Iterable[Link], lengths: Sequence[int], file: File, number: int) -> None:
    """Refuse a link outside a pair of the given lengths."""
    for i, j in sorted(links):
        if i >= lengths[0] or j >= lengths[1]:
            problem = f"link {i}-{j} is outside a pair of {lengths[0]} and {lengths[1]} tokens"
            raise input_error(file, number, f"{problem}; links are zero-based, source index first")


@dataclass
class GoldLinks:
    """The gold links of one pair. The sure links are among the possible ones."""

    sure: set[Link] = field(default_factory=set)
    possible: set[Link] = field(default_factory=set)
    lines: dict[Link, int] = field(default_factory=dict, compare=False, repr=False)


@dataclass(frozen=True)
class Gold:
    """Gold links for the first pairs of a corpus, zero-based and source first."""

    file: File
    pairs: list[GoldLinks]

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

    def within(self, lengths: Collection[Sequence[int]]) -> list[GoldLinks]:
        """Like `covering`, but also refuse links outside their sentences, whose lengths are given.

        The message names the index base or order that would fit.
        """
        covered = self.covering(len(lengths))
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


def read_gold(
    file: File, base: int | None = None, target_first: bool = False, encoding: str | None = None
) -> Gold:
    """Read Pharaoh gold (`i-j`, `i?j`, `ipj`, `i-j-P`) or the 2003 shared task's columns.

    `base` is the index of the first token: by default 0 for Pharaoh and 1 for the shared task,
    where position 0 stands for null.
    """
    lines = list(read_lines(file, encoding))
    in_columns = _SHARED_TASK_ROW.fullmatch(next(filter(str.strip, lines), "")) is not None
    base = int(in_columns) if base is None else base
    pairs = [] if in_columns else [GoldLinks() for _ in lines]
    for number, line in enumerate(lines, 1):
        if in_columns and line.strip():
            index, marked = _shared_task_row(line, file, number)
            pairs += [GoldLinks() for _ in range(index + 1 - len(pairs))]
        else:
            index, marked = number - 1, list(_marked_links(line, file, number))
        for (i, j), sure in marked:
            if min(i, j) < base:
                if in_columns:
                    continue
                raise input_error(file, number, f"link {i}-{j} has a 0, so it is not one-based")
            link = (j - base, i - base) if target_first else (i - base, j - base)
            pairs[index].possible.add(link)
            pairs[index].lines[link] = number
            if sure:
                pairs[index].sure.add(link)
    if not any(pair.possible for pair in pairs):
        raise input_error(file, None, "the file holds no links")
    return Gold(file, pairs)


def _marked_links(line: str, file: File, number: int) -> Iterator[tuple[Link, bool]]:
    for item in line.split():
        if not (match := _LINK.fullmatch(item)):
            raise input_error(file, number, f"expected a link such as 0-1, found {item[:40]!r}")
        yield (int(match[1]), int(match[3])), match[2] == "-" and match[4] not in ("P", "p")


def _shared_task_row(line: str, file: File, number: int) -> tuple[int, list[tuple[Link, bool]]]:
    match = _SHARED_TASK_ROW.fullmatch(line)
    if not match or int(match[1]) == 0:
        problem = "expected a sentence number from 1, two positions, and S or P"
        raise input_error(file, number, problem)
    return int(match[1]) - 1, [((int(match[2]), int(match[3])), match[4] not in ("P", "p"))]


__getattr__ = old_names(__name__)
