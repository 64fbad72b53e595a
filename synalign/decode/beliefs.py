"""What a model hands to the decoder."""

from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import Bool, Float
from torch import Tensor

from synalign.data.batch import LinkMatrix

# Keeps a guide's log-odds finite, so that the model that it guides can overrule it.
POSTERIOR_FLOOR = 1e-3


class Posteriors(NamedTuple):
    """The probability of each link in each direction. A symmetric model gives the same twice.

    `fell_back` marks the pairs that the model left to the stage before it.
    """

    log_likelihood: Float[Tensor, "batch direction"]
    forward: Float[Tensor, "batch source target"]
    reverse: Float[Tensor, "batch source target"]
    fell_back: Bool[Tensor, " batch"] | None = None

    def mean(self) -> Float[Tensor, "batch source target"]:
        """Return the mean of both directions."""
        return (self.forward + self.reverse) / 2

    def log_odds(self) -> Float[Tensor, "batch source target"]:
        """Return the mean as link scores for another model."""
        return self.mean().logit(POSTERIOR_FLOOR)


class Draft(NamedTuple):
    """A first look at a batch, from which a model can finish its posteriors in several ways.

    `finish` takes more link scores or None, and shares the work that the first look has done.
    """

    posteriors: Posteriors
    finish: Callable[[LinkMatrix | None], Posteriors]


class Paths(NamedTuple):
    """The links of the best alignment in each direction."""

    forward: Bool[Tensor, "batch source target"]
    reverse: Bool[Tensor, "batch source target"]
    fell_back: Bool[Tensor, " batch"] | None = None


class Decoded(NamedTuple):
    """Final links, and on request the `weights` that were cut and the model's own posteriors."""

    links: Bool[Tensor, "batch source target"]
    weights: LinkMatrix | None = None
    posteriors: Posteriors | None = None
