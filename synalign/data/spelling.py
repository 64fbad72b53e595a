"""How alike two words look, across alphabets."""

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from synalign.kernels.cpu.spelling import dice_scores

_MAX_LETTERS = 32


def likeness(
    keys: Int[ndarray, " entry"], sources: list[str], targets: list[str]
) -> Float[ndarray, " entry"]:
    """Score pairs of romanised words from 0 to 1, by the letter bigrams that they share.

    >>> likeness(np.array([0, 1, 2]), ["nation"], ["nation", "nacion", "pays"]).round(2)
    array([1.  , 0.41, 0.  ], dtype=float32)
    """
    scores = np.zeros(len(keys), np.float32)
    dice_scores(keys, *_bigrams(sources), *_bigrams(targets), scores)
    return scores


def _bigrams(words: list[str]) -> tuple[Int[ndarray, " bigram"], Int[ndarray, " word+1"]]:
    """Return the words' bigrams end to end, those at their edges included, and the offsets."""
    marked = [f"\0{word[:_MAX_LETTERS]}\0".encode(errors="replace") for word in words]
    letters = np.frombuffer(b"".join(marked), np.uint8).astype(np.uint16)
    return letters[:-1] << 8 | letters[1:], np.cumsum([0, *map(len, marked)])
