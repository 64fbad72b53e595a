"""What aligning one pair gives."""

from dataclasses import dataclass, field

from jaxtyping import Float
from torch import Tensor

from synalign.text.links import Link, format_links

# Finite, so that averages work, and below the score of any pair that was aligned.
SKIPPED_SCORE = -100.0


@dataclass(frozen=True, eq=False)
class Alignment:
    """The links of one pair. `str` gives its Pharaoh line.

    Attributes:
        source: The source tokens, as given.
        target: The target tokens, as given.
        links: Sorted, zero-based (source, target) indices.
        posteriors: The probability of every link, both directions combined, on the CPU.
        score: The log-likelihood per token, averaged over the directions.
    """

    source: list[str]
    target: list[str]
    links: list[Link]
    posteriors: Float[Tensor, "source target"] = field(repr=False)
    score: float

    def __str__(self) -> str:
        return format_links(self.links)
