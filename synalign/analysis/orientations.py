"""Moses' lexicalised reordering model, wbe-msd-bidirectional-fe."""

from collections.abc import Container
from functools import lru_cache

from synalign.analysis.phrases import Bispan
from synalign.text.links.sets import Link

_KINDS = _MONOTONE, _SWAP, _DISCONTINUOUS = "m", "s", "d"
_SMOOTHING = 0.5


def orientations(bispan: Bispan, links: Container[Link]) -> str:
    """Return a phrase pair's orientations toward the previous and the next target word.

    The `links` must include one before both sentences and one after them.

    >>> orientations((1, 2, 0, 1), {(-1, -1), (0, 1), (1, 0), (2, 2)})
    'ds'
    """
    start, end, first, last = bispan

    def kind(monotone: Link, swapped: Link) -> str:
        if (monotone in links) == (swapped in links):
            return _DISCONTINUOUS
        return _MONOTONE if monotone in links else _SWAP

    previous = kind((start - 1, first - 1), (end, first - 1))
    return previous + kind((end, last), (start - 1, last))


@lru_cache(maxsize=1024)
def orientation_scores(seen: str) -> str:
    """Return the six probabilities, given the `orientations` of all instances end to end.

    >>> orientation_scores("ds")
    '0.2 0.2 0.6 0.2 0.6 0.2'
    """
    return " ".join(
        f"{(own.count(kind) + _SMOOTHING) / (len(own) + len(_KINDS) * _SMOOTHING):g}"
        for own in (seen[0::2], seen[1::2])
        for kind in _KINDS
    )
