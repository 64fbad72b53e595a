"""Error rates over groups of links. Both take sure and possible gold links alike."""

from collections.abc import Callable, Collection, Hashable, Iterable, Sequence

from synalign.analysis.metrics import percent
from synalign.analysis.phrases import Bispan, consistent_phrases
from synalign.text.links.sets import GoldLinks, Link, translation_units

CPER_LENGTH = 5


def unit_error_rate(gold: Sequence[GoldLinks], links: Sequence[Collection[Link]]) -> float:
    """Return the TUER of Søgaard and Kuhn (2009): a unit is right only if all its words are."""
    return _error_rate(translation_units, gold, links)


def phrase_error_rate(gold: Sequence[GoldLinks], links: Sequence[Collection[Link]]) -> float:
    """Return the CPER: 100 less the F1 of the tight phrase pairs of up to CPER_LENGTH words."""
    return _error_rate(_tight_phrases, gold, links)


def _tight_phrases(links: Collection[Link]) -> Iterable[Bispan]:
    # Long gaps are closed up, so that a huge index costs no memory, and then opened again.
    places = [
        sorted({link[side] + step for link in links for step in range(CPER_LENGTH)})
        for side in (0, 1)
    ]
    rows, columns = ({place: rank for rank, place in enumerate(side)} for side in places)
    packed = {(rows[i], columns[j]) for i, j in links}
    for start, end, first, last in consistent_phrases(
        packed, len(rows), len(columns), CPER_LENGTH, tight=True
    ):
        yield places[0][start], places[0][end - 1] + 1, places[1][first], places[1][last - 1] + 1


def _error_rate(
    groups: Callable[[Collection[Link]], Iterable[Hashable]],
    gold: Sequence[GoldLinks],
    links: Sequence[Collection[Link]],
) -> float:
    shared = total = 0
    for reference, predicted in zip(gold, links, strict=True):
        theirs, ours = set(groups(reference.possible)), set(groups(predicted))
        shared += len(theirs & ours)
        total += len(theirs) + len(ours)
    return 100 - percent(2 * shared, total)
