"""What the user knows already, as counts for the lexicon's prior."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import torch

from synalign.data.corpus import Corpus
from synalign.data.indexer import Indexer
from synalign.errors import input_error
from synalign.kernels.keys import KEY_BITS
from synalign.modules.lexicon import PairCounts
from synalign.text.bitext import Pair
from synalign.text.dictionary import facing, read_dictionary
from synalign.text.inputs import Inputs
from synalign.text.links.sets import read_gold
from synalign.text.tokens import Raw, tokenizer

logger = logging.getLogger(__name__)

Hint = tuple[Pair, float]


def read_hints(inputs: Inputs, corpus: Corpus, raw: Raw) -> list[Hint]:
    """Return the dictionary's entries, and the word pairs of the known sure links."""
    hints: list[Hint] = []
    if inputs.dictionary:
        entries = read_dictionary(inputs.dictionary, inputs.encoding, tokenizer(raw))
        hints += facing(entries, [side.words.types for side in corpus.sides], inputs.dictionary)
    if inputs.known_links:
        if inputs.gold and Path(inputs.gold).resolve() == Path(inputs.known_links).resolve():
            problem = "these links are also data.gold, whose scores would then mean nothing"
            raise input_error(inputs.known_links, None, problem)
        hints += _linked_words(inputs.known_links, corpus)
    return hints


def _linked_words(file: str, corpus: Corpus) -> Iterator[Hint]:
    for index, known in enumerate(read_gold(file).within(corpus.lengths, corpus.pair)):
        source, target = corpus.pair(index, trees=False).sides
        if source and target:
            yield from ((Pair([source[i]], [target[j]]), 1.0) for i, j in sorted(known.sure))


def hint_counts(hints: list[Hint], indexer: Indexer, weight: float) -> PairCounts:
    """Spread each hint over its pairs of words. Words that the corpus lacks are left out."""
    counts: defaultdict[int, float] = defaultdict(float)
    used = 0
    for pair, own_weight in hints:
        sides = indexer.subwords.aligned_pair(pair).sides
        source, target = (
            list(filter(None, map(known.index.get, indexer.text.fold_all(words, known.count))))
            for known, words in zip(indexer.words, sides, strict=True)
        )
        used += bool(source and target)
        for i, j in product(source, target):
            counts[i << KEY_BITS | j] += weight * own_weight / max(map(len, sides))
    level = logging.INFO if used else logging.WARNING
    logger.log(level, "%d of %d known translations have their words in the text", used, len(hints))
    return PairCounts(
        torch.tensor(list(counts), dtype=torch.int64), torch.tensor(list(counts.values()))
    )
