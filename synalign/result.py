"""What aligning one pair gives."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray
from torch import Tensor

from synalign.analysis.biparse import Biparse
from synalign.errors import SynalignError
from synalign.text.links.sets import Link, TranslationUnit, format_links
from synalign.text.tokens import Span, Tokens, enclosing

# Finite, so that averages work, and below the score of any pair that was aligned.
SKIPPED_SCORE = -100.0


@dataclass(frozen=True, eq=False)
class OneWay:
    """One direction's view of a pair. Forward, the source generates the target.

    Attributes:
        log_likelihood: Of the generated sentence, given the other.
        score: That less its log-probability by word frequencies alone, per token.
    """

    log_likelihood: float
    score: float
    _weights: Float[ndarray, "source target"] = field(repr=False)
    _given_axis: int = field(repr=False)

    @cached_property
    def links(self) -> list[Link]:
        """Each generated token's most probable link, unless none is more probable. Source first."""
        axis, weights = self._given_axis, self._weights
        if not weights.size:
            return []
        generated = np.flatnonzero(weights.max(axis) > (1 - weights.sum(axis)).clip(0))
        sides = weights.argmax(axis)[generated].tolist(), generated.tolist()
        return sorted(zip(sides[axis], sides[1 - axis], strict=True))


class Line(NamedTuple):
    """One side of a pair. `spans` is None if the tokens are plain parts of the text."""

    text: str
    tokens: list[str]
    spans: list[Span] | None = None

    def offsets(self) -> list[Span]:
        """Return each token's start and end in the text."""
        return Tokens.within(self.text, self.tokens).spans if self.spans is None else self.spans


@dataclass(frozen=True, eq=False)
class Alignment:
    """The links of one pair. `str` gives its Pharaoh line, and a notebook draws it.

    Attributes:
        links: Sorted, zero-based (source, target) indices.
        posteriors: The probability of every link, both directions combined, on the CPU.
        forward: The links and the score of the forward direction alone.
        reverse: The same in reverse.
        biparse: The best derivation, from `sbitg` alone.
        phrases: Each phrase pair's source and target positions, from `dependency_phrase` alone.
        possible: Those of the links that are only possible, from a tuned encoder alone.
    """

    _source: Line = field(repr=False)
    _target: Line = field(repr=False)
    links: list[Link]
    posteriors: Float[Tensor, "source target"] = field(repr=False)
    forward: OneWay = field(repr=False)
    reverse: OneWay = field(repr=False)
    biparse: Biparse | None = field(default=None, repr=False)
    phrases: list[TranslationUnit] = field(default_factory=list, repr=False)
    possible: list[Link] = field(default_factory=list, repr=False)

    @property
    def source(self) -> list[str]:
        """The source tokens that the links index."""
        return self._source.tokens

    @property
    def target(self) -> list[str]:
        """The target tokens that the links index."""
        return self._target.tokens

    @property
    def texts(self) -> tuple[str, str]:
        """The source and the target line."""
        return self._source.text, self._target.text

    @cached_property
    def offsets(self) -> tuple[list[Span], list[Span]]:
        """The start and the end of each token in `texts`."""
        return self._source.offsets(), self._target.offsets()

    @property
    def score(self) -> float:
        """The mean of both directions' scores: above 0 for most translations, else below."""
        return (self.forward.score + self.reverse.score) / 2

    def project(self, span: Span, side: Literal["source", "target"] = "source") -> Span | None:
        """Carry a span of characters in one side's text over to the other's.

        The result is the shortest span that holds all linked tokens, or None if there are none.
        """
        if side not in ("source", "target"):
            raise SynalignError(f"unknown side {side!r} (choose from source, target)")
        here = int(side == "target")
        own, other = self.offsets[here], self.offsets[1 - here]
        return enclosing(
            other[link[1 - here]]
            for link in self.links
            if max(own[link[here]][0], span[0]) < min(own[link[here]][1], span[1])
        )

    def __str__(self) -> str:
        return format_links(self.links)

    def _repr_html_(self) -> str | None:
        from synalign.analysis.viewer.grid import MAX_WORDS, Grid
        from synalign.analysis.viewer.svg import draw

        if max(self.posteriors.shape) > MAX_WORDS:
            return None
        return draw(Grid(self.source, self.target, set(self.links), self.likely_cells()))

    def likely_cells(self, floor: float = 0.05) -> dict[Link, float]:
        """Return the posteriors of the links, and of all other cells from `floor` up."""
        if self.score == SKIPPED_SCORE:  # Its grid of zeros may be huge.
            return {}
        grid = self.posteriors.numpy()
        cells = {(i, j) for i, j in np.argwhere(grid >= floor).tolist()}.union(self.links)
        return {cell: float(grid[cell]) for cell in sorted(cells)}
