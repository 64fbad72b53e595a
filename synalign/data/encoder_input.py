"""Sentences as a pretrained encoder reads them: its own pieces, in windows that fit it."""

import logging
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from synalign.text.plain_writing import plainly_written

logger = logging.getLogger(__name__)

# Stands in for a word that the tokeniser makes nothing of, such as a zero-width space.
_PLACEHOLDER = "_"
# Comparing all pieces of two sentences must stay cheap, whatever a word holds.
_MAX_PIECES_PER_WORD = 64
_WORD_STARTS = ("▁", "Ġ")


class Pieces(NamedTuple):
    """A sentence's pieces, and which piece belongs to which word. A piece may span two words."""

    ids: list[int]
    pieces: Int[ndarray, " member"]
    words: Int[ndarray, " member"]


class Window(NamedTuple):
    """What the encoder reads at once, and the places in it whose vectors are kept."""

    ids: list[int]
    kept: slice


class PieceCutter:
    """Wraps a fast tokeniser of transformers, for an encoder of so many `positions`."""

    def __init__(self, tokenizer: Any, positions: int) -> None:
        self.tokenizer, self.positions = tokenizer, positions
        marked = tokenizer("a", return_special_tokens_mask=True)
        plain = [n for n, special in enumerate(marked.special_tokens_mask) if not special]
        self._before, self._after = marked.input_ids[: plain[0]], marked.input_ids[plain[-1] + 1 :]
        self._room = positions - len(self._before) - len(self._after)
        self._word_starts = {tokenizer.backend_tokenizer.token_to_id(one) for one in _WORD_STARTS}
        self._unknown = tokenizer.unk_token_id or 0
        self._special = set(tokenizer.all_special_ids)
        self._has_warned = False

    def cut(self, sentences: Sequence[Sequence[str]]) -> list[Pieces]:
        """Return the pieces of sentences, with at least one for each word."""
        return list(map(self._mended, sentences, self._cut(sentences, spaced=False)))

    def windows(self, ids: list[int]) -> list[Window]:
        """Cover a sentence with windows that overlap by half. A piece is kept from the middle."""
        room, last = self._room, max(len(ids) - self._room, 0)
        starts = [*range(0, last, max(room // 2, 1)), last]
        bounds = [0, *((a + b + room) // 2 for a, b in pairwise(starts)), len(ids)]
        skip = len(self._before)
        return [
            Window(
                [*self._before, *ids[start : start + room], *self._after],
                slice(skip + first - start, skip + end - start),
            )
            for start, (first, end) in zip(starts, pairwise(bounds), strict=True)
        ]

    def _mended(self, words: Sequence[str], result: Pieces) -> Pieces:
        shared = result.pieces[1:][result.pieces[1:] == result.pieces[:-1]]
        # An encoder that lacks a script would make one unknown piece of a whole clause.
        if spaced := any(result.ids[piece] == self._unknown for piece in shared):
            [result] = self._cut([words], spaced)
        # A placeholder changes how its neighbours are joined, so they may need one next.
        while len(covered := set(result.words.tolist())) < len(words):
            mended = [word if n in covered else _PLACEHOLDER for n, word in enumerate(words)]
            if mended == words:
                break
            [result] = self._cut([words := mended], spaced)
        return result

    def _cut(self, sentences: Sequence[Sequence[str]], spaced: bool) -> list[Pieces]:
        texts, spans = zip(*(running_text(words, spaced) for words in sentences), strict=True)
        cut = self.tokenizer(
            list(texts),
            add_special_tokens=False,
            split_special_tokens=True,
            return_offsets_mapping=True,
            return_attention_mask=False,
            verbose=False,
        )
        return list(map(self._pieces, cut.input_ids, cut.offset_mapping, spans))

    def _pieces(
        self, ids: list[int], offsets: list[tuple[int, int]], spans: Int[ndarray, "word 2"]
    ) -> Pieces:
        starts, ends = np.array(offsets, np.int64).reshape(-1, 2).T
        first, end = spans[:, 1].searchsorted(starts, "right"), spans[:, 0].searchsorted(ends)
        # A lone word start says nothing about its word.
        counts = (end - first).clip(0) * [piece not in self._word_starts for piece in ids]
        pieces = np.repeat(np.arange(len(ids)), counts.astype(np.int64))
        words = first[pieces] + np.arange(len(pieces)) - pieces.searchsorted(pieces)
        order = words.argsort(kind="stable")  # Words that share a character share all its bytes.
        pieces, words = pieces[order], words[order]
        kept = np.arange(len(words)) - words.searchsorted(words) < _MAX_PIECES_PER_WORD
        if not kept.all() and not self._has_warned:
            self._has_warned = True
            logger.warning(
                "a word of over %d pieces is compared by its first ones; is the text tokenised?",
                _MAX_PIECES_PER_WORD,
            )
        # A user's "</s>" is text, even where it is a piece of the vocabulary.
        ids = [self._unknown if piece in self._special else piece for piece in ids]
        return Pieces(ids, pieces[kept], words[kept])


def running_text(words: Sequence[str], spaced: bool = False) -> tuple[str, Int[ndarray, "word 2"]]:
    """Join words as they are written, and return where each stands.

    >>> running_text(["Kyoto", "の", "寺", "in", "2020"])[0]
    'Kyotoの寺in 2020'
    """
    text, spans = plainly_written(words, spaced)
    # The tokeniser refuses a lone surrogate.
    return text.encode(errors="replace").decode(), np.array(spans, np.int64).reshape(-1, 2)
