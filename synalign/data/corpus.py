"""A corpus as flat arrays. It keeps the tokens as written and belongs to no model."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from synalign.data.forest import Forest, ForestBuilder
from synalign.data.sequences import Sequences, SequencesBuilder
from synalign.text.bitext import Pair


@dataclass(frozen=True)
class Side:
    """One language of a corpus."""

    words: Sequences
    trees: Forest | None = None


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
        source_trees, target_trees = ForestBuilder(), ForestBuilder()
        for pair in pairs:
            source.add(pair.source)
            target.add(pair.target)
            source_trees.add(pair.source_tree)
            target_trees.add(pair.target_tree)
        return cls(
            Side(source.build(), source_trees.build()),
            Side(target.build(), target_trees.build()),
            first_line,
        )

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

    def tokens(self, index: int) -> tuple[list[str], list[str]]:
        """Return the source and the target of one pair."""
        return self.source.words[index], self.target.words[index]

    def pair(self, index: int) -> Pair:
        """Return one pair as it was read."""
        trees = (side.trees.tree(index, side.words) if side.trees else None for side in self.sides)
        return Pair(*self.tokens(index), *trees)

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
