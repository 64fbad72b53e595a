"""Many short lists of strings in three flat arrays."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import count

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from synalign.data.columns import Column


@dataclass(frozen=True)
class Sequences:
    """Sequences of strings, such as sentences, stored end to end as indices into `types`."""

    types: list[str]
    items: Int[ndarray, " item"]
    offsets: Int[ndarray, " sequence+1"]

    @cached_property
    def lengths(self) -> Int[ndarray, " sequence"]:
        """The length of each sequence."""
        return np.diff(self.offsets)

    def __getitem__(self, index: int) -> list[str]:
        items = self.items[self.offsets[index] : self.offsets[index + 1]]
        return [self.types[item] for item in items.tolist()]

    def padded_places(self, indices: Int[ndarray, " batch"]) -> Int[ndarray, "batch length"]:
        """Return where the items of some sequences stand. Padding repeats the last item."""
        lengths = self.lengths[indices, None]
        return self.offsets[indices, None] + np.minimum(np.arange(lengths.max()), lengths - 1)


class SequencesBuilder:
    """Collects `Sequences` without keeping a Python object for each item."""

    def __init__(self) -> None:
        self._index: dict[str, int] = defaultdict(count().__next__)
        self._items = Column("i")

    def add(self, sequence: Iterable[str]) -> None:
        """Append one sequence."""
        self._items.pending.fromlist(list(map(self._index.__getitem__, sequence)))
        self._items.close_row()

    def build(self) -> Sequences:
        """Return all that was added."""
        return Sequences(list(self._index), *self._items.build())
