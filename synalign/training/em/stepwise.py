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

from synalign.modules.lexicon import Lexicon

PRIOR = 4.0


class RunningCounts:
    """The lexicon's counts over the steps of one iteration."""

    def __init__(self, lexicon: Lexicon) -> None:
        self.lexicon = lexicon
        self._earlier = {"links": lexicon.implied_links()[:, None], "null": lexicon.null.exp()}
        self._counted = {name: one.new_zeros(()) for name, one in self._earlier.items()}
        self._blended: set[tuple[str, float]] = set()

    def blend(self, done: float) -> None:
        """Turn a step's counts into those to estimate from. It may be stopped and called again."""
        counts = self.lexicon.counts
        for name in (name for name in self._earlier if (name, done) not in self._blended):
            earlier = self._earlier[name].to(counts[name].device)
            counts[name] = counts[name].to(earlier)  # Frees the larger table first.
            rate = self._rate(name, done).to(earlier)
            counted = counts[name] + self._counted[name].to(earlier)
            # A uniform lexicon stands for no counts at all.
            scale = (self._totals(name, counted) / self._totals(name, earlier)).nan_to_num(0, 0)
            self._counted[name] = counted
            torch.mul(earlier, scale, out=counts[name]).lerp_(counted, rate).div_(done)
            self._blended.add((name, done))

    def _rate(self, name: str, done: float) -> Tensor:
        lexicon, fresh = self.lexicon, 1 - self.lexicon.settings.damping
        if done == 1:
            return torch.tensor(fresh)
        by_word = fresh * done * (lexicon.tokens + PRIOR) / (done * lexicon.tokens + PRIOR)
        return lexicon.least_by_entry(by_word)[:, None] if name == "links" else by_word

    def _totals(self, name: str, counts: Float[Tensor, "row ..."]) -> Tensor:
        """Links are scaled for each direction, and nulls for each language."""
        if name == "links":
            return counts.sum(0)
        return torch.cat([side.sum().expand_as(side) for side in counts.split(self.lexicon.sizes)])
