"""An encoder's similarities for a whole corpus, so that training encodes each pair once."""

import math

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from synalign.data.columns import scratch_column


class SimilarityTable:
    """Holds each pair's matrix, end to end. A large table is a file that is mapped into memory."""

    def __init__(
        self,
        lengths: Int[ndarray, "pair 2"],
        pairs: Int[ndarray, " usable"],
        cell_shape: tuple[int, ...] = (),
    ) -> None:
        self._lengths, self._cell_shape = lengths, cell_shape
        sizes = np.zeros(len(lengths), np.int64)
        sizes[pairs] = lengths[pairs].prod(1) * math.prod(cell_shape)
        self._offsets = np.concatenate([[0], sizes.cumsum()])
        self._cells = scratch_column(int(self._offsets[-1]), np.float32)

    def cells(self, pairs: Int[ndarray, " usable"]) -> Float[ndarray, " cell"]:
        """Return a view of the cells of some consecutive pairs, to be filled."""
        return self._cells[self._offsets[pairs[0]] : self._offsets[pairs[-1] + 1]]

    def __getitem__(self, pair: int) -> Float[ndarray, "source target ..."]:
        cells = self._cells[slice(*self._offsets[pair : pair + 2])]
        return cells.reshape(*self._lengths[pair], *self._cell_shape)
