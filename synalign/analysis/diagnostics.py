"""The shapes in an alignment that an ITG cannot produce (Søgaard and Kuhn, 2009)."""

from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass
from itertools import combinations, islice, pairwise

from synalign.analysis.metrics import percent
from synalign.text.links.sets import Link, TranslationUnit, translation_units

# The number of inside-out alignments can grow with the fourth power of the links.
MAX_LINKS, _MAX_CANDIDATES, _MAX_GAPPED = 150, 100_000, 500


@dataclass
class Diagnostics:
    """Counts over a corpus. A pair with too many links or shapes is `unsearched` for some of them.

    `inside_out_units` and `cross_serial` count each set of units once, however many links show it.
    """

    pairs: int = 0
    links: int = 0
    units: int = 0
    multiword_units: int = 0
    discontinuous_units: int = 0
    cross_serial: int = 0
    inside_out: int = 0
    inside_out_units: int = 0
    units_lost: int = 0
    unsearched: int = 0

    def add(self, links: Collection[Link]) -> None:
        """Count one pair."""
        units = translation_units(links)
        gapped = [n for n, unit in enumerate(units) if any(s[-1] - s[0] >= len(s) for s in unit)]
        self.pairs += 1
        self.links += len(links)
        self.units += len(units)
        self.multiword_units += sum(len(source) + len(target) > 2 for source, target in units)
        self.discontinuous_units += len(gapped)
        if len(gapped) <= _MAX_GAPPED:
            self.cross_serial += sum(
                _interleave(units[a], units[b]) for a, b in combinations(gapped, 2)
            )
        candidates = islice(_inside_out(links, units), _MAX_CANDIDATES + 1)
        tried = list(candidates) if 4 <= len(links) <= MAX_LINKS else []
        is_searched = len(links) <= MAX_LINKS and len(tried) <= _MAX_CANDIDATES
        self.unsearched += not is_searched
        found = [four for four in tried if four] if is_searched else []
        self.inside_out += len(found)
        self.inside_out_units += len(set(found))
        # Each gapped unit is lost, and at least one of every four that share no unit with others.
        spent = set(gapped)
        self.units_lost += len(gapped)
        for four in found:
            if spent.isdisjoint(four):
                spent |= four
                self.units_lost += 1

    def bounds(self) -> dict[str, float]:
        """Return lower bounds on error rates against these links, in percent.

        The paper's add up the shapes, and so overshoot where one unit is in many. `strict` is
        the error of leaving out `units_lost` alone, which no ITG can beat.
        """
        binary = self.inside_out_units + self.cross_serial
        itg = self.inside_out_units + self.discontinuous_units
        shapes = self.inside_out + self.discontinuous_units + self.cross_serial
        return {
            "itg_tuer_strict": percent(self.units_lost, 2 * self.units - self.units_lost),
            "itg_tuer": min(percent(itg, self.units), 100),
            "itg_aer": min(percent(shapes, self.links), 100),
            "binary_stsg_tuer": min(percent(binary, self.units), 100),
        }

    def plain(self) -> dict[str, object]:
        """Return the figures for JSON."""
        return {**asdict(self), "bounds": self.bounds()}

    def __str__(self) -> str:
        return _REPORT.format(**asdict(self), **self.bounds()) + (
            f"\n{self.unsearched} pairs of over {MAX_LINKS} links, or with very many crossings, "
            "were not searched for inside-out"
            if self.unsearched
            else ""
        )


_REPORT = """\
pairs {pairs}  links {links}  translation units {units}
multiword units        {multiword_units}
discontinuous units    {discontinuous_units}
cross-serial pairs     {cross_serial}
inside-out alignments  {inside_out} ({inside_out_units} modulo units)
lower bounds for an ITG: TUER {itg_tuer_strict:.1f} (strict)
  by Søgaard and Kuhn's sums: TUER {itg_tuer:.1f}  AER {itg_aer:.1f}
  and for a binary tree substitution grammar: TUER {binary_stsg_tuer:.1f}"""


def _interleave(first: TranslationUnit, second: TranslationUnit) -> bool:
    """Tell whether the two units' words alternate, as in a b a b, on either side."""
    for ours, theirs in zip(first, second, strict=True):
        owners = [place in ours for place in sorted(ours + theirs)]
        if sum(a != b for a, b in pairwise(owners)) >= 3:
            return True
    return False


def _inside_out(
    links: Collection[Link], units: list[TranslationUnit]
) -> Iterator[frozenset[int] | None]:
    """Yield the units of every four links, of four units, in the order 2413 or 3142.

    Four links that were tried in vain yield None, so that the caller can bound the work.
    """
    owners = {i: number for number, (sources, _) in enumerate(units) for i in sources}
    for sign in (1, -1):
        points = sorted((i, sign * j) for i, j in links)
        for (second, top), (third, bottom) in combinations(points, 2):
            if top - bottom < 3 or second == third:
                continue
            between = [(i, j) for i, j in points if bottom < j < top]
            fourths = [(i, j) for i, j in between if i > third]
            for first, low in (point for point in between if point[0] < second):
                for fourth, high in fourths:
                    four = frozenset(owners[i] for i in (first, second, third, fourth))
                    yield four if low < high and len(four) == 4 else None
