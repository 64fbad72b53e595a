"""What aligning one pair gives."""

from dataclasses import dataclass, field

import torch
from jaxtyping import Float
from torch import Tensor

from synalign.analysis.biparse import Biparse
from synalign.text.links import Link, Unit, format_links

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
        biparse: The best derivation, from `sbitg` alone.
        phrases: Each phrase pair's source and target positions, from `dependency_phrase` alone.
    """

    source: list[str]
    target: list[str]
    links: list[Link]
    posteriors: Float[Tensor, "source target"] = field(repr=False)
    score: float
    biparse: Biparse | None = field(default=None, repr=False)
    phrases: list[Unit] = field(default_factory=list, repr=False)

    @classmethod
    def skipped(cls, source: list[str], target: list[str]) -> "Alignment":
        """Return the result of a pair that is empty or too long."""
        return cls(
            source, target, [], torch.zeros(()).expand(len(source), len(target)), SKIPPED_SCORE
        )

    def __str__(self) -> str:
        return format_links(self.links)
