"""Precision, recall, F1 and alignment error rate (Och and Ney, 2003)."""

from collections.abc import Iterable
from typing import NamedTuple

from synalign.text.links.sets import GoldLinks, Link


class Scores(NamedTuple):
    """Corpus-level scores, in percent."""

    precision: float
    recall: float
    f1: float
    aer: float

    def __str__(self) -> str:
        return "precision {:.1f}  recall {:.1f}  F1 {:.1f}  AER {:.1f}".format(*self)


def percent(part: float, whole: float) -> float:
    """Return the share in percent, and 0 of nothing."""
    return 100 * part / whole if whole else 0.0


def harmonic_mean(precision: float, recall: float) -> float:
    """Return F1."""
    return 2 * precision * recall / (precision + recall) if precision + recall else 0.0


def score_links(gold: Iterable[GoldLinks], predicted: Iterable[Iterable[Link]]) -> Scores:
    """Score precision against the possible links and recall against the sure ones.

    A pair without any gold link has no gold, and does not count.

    >>> gold = GoldLinks(sure={(0, 0), (1, 1)}, possible={(0, 0), (1, 1), (1, 2)})
    >>> print(score_links([gold], [[(0, 0), (1, 2)]]))
    precision 100.0  recall 50.0  F1 66.7  AER 25.0
    """
    proposed = sure = sure_hits = possible_hits = 0
    for reference, links in zip(gold, map(set, predicted), strict=True):
        proposed += len(links) * bool(reference.possible)
        sure += len(reference.sure)
        sure_hits += len(links & reference.sure)
        possible_hits += len(links & reference.possible)
    precision, recall = percent(possible_hits, proposed), percent(sure_hits, sure)
    aer = 100 - percent(sure_hits + possible_hits, proposed + sure)
    return Scores(precision, recall, harmonic_mean(precision, recall), aer)
