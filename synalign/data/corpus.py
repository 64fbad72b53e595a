"""A corpus as flat arrays. It keeps the tokens as written and belongs to no model."""

import zlib
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from synalign.text.bitext import Pair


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
        self._items = array("i")
        self._offsets = array("q", [0])

    def add(self, sequence: Iterable[str]) -> None:
        """Append one sequence."""
        self._items.fromlist(list(map(self._index.__getitem__, sequence)))
        self._offsets.append(len(self._items))

    def build(self) -> Sequences:
        """Return all that was added."""
        return Sequences(list(self._index), np.asarray(self._items), np.asarray(self._offsets))


@dataclass(frozen=True)
class Side:
    """One language of a corpus."""

    words: Sequences


@dataclass(frozen=True)
class Corpus:
    """Sentence pairs. `first_line` is the line of the input that holds the first of them."""

    source: Side
    target: Side
    first_line: int = 1

    @classmethod
    def of(cls, pairs: Iterable[Pair], first_line: int = 1) -> "Corpus":
        """Index a stream of pairs."""
        source, target = SequencesBuilder(), SequencesBuilder()
        for pair in pairs:
            source.add(pair.source)
            target.add(pair.target)
        return cls(Side(source.build()), Side(target.build()), first_line)

    @classmethod
    def chunks(cls, pairs: Iterable[Pair], size: int) -> Iterator["Corpus"]:
        """Index a stream `size` pairs at a time, so that memory does not grow with it."""
        stream = iter(pairs)
        for first_line in count(1, size):
            chunk = cls.of(islice(stream, size), first_line)
            if len(chunk) == 0:
                return
            yield chunk

    def __len__(self) -> int:
        return len(self.source.words.lengths)

    def fingerprint(self) -> str:
        """Return a checksum of the tokens."""
        checksum = 0
        for side in self.sides:
            types = "\0".join(side.words.types).encode(errors="surrogatepass")
            for part in (types, side.words.items.data, side.words.offsets.data):
                checksum = zlib.crc32(part, checksum)
        return f"{len(self)}-{checksum:08x}"

    @property
    def sides(self) -> tuple[Side, Side]:
        """The source and the target."""
        return self.source, self.target

    @cached_property
    def lengths(self) -> Int[ndarray, "pair 2"]:
        """The number of source and of target tokens."""
        return np.stack([side.words.lengths for side in self.sides], 1)
