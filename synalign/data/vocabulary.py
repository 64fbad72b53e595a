"""The words that a model knows."""

import os
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from synalign.text.pieces import WORD_START

UNKNOWN = 0
# Words that share fewer letters than this are seldom forms of one stem.
_MIN_STEM = 4


class Vocabulary:
    """Numbers words from 1, the most frequent first. UNKNOWN stands for all others.

    >>> vocabulary = Vocabulary.of(["houses", "the"], [1, 5])
    >>> vocabulary.words
    ['', 'the', 'houses']
    >>> vocabulary.nearest("housing"), vocabulary.nearest("them")
    (2, 0)
    """

    def __init__(self, words: list[str], counts: Iterable[int]) -> None:
        self.words = words
        self.counts: Int[ndarray, " word"] = np.fromiter(counts, np.int64)
        self.index = {word: number for number, word in enumerate(words) if number != UNKNOWN}

    @classmethod
    def of(cls, words: Iterable[str], counts: Iterable[int]) -> "Vocabulary":
        """Build from words and their counts. Repeated words add up."""
        totals: Counter[str] = Counter()
        for word, count in zip(words, counts, strict=True):
            totals[word] += count
        ranked = [("", 0), *(+totals).most_common()]
        return cls([word for word, _ in ranked], [count for _, count in ranked])

    def extended(self, more: "Vocabulary") -> "Vocabulary":
        """Add words and counts. Known words keep their numbers."""
        totals = Counter(dict(zip(self.words, self.counts.tolist(), strict=True)))
        totals.update(dict(zip(more.words, more.counts.tolist(), strict=True)))
        return Vocabulary(list(totals), totals.values())

    def __len__(self) -> int:
        return len(self.words)

    def count(self, word: str) -> int:
        """Return how often a word occurred."""
        return int(self.counts[self.index.get(word, UNKNOWN)])

    def nearest(self, word: str) -> int:
        """Return a known word that shares the longest stem with `word`, or UNKNOWN.

        Numbers have no stem: 1999 says nothing about 19990.
        """
        place = bisect_left(self._alphabetical, word)
        neighbours = self._alphabetical[max(place - 1, 0) : place + 1]
        stems = [(os.path.commonprefix([word, known]), known) for known in neighbours]  # noqa: RUF071
        stem, known = max(
            stems, key=lambda item: (len(item[0]), -self.index[item[1]]), default=("", "")
        )
        is_stem = len(stem) >= max(_MIN_STEM, len(word) / 2) and not any(map(str.isdigit, word))
        return self.index[known] if is_stem else UNKNOWN

    @cached_property
    def romanized(self) -> list[str]:
        """The words in lowercase ASCII, in which stems and spellings are compared."""
        from anyascii import anyascii

        return [
            (word if word.isascii() else anyascii(word.lstrip(WORD_START)) or word).lower()
            for word in self.words
        ]

    @cached_property
    def _alphabetical(self) -> list[str]:
        return sorted(self.index)
