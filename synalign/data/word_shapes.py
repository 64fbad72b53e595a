"""What the letters and the pieces of words tell the link network, in any language."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from anyascii import anyascii
from jaxtyping import Float
from numpy import ndarray

from synalign.data.encoder_input import Pieces

SHAPES, LIKENESSES = 9, 3

# Letters that romanisations and spellings use for the same sound.
_ALIKE = str.maketrans("cqywz", "kkivs")


def word_shapes(
    words: Sequence[str], pieces: Pieces, vocabulary: int
) -> Float[ndarray, "word shape"]:
    """Describe each word by numbers of about unit size.

    They tell whether it shares a piece with the word before and the word after, its pieces, how
    rare those are, its length, and whether it is a mark, has a digit or a capital, or comes twice.
    """
    shapes = np.zeros((len(words), SHAPES), np.float32)
    shared = np.flatnonzero(pieces.pieces[1:] == pieces.pieces[:-1])
    shapes[pieces.words[shared + 1], 0] = shapes[pieces.words[shared], 1] = 1
    shapes[:, 2] = np.log(np.bincount(pieces.words, minlength=len(words)))
    # Tokenisers number their pieces from the commonest.
    rarity = np.log1p(np.array(pieces.ids)[pieces.pieces]) / math.log(vocabulary)
    np.maximum.at(shapes[:, 3], pieces.words, rarity)
    shapes[:, 3] = 3 * shapes[:, 3] - 2
    counts = Counter(map(str.lower, words))
    shapes[:, 4:] = [(*_letters(word), counts[word.lower()] > 1) for word in words]
    return shapes


def likenesses(source: Sequence[str], target: Sequence[str]) -> Float[ndarray, "source target 3"]:
    """Compare words' sets of letter bigrams: Dice's coefficient, the overlap, and equality.

    >>> likenesses(["Tokyo"], ["Токио", "gate"])[0].round(2).tolist()
    [[1.0, 1.0, 1.0], [0.0, 0.0, 0.0]]
    """
    sets, numbers = list(map(_bigrams, [*source, *target])), dict[str, int]()
    columns = [numbers.setdefault(one, len(numbers)) for own in sets for one in own]
    sizes = np.array(list(map(len, sets)))
    has = np.zeros((len(sets), len(numbers)), np.float32)
    has[np.repeat(np.arange(len(sets)), sizes), columns] = 1
    both, left, right = (
        has[: len(source)] @ has[len(source) :].T,
        sizes[: len(source), None],
        sizes[len(source) :],
    )
    dice = 2 * both / (left + right)
    return np.stack([dice, both / np.minimum(left, right).clip(3), dice == 1], -1, dtype=np.float32)


@lru_cache(1 << 16)
def _letters(word: str) -> tuple[float, bool, bool, bool]:
    length = math.log1p(min(len(anyascii(word)), 40)) - 1.5
    return length, not any(map(str.isalnum, word)), any(map(str.isdigit, word)), word[:1].isupper()


@lru_cache(1 << 16)
def _bigrams(word: str) -> frozenset[str]:
    letters = re.sub(r"([a-z])\1", r"\1", anyascii(word[:40]).lower().translate(_ALIKE))
    return frozenset(map(str.__add__, f"^{letters}", f"{letters}$"))
