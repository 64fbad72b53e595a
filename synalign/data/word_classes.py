"""Classes of words that need no tagger: a frequent word is its own, and the others go by ending."""

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from synalign.data.vocabulary import Vocabulary

_WORDS, _ENDINGS, _LETTERS = 256, 256, 2
CLASSES = _WORDS + _ENDINGS


def word_classes(vocabulary: Vocabulary, words: int = _WORDS) -> Int[ndarray, " word"]:
    """Return each word's class. Class 0 has the unknown word, and those with a late ending.

    Endings are numbered as the vocabulary meets them, so more words change no earlier class.

    >>> word_classes(Vocabulary.of(["the", "walked", "cats", "talked"], [9, 3, 2, 1]), 2).tolist()
    [0, 1, 2, 3, 2]
    """
    numbers: dict[str, int] = {}
    endings = (word[-_LETTERS:] for word in vocabulary.words[words:])
    rest = np.fromiter((numbers.setdefault(one, len(numbers)) for one in endings), np.int64)
    own = np.arange(min(words, len(vocabulary)))
    return np.concatenate([own, np.where(rest < _ENDINGS, words + rest, 0)])
