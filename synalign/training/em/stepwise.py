"""Damped, stepwise estimates of the lexicon, within one iteration of EM.

With `done` the share of the corpus that has been counted, and `earlier` the counts that the lexicon
stood for when the iteration began, scaled to the total of `counted / done`:

    counts = (1 - rate) * earlier + rate * counted / done
    rate = (1 - damping) * done * (tokens + PRIOR) / (done * tokens + PRIOR)

`tokens` are those of an entry's rarer word. So frequent words learn fully from each step, while a
rare one keeps what it had until it comes again. Damping keeps agreement from killing a translation
that one iteration doubts.
"""

import torch
from jaxtyping import Float
from torch import Tensor

from synalign.modules.entries import in_parts
from synalign.modules.lexicon import Lexicon

PRIOR = 4.0


class RunningCounts:
    """The lexicon's counts over the steps of one iteration."""

    def __init__(self, lexicon: Lexicon) -> None:
        self.lexicon = lexicon
        self._earlier = {"links": lexicon.implied_links()[:, None], "null": lexicon.null.exp()}
        self._counted: dict[str, Tensor] = {}
        self._added: set[tuple[str, float]] = set()

    def blend(self, done: float) -> None:
        """Turn a step's counts into those to estimate from. It may be stopped and called again."""
        counts, fresh = self.lexicon.counts, 1 - self.lexicon.settings.damping
        tokens = self.lexicon.tokens.to(counts["null"].device)
        rates = fresh * done * (tokens + PRIOR) / (done * tokens + PRIOR)
        for name in self._earlier:
            earlier = self._earlier[name].to(counts[name].device)
            counts[name] = counts[name].to(earlier)  # Frees a table in double precision first.
            if (name, done) not in self._added:
                before = self._counted.get(name)
                self._counted[name] = (
                    counts[name].clone()
                    if before is None
                    else before.to(earlier).add_(counts[name])
                )
                self._added.add((name, done))
            counted = self._counted[name].to(earlier)
            # A uniform lexicon stands for no counts at all.
            scale = (self._totals(name, counted) / self._totals(name, earlier)).nan_to_num(0, 0)
            if name == "null":
                counts[name] = (earlier * scale).lerp(counted, rates.to(earlier)) / done
                continue
            for part in in_parts(len(counted)):
                rate = self.lexicon.least_by_entry(rates, part)[:, None]
                blended = torch.mul(earlier[part], scale, out=counts[name][part])
                blended.lerp_(counted[part], rate).div_(done)

    def _totals(self, name: str, counts: Float[Tensor, "row ..."]) -> Tensor:
        """Links are scaled for each direction, and nulls for each language."""
        if name == "links":
            return counts.sum(0)
        return torch.cat([side.sum().expand_as(side) for side in counts.split(self.lexicon.sizes)])
