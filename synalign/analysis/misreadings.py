"""Links that parse, but were meant otherwise: one-based, transposed, or a line off."""

import logging
from collections.abc import Collection, Sequence

from synalign.text.io.lines import File
from synalign.text.links.sets import GoldLinks, Link

logger = logging.getLogger(__name__)

LinkSets = Sequence[Collection[Link]]
ENOUGH_PAIRS = 1000


def misreading(links: LinkSets, other: LinkSets) -> tuple[int, bool, int] | None:
    """Return a reading of `links` that agrees with `other` far better than the plain one.

    It is what to take off each index, whether to swap the sides, and how many lines to skip.

    >>> misreading([{(1, 2), (2, 1)}] * 3, [{(0, 1), (1, 0)}] * 3)
    (1, False, 0)
    """
    both = [(a, set(b)) for a, b in zip(links, other, strict=False) if a][:ENOUGH_PAIRS]
    links, other = [a for a, _ in both], [b for _, b in both]

    def agreement(reading: tuple[int, bool, int]) -> int:
        shift, swap, skip = reading
        pairs = zip(links[max(skip, 0) :], other[max(-skip, 0) :], strict=False)
        return sum(
            (link[swap] - shift, link[not swap] - shift) in theirs
            for own, theirs in pairs
            for link in own
        )

    readings = [(shift, swap, 0) for swap in (False, True) for shift in (0, 1, -1)]
    best = max([*readings, (0, False, 1), (0, False, -1)], key=agreement)
    plain, better = agreement(readings[0]), agreement(best)
    if better < 0.3 * min(sum(map(len, side)) for side in (links, other)):
        return None
    # Along the diagonal a shift loses few links, but then index 0 is missing from one file.
    zeros = [sum(any(0 in link for link in own) for own in side) for side in (links, other)]
    lacks_zero = best[0] != 0 and zeros[best[0] < 0] == 0 and zeros[best[0] > 0] > 1
    return best if better > 1.3 * plain + 2 or lacks_zero else None


def warn_if_gold_is_misread(gold: Sequence[GoldLinks], links: LinkSets, file: File) -> None:
    """Warn if the gold would agree far better with the links under other flags."""
    if (reading := misreading([one.possible for one in gold], links)) is None:
        return
    shift, swap, skip = reading
    causes = {
        "its indices start at 1 (--gold-base 1, or data.gold_base=1)": shift > 0,
        "it is zero-based (--gold-base 0), or the links are one-based": shift < 0,
        "it has the target first (--gold-order target-source, or data.gold_order)": swap,
        "it is moved by one line (does one file have a heading, or lack a line?)": skip,
    }
    how = " and ".join(cause for cause, holds in causes.items() if holds)
    logger.warning("%s: the gold agrees with the links far better if %s", file, how)


def warn_if_directions_differ(forward: LinkSets, reverse: LinkSets, file: File) -> None:
    """Warn if one direction's file seems to be written otherwise than the other's."""
    if (reading := misreading(reverse, forward)) is None:
        return
    shift, swap, _ = reading
    how = "its indices swapped; pass --swap-reverse" if swap else "its lines moved by one"
    how = "its indices moved by one; both files must be zero-based" if shift else how
    logger.warning("%s agrees with the forward links far better with %s", file, how)
