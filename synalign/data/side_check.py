"""Noticing that a model gets the wrong languages, or its own the wrong way round."""

import logging

import numpy as np

from synalign.data.indexer import IndexedCorpus

logger = logging.getLogger(__name__)

# So many tokens a side are enough to tell that the sides are swapped, or that a language is new.
_FOR_SWAP, _FOR_LANGUAGE, _ENOUGH = 4, 200, 20_000


class SideCheck:
    """Counts the tokens that each of a model's vocabularies knows, and warns once."""

    def __init__(self) -> None:
        # For each side: its tokens, those that its own vocabulary knows, and those the other knows.
        self._counts = np.zeros((2, 3), np.int64)
        self._is_done = False

    def add(self, data: IndexedCorpus) -> None:
        """Look at some more text."""
        vocabularies, fold = data.indexer.words, data.indexer.text.fold
        if self._is_done or min(map(len, vocabularies)) == 1:
            return
        for number, side in enumerate(data.corpus.sides):
            tokens = [side.words.types[item] for item in side.words.items[:_ENOUGH].tolist()]
            # Punctuation and numbers are the same in most languages.
            words = [fold(token) for token in tokens if token[:1].isalpha()]
            known = (
                sum(word in vocabularies[n].index for word in words) for n in (number, 1 - number)
            )
            self._counts[number] += [len(words), *known]
        tokens_seen = self._counts[:, 0].min()
        own, other = (self._counts[:, 1:] / self._counts[:, :1].clip(1)).T
        self._is_done = True
        if tokens_seen >= _FOR_SWAP and (other > own + 0.25).all():
            logger.warning(
                "the sides look swapped: the model knows %.0f%% of the words, and would know "
                "%.0f%% with source and target exchanged", 100 * own.mean(), 100 * other.mean(),
            )  # fmt: skip
        elif tokens_seen >= _FOR_LANGUAGE and own.min() < 0.2:
            logger.warning(
                "the model knows only %.0f%% of the %s words; check that it was trained on this "
                "language, with the same tokenising", 100 * own.min(),
                ("source", "target")[own.argmin()],
            )  # fmt: skip
        else:
            self._is_done = tokens_seen >= _ENOUGH // 2
