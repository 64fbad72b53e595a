"""Arrays as long as the corpus. Large ones live in temporary files, mapped into memory."""

import tempfile
from array import array
from typing import IO

import numpy as np
from jaxtyping import Int
from numpy import ndarray
from numpy.typing import DTypeLike

from synalign.errors import SynalignError

MAX_ITEMS_IN_MEMORY = 1 << 23


class Column:
    """A growing array. Append to `pending`, and call `close_row` after each row."""

    def __init__(self, typecode: str) -> None:
        self.pending = array(typecode)
        self._offsets = array("q", [0])
        self._spilled = 0
        self._file: IO[bytes] | None = None

    def close_row(self) -> None:
        """End a row."""
        self._offsets.append(self._spilled + len(self.pending))
        if len(self.pending) > MAX_ITEMS_IN_MEMORY:
            self._spill()

    def add_rows(self, items: bytes, ends: Int[ndarray, " row"]) -> None:
        """Append whole rows, given where each ends among the items."""
        self._offsets.fromlist((ends + self._offsets[-1]).tolist())
        self.pending.frombytes(items)
        if len(self.pending) > MAX_ITEMS_IN_MEMORY:
            self._spill()

    def build(self) -> tuple[ndarray, ndarray]:
        """Return the items, and where each row starts."""
        if self._file is None:
            return np.asarray(self.pending), np.asarray(self._offsets)
        self._spill()
        with self._file:
            items = np.memmap(self._file, self.pending.typecode, "r+")
        return np.asarray(items), np.asarray(self._offsets)

    def _spill(self) -> None:
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self.pending.tofile(self._file)
            self._file.flush()
        except OSError as error:
            problem = f"cannot hold the corpus in {tempfile.gettempdir()}: {error.strerror}"
            raise SynalignError(f"{problem}; set TMPDIR to a folder with more room") from None
        self._spilled += len(self.pending)
        del self.pending[:]


def scratch_column(size: int, dtype: DTypeLike) -> ndarray:
    """Return an array to be filled."""
    if size <= MAX_ITEMS_IN_MEMORY:
        return np.empty(size, dtype)
    with tempfile.TemporaryFile() as file:
        return np.asarray(np.memmap(file, dtype, "w+", shape=size))
