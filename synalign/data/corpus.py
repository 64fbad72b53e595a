"""A corpus as flat arrays. It keeps the tokens as written and belongs to no model."""

import hashlib
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice

import numpy as np
from jaxtyping import Int, UInt8
from numpy import ndarray

from synalign.data.columns import Column
from synalign.data.forest import Forest, ForestBuilder
from synalign.data.sequences import Sequences, SequencesBuilder
from synalign.text.bitext import Pair
from synalign.text.trees.tree import Tree


@dataclass(frozen=True)
class Side:
    """One language of a corpus. `text` has the lines that are not their words joined by spaces."""

    words: Sequences
    text: UInt8[ndarray, " byte"]
    text_offsets: Int[ndarray, " pair+1"]
    trees: Forest | None = None

    def line(self, index: int) -> str | None:
        """Return a line from `text`."""
        start, end = self.text_offsets[index : index + 2]
        return self.text[start:end].tobytes().decode(errors="surrogatepass") or None


class _SideBuilder:
    def __init__(self) -> None:
        self._words, self._text, self._trees = SequencesBuilder(), Column("B"), ForestBuilder()

    def add(self, words: list[str], line: str | None, tree: Tree | None) -> None:
        self._words.add(words)
        if line and line != " ".join(words):
            self._text.pending.frombytes(line.encode(errors="surrogatepass"))
        self._text.close_row()
        if tree is not None:
            self._trees.add(tree)

    def build(self) -> Side:
        return Side(self._words.build(), *self._text.build(), self._trees.build())


@dataclass(frozen=True)
class Corpus:
    """Sentence pairs. `first_line` is the line of the input that holds the first of them.

    A corpus of subword pieces has the corpus of words as its `origin`.
    """

    source: Side
    target: Side
    first_line: int = 1
    origin: "Corpus | None" = None

    @classmethod
    def of(cls, pairs: Iterable[Pair], first_line: int = 1) -> "Corpus":
        """Index a stream of pairs."""
        source, target = _SideBuilder(), _SideBuilder()
        for pair in pairs:
            source.add(pair.source, pair.source_line, pair.source_tree)
            target.add(pair.target, pair.target_line, pair.target_tree)
        return cls(source.build(), target.build(), first_line)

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

    @property
    def as_read(self) -> "Corpus":
        """The corpus of words."""
        return self if self.origin is None else self.origin

    def pair(self, index: int, trees: bool = True) -> Pair:
        """Return one pair."""
        source_tree, target_tree = (
            side.trees.tree(index, side.words) if side.trees and trees else None
            for side in self.sides
        )
        words = self.source.words[index], self.target.words[index]
        lines = self.source.line(index), self.target.line(index)
        return Pair(*words, source_tree, target_tree, *lines)

    def pair_checksum(self, index: int) -> int:
        """Return a number that names a pair's tokens, wherever the pair stands."""
        text = "\n".join("\0".join(side.words[index]) for side in self.sides)
        digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=7)
        return int.from_bytes(digest.digest())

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
