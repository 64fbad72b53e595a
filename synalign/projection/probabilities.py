"""The link probabilities of one pair, kept sparse so that a long pair takes linear room."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from synalign.projection.spelling import WORD
from synalign.projection.units import Units
from synalign.text.tokens import Span

_FLOOR = 0.002


class Probabilities(NamedTuple):
    """The cells that are not next to zero, sorted by source and then by target."""

    sources: Int[ndarray, " cell"]
    targets: Int[ndarray, " cell"]
    values: Float[ndarray, " cell"]

    @classmethod
    def of_grid(
        cls, grid: Float[ndarray, "source target"], corner: tuple[int, int] = (0, 0)
    ) -> "Probabilities":
        """Take a matrix whose first cell is at `corner`."""
        sources, targets = np.nonzero(grid >= _FLOOR)
        return cls(sources + corner[0], targets + corner[1], grid[sources, targets].astype(float))

    @classmethod
    def of_cells(cls, cells: Mapping[tuple[int, int], float]) -> "Probabilities":
        """Take a value for each link."""
        kept = sorted(cell for cell, value in cells.items() if value >= _FLOOR)
        sources, targets = np.array(kept, np.int64).reshape(-1, 2).T
        return cls(sources, targets, np.array([cells[cell] for cell in kept], float))

    @classmethod
    def stacked(cls, parts: Sequence["Probabilities"]) -> "Probabilities":
        """Join the probabilities of runs of source words that follow each other."""
        if len(parts) == 1:
            return parts[0]
        return cls(*map(np.concatenate, zip(cls.of_cells({}), *parts, strict=True)))

    def rows(self, first: int, stop: int) -> "Probabilities":
        """Return the cells of a run of source units."""
        kept = slice(*self.sources.searchsorted((first, stop)))
        return Probabilities(self.sources[kept], self.targets[kept], self.values[kept])

    def cells(self) -> Iterable[tuple[int, int, float]]:
        """Return each cell with its value."""
        return zip(self.sources.tolist(), self.targets.tolist(), self.values.tolist(), strict=True)

    def moved(self, tokens: Sequence[Units], units: Sequence[Units]) -> "Probabilities":
        """Move links between `tokens` to the `units` that those touch.

        If both tokens of a link have several units, those are matched from left to right.
        """
        if all(old.spans == new.spans for old, new in zip(tokens, units, strict=True)):
            return self
        source, target = (
            [_heirs(span, new) for span in old.spans]
            for old, new in zip(tokens, units, strict=True)
        )
        cells: dict[tuple[int, int], float] = {}
        for i, j, value in self.cells():
            height, width = len(source[i]), len(target[j])
            for row in range(height):
                columns = target[j][row * width // height : -(-(row + 1) * width // height)]
                for cell in product([source[i][row]], columns):
                    cells[cell] = max(value, cells.get(cell, 0.0))
        return self.of_cells(cells)


def _heirs(token: Span, units: Units) -> range:
    """Punctuation that was split off a unit does not speak for it."""
    touched = units.covering(*token)
    is_part = len(touched) == 1 and units.spans[touched.start] != token
    return range(0) if is_part and not WORD.search(units.text, *token) else touched


class Linked(NamedTuple):
    """The units of both sides, and the probabilities of the links between them."""

    source: Units
    target: Units
    probabilities: Probabilities
