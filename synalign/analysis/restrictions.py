"""The properties by which Søgaard (2009) restricts alignments."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple

from synalign.text.links.sets import Link, translation_units


class Restrictions(NamedTuple):
    """Which of them one alignment has. An island is a word without a link.

    Without the sentences' lengths, nothing is known of islands.
    """

    well_formed: bool
    one_to_one: bool
    source_island_free: bool | None
    target_island_free: bool | None
    island_free: bool | None
    sure_possible_sorted: bool

    @classmethod
    def of(
        cls, links: Collection[Link], unsure: Collection[Link], lengths: tuple[int, int] | None
    ) -> "Restrictions":
        """Examine the `links`, of which the `unsure` ones are only possible.

        >>> print(Restrictions.of({(0, 0), (0, 1)}, set(), (2, 2)))
        well_formed target_island_free sure_possible_sorted
        """
        sources, targets = _words(links)
        complete = sum(len(own) * len(other) for own, other in translation_units(links))
        by_source = lengths and len(sources) == lengths[0]
        by_target = lengths and len(targets) == lengths[1]
        sure = _words(set(links).difference(unsure))
        return cls(
            complete == len(links),
            len(sources) == len(targets) == len(links),
            by_source,
            by_target,
            by_source and by_target,
            all(map(set.isdisjoint, sure, _words(unsure))),
        )

    def __str__(self) -> str:
        return " ".join(name for name, holds in self._asdict().items() if holds)


class RestrictionCounts:
    """How many alignments of a corpus have each property."""

    def __init__(self) -> None:
        self._counts = Counter[str]()
        self._lacks_lengths = False

    def add(self, restrictions: Restrictions) -> None:
        """Count one alignment."""
        self._counts.update(str(restrictions).split())
        self._lacks_lengths |= restrictions.island_free is None

    def plain(self) -> dict[str, int | None]:
        """Return the figures for JSON."""
        return {
            name: None if self._lacks_lengths and "island" in name else self._counts[name]
            for name in Restrictions._fields
        }

    def __str__(self) -> str:
        counts = self.plain()
        islands = "unknown without the text" if self._lacks_lengths else _ISLANDS.format(**counts)
        return _REPORT.format(**counts, islands=islands)


_ISLANDS = "{island_free} (source {source_island_free}, target {target_island_free})"
_REPORT = """\
pairs whose alignment is
  well formed           {well_formed}
  one-to-one            {one_to_one}
  island-free           {islands}
  sure-possible sorted  {sure_possible_sorted}"""


def _words(links: Iterable[Link]) -> tuple[set[int], set[int]]:
    return {i for i, _ in links}, {j for _, j in links}
