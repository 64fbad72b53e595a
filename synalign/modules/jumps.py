"""The classic distortion of the HMM: a multinomial over jump widths."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from synalign._moved import old_names
from synalign.data.batch import Sentences
from synalign.modules.component import Update
from synalign.modules.distances import Distances, Support


class Transitions(NamedTuple):
    """Log-probabilities, or expected counts, of a chain's moves over the given sentence."""

    start: Float[Tensor, "batch position"]
    transition: Float[Tensor, "batch position position"]
    stop: Float[Tensor, "batch position"]


class Distortion(nn.Module, ABC):
    """Says where the next link goes, given the last one."""

    @abstractmethod
    def forward(self, given: Sentences) -> Transitions:
        """Return the log-probabilities."""

    @abstractmethod
    def expect(self, given: Sentences, counts: Transitions) -> list[Update]:
        """Turn expected moves into counts of the module's own events."""


def near(distance: int, reach: int, decay: float) -> Float[Tensor, " 2*reach+1"]:
    """Return starting log-weights that peak at `distance` and fall by a power law."""
    return -decay * (torch.arange(-reach, reach + 1) - distance).abs().log1p()


class Jumps(Distortion):
    """The first link is measured from the start of the sentence, and the last from its end.

    A jump may depend on the word that it leaves, if that is among the `words` most frequent.
    """

    def __init__(
        self, reach: int, decay: float, exact: bool, words: int = 0, pooling: float = 0.0
    ) -> None:
        super().__init__()
        self.words = words
        self.start = Distances(near(0, reach, decay), exact=exact)
        self.transition = Distances(near(1, reach, decay), words + 1, exact, pooling)
        self.stop = Distances(near(0, reach, decay), exact=exact)

    def forward(self, given: Sentences) -> Transitions:
        """Return the log-probabilities."""
        first, between, last = self._supports(given)
        return Transitions(self.start(first)[:, 0], self.transition(between), self.stop(last)[:, 0])

    def expect(self, given: Sentences, counts: Transitions) -> list[Update]:
        """Count jump widths."""
        first, between, last = self._supports(given)
        return [
            *self.start.expect(first, counts.start[:, None]),
            *self.transition.expect(between, counts.transition),
            *self.stop.expect(last, counts.stop[:, None]),
        ]

    def _supports(self, given: Sentences) -> tuple[Support, Support, Support]:
        sizes = given.lengths[:, None]
        zeros = torch.zeros_like(sizes)
        contexts = given.words * (given.words <= self.words)
        return (
            Support(zeros, zeros, sizes, given.width),
            Support(contexts, given.positions.expand_as(contexts), sizes * given.mask, given.width),
            Support(zeros, sizes - 1, sizes, given.width),
        )


__getattr__ = old_names(__name__)
