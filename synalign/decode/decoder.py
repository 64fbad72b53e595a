"""The choice of decoder, which a checkpoint keeps."""

from collections.abc import Iterator
from typing import Literal, TypeVar

import torch

from synalign.decode.beliefs import Paths, Posteriors
from synalign.decode.posterior import (
    COMBINERS,
    Links,
    LinkWeights,
    threshold_links,
    with_neighbours,
)
from synalign.decode.symmetrize import HEURISTICS
from synalign.settings import CONFIGURED, Idle, NonNegative, Probability, Settings
from synalign.text.links.sets import Link

B = TypeVar("B", bound=Paths | Posteriors)


class Decoder(Settings, defaults="train.yaml:decode"):
    """Turns two directions' link weights into links.

    The weights are posteriors, or for `viterbi` the ones and zeros of the best alignments. A
    combiner merges them before the threshold; a heuristic merges the link sets after it.
    `neighbours` and `fertility` act on the soft union of posteriors alone; see
    `with_neighbours` and `fertility_scores`. A link that is only possible counts as `possible`.
    """

    method: Literal["posterior", "viterbi"] = CONFIGURED
    combine: Literal[
        "soft_union", "hard_union", "soft_intersection", "hard_intersection", "forward", "reverse",
        "intersect", "union", "grow-diag", "grow-diag-final", "grow-diag-final-and",
    ] = CONFIGURED  # fmt: skip
    threshold: Probability = CONFIGURED
    competitive: bool = CONFIGURED
    neighbours: NonNegative = CONFIGURED
    fertility: NonNegative = CONFIGURED
    possible: Probability = CONFIGURED

    @property
    def wants_fertility(self) -> bool:
        """Whether the model has to run a second time."""
        return self.fertility > 0 and (self.method, self.combine) == ("posterior", "soft_union")

    def idle_options(self) -> Iterator[Idle]:
        """Yield the keys that the other keys leave without effect."""
        if self.method == "viterbi":
            yield "threshold competitive neighbours fertility possible", "decode.method is viterbi"
        elif self.combine != "soft_union":
            yield "neighbours fertility", "decode.combine is not soft_union"

    def discounted(self, beliefs: B, sure_odds: LinkWeights | None) -> B:
        """Lower the posteriors of links that may be only possible, if that is known."""
        if sure_odds is None or not isinstance(beliefs, Posteriors):
            return beliefs
        share = self.possible + (1 - self.possible) * sure_odds.sigmoid()
        return beliefs._replace(forward=beliefs.forward * share, reverse=beliefs.reverse * share)

    def weights(self, forward: LinkWeights, reverse: LinkWeights) -> LinkWeights:
        """Return one weight for each link. Under a heuristic, that is the mean."""
        return COMBINERS.get(self.combine, COMBINERS["soft_union"])(forward, reverse)

    def __call__(self, forward: LinkWeights, reverse: LinkWeights) -> Links:
        """Return the links."""
        if self.method == "viterbi":
            forward, reverse = forward.float(), reverse.float()
        if self.combine in COMBINERS:
            return self._cut(self.weights(forward, reverse))
        sets = zip(link_lists(self._cut(forward)), link_lists(self._cut(reverse)), strict=True)
        merged = [
            (pair, i, j)
            for pair, (first, second) in enumerate(sets)
            for i, j in HEURISTICS[self.combine](set(first), set(second))
        ]
        links = torch.zeros(forward.shape, dtype=torch.bool)
        links[torch.tensor(merged, dtype=torch.int64).view(-1, 3).unbind(1)] = True
        return links

    def _cut(self, weights: LinkWeights) -> Links:
        if self.method == "viterbi":
            # A link of one direction weighs a half in the soft union, and belongs to it.
            return weights > 0
        if self.neighbours and self.combine == "soft_union":
            weights = with_neighbours(weights, self.neighbours)
        return threshold_links(weights, self.threshold, self.competitive)


def link_lists(links: Links) -> list[list[Link]]:
    """Return each pair's links, sorted."""
    lists: list[list[Link]] = [[] for _ in range(len(links))]
    for pair, i, j in links.nonzero().tolist():
        lists[pair].append((i, j))
    return lists
