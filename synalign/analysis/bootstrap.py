"""Whether two systems' AERs differ by more than the choice of test pairs explains."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from synalign.text.links.sets import GoldLinks, Link

SAMPLES = 10_000


class Comparison(NamedTuple):
    """The first system's AER less the second's, its 95% interval, and a two-sided p-value."""

    difference: float
    low: float
    high: float
    p_value: float

    def __str__(self) -> str:
        return "AER difference {:+.2f}  95% interval {:+.2f} to {:+.2f}  p {:.4f}".format(*self)


def paired_bootstrap(
    gold: Sequence[GoldLinks], first: Sequence[set[Link]], second: Sequence[set[Link]]
) -> Comparison:
    """Resample the pairs, the same ones for both systems, from a fixed seed."""
    counts = np.array(
        [
            [
                (len(links & one.sure) + len(links & one.possible), len(links) + len(one.sure))
                for links in systems
            ]
            for one, *systems in zip(gold, first, second, strict=True)
            if one.possible
        ]
    )

    def difference(rows: np.ndarray) -> float:
        hits, totals = counts[rows].sum(0).T
        return float(np.diff(100 * hits / np.maximum(totals, 1))[0])

    generator, size = np.random.default_rng(0), len(counts)
    drawn = np.array([difference(generator.integers(size, size=size)) for _ in range(SAMPLES)])
    against = min((drawn <= 0).sum(), (drawn >= 0).sum())
    low, high = np.percentile(drawn, [2.5, 97.5]).tolist()
    p_value = min(1.0, 2 * (int(against) + 1) / (SAMPLES + 1))
    return Comparison(difference(np.arange(size)), low, high, p_value)
