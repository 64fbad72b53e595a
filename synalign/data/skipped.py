"""The pairs that get no links, or not the model's own."""

import logging
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from synalign.data.corpus import Corpus
from synalign.errors import name_lines

logger = logging.getLogger(__name__)

Marks = Bool[ndarray, " pair"]


@dataclass
class Skipped:
    """Gathers their lines, for one warning of each kind."""

    max_length: int
    empty: list[int] = field(default_factory=list)
    long: list[int] = field(default_factory=list)
    fell_back: list[int] = field(default_factory=list)
    blocked: list[int] = field(default_factory=list)

    def add(self, corpus: Corpus, pairs: range | None = None) -> "Skipped":
        """Note the unusable pairs of a corpus, or those among `pairs`."""
        pairs = range(len(corpus)) if pairs is None else pairs
        lengths, first_line = (
            corpus.lengths[pairs.start : pairs.stop],
            corpus.first_line + pairs.start,
        )
        empty = (lengths == 0).any(1)
        long = (lengths > self.max_length).any(1) & ~empty
        self.empty += (np.flatnonzero(empty) + first_line).tolist()
        self.long += (np.flatnonzero(long) + first_line).tolist()
        return self

    def note_troubles(
        self, lines: Int[ndarray, " pair"], blocked: Marks | None, fell_back: Marks | None
    ) -> None:
        """Note the pairs that constraints leave no link, and others that got their guide's."""
        blocked = np.zeros(len(lines), bool) if blocked is None else blocked
        self.blocked += lines[blocked].tolist()
        if fell_back is not None:
            self.fell_back += lines[fell_back & ~blocked].tolist()

    def merge(self, other: "Skipped") -> None:
        """Take in what another process noted."""
        self.empty += other.empty
        self.long += other.long
        self.fell_back += other.fell_back
        self.blocked += other.blocked

    def warn(self) -> None:
        """Log what was noted."""
        if self.empty:
            logger.warning("no links for pairs with an empty side: %s", name_lines(self.empty))
        if self.long:
            limit = f"text.max_length={self.max_length}"
            logger.warning("no links for pairs over %s tokens: %s", limit, name_lines(self.long))
        if self.fell_back:
            count, lines = len(self.fell_back), name_lines(sorted(self.fell_back))
            logger.warning(
                "pairs too long or without a parse got the links of the stage before (%d): %s",
                count,
                lines,
            )
        if self.blocked:
            lines = name_lines(sorted(self.blocked))
            logger.warning("forbidden links leave the model no alignment with a link: %s", lines)
