"""A corpus as one model sees it: folded, numbered by its vocabularies, and cut into batches."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated

import msgspec
import numpy as np
import torch
from jaxtyping import Bool, Int
from numpy import ndarray

from synalign._moved import old_keywords, old_names
from synalign.data.batch import Batch, Sentences
from synalign.data.corpus import Corpus, Side
from synalign.data.forest import Forest, ForestBuilder, batch_trees
from synalign.data.grids import Grid, Grids, padded
from synalign.data.link_scores import PairScores
from synalign.data.sequences import Sequences
from synalign.data.similarities import SimilarityTable
from synalign.data.subwords import Subwords
from synalign.data.vocabulary import UNKNOWN, Vocabulary
from synalign.errors import SynalignError
from synalign.settings import CONFIGURED, PositiveCount, Settings
from synalign.text.folding import fold
from synalign.text.tokens import EDITION, Edition, Raw, raw_by
from synalign.text.trees.reshape import reshape, with_function_heads


class TextSettings(Settings, defaults="train.yaml:text"):
    """How lines are cut and folded, which pairs are too long, and how trees are reshaped."""

    tokenize: bool = CONFIGURED
    lowercase: bool = CONFIGURED
    normalize: bool = CONFIGURED
    max_length: PositiveCount = CONFIGURED
    max_children: Annotated[int, msgspec.Meta(ge=2, le=5)] | None = CONFIGURED
    raise_final_punctuation: bool = CONFIGURED
    function_heads: bool = CONFIGURED
    # Not a choice, but a fact about a model, which a checkpoint keeps.
    edition: Edition = EDITION

    @property
    def raw(self) -> Raw:
        """What the readers need to know to cut lines for this model."""
        return raw_by(self.edition, self.tokenize)

    def fold(self, token: str) -> str:
        """Return the form under which the lexicon knows a token."""
        return fold(token, self.edition, self.lowercase, self.normalize)

    def fold_all(self, tokens: Sequence[str], count: Callable[[str], int]) -> list[str]:
        """Fold tokens, given how often each folded word occurs.

        I is also the capital of the Turkish ı, so a word with it gets the commoner spelling.
        """
        forms = list(map(self.fold, tokens))
        for number, token in enumerate(tokens if self.lowercase and self.edition > 1 else ()):
            if "I" in token:
                dotless = self.fold(unicodedata.normalize("NFC", token).replace("I", "ı"))
                forms[number] = max(forms[number], dotless, key=count)
        return forms

    def reshaped(self, side: Side) -> Forest | None:
        """Return a side's trees as the model reads them."""
        is_reshaped = self.max_children or self.raise_final_punctuation
        if side.trees is None or not (is_reshaped or self.function_heads):
            return side.trees
        if self.function_heads and side.trees.heads is None:
            raise SynalignError("text.function_heads needs CoNLL-U: bracketed trees have no heads")
        builder = ForestBuilder()
        for index in range(len(side.words.lengths)):
            tree = side.trees.tree(index, side.words)
            if self.function_heads:
                tree = with_function_heads(tree)
            if is_reshaped:
                tree = reshape(tree, self.max_children, self.raise_final_punctuation)
            builder.add(tree)
        return builder.build()

    def usable(self, corpus: Corpus) -> Bool[ndarray, " pair"]:
        """Mark the pairs that can be aligned."""
        return (corpus.lengths.min(1) > 0) & (corpus.lengths.max(1) <= self.max_length)


@dataclass(frozen=True)
class Indexer:
    """The preprocessing and the vocabularies of a model, source first.

    A side has `labels` if the model reads its trees.
    """

    text: TextSettings
    words: tuple[Vocabulary, Vocabulary]
    labels: tuple[Vocabulary | None, Vocabulary | None] = (None, None)
    subwords: Subwords = field(default_factory=Subwords)

    @property
    def tokens(self) -> int:
        """The size of all the text that it has been fitted on."""
        return sum(int(vocabulary.counts.sum()) for vocabulary in self.words)

    def extended(self, more: "Indexer") -> "Indexer":
        """Add the words of another corpus. Known words and labels keep their numbers."""
        source, target = map(Vocabulary.extended, self.words, more.words)
        labels = [new and (old or new) for old, new in zip(self.labels, more.labels, strict=True)]
        return replace(more, words=(source, target), labels=(labels[0], labels[1]))

    @classmethod
    def fit(cls, corpus: Corpus, text: TextSettings, use_trees: bool = False) -> "Indexer":
        """Learn the vocabularies from the usable pairs."""
        usable = text.usable(corpus)
        words = [_vocabulary(side.words, usable, text) for side in corpus.sides]
        # New heads bring new labels, which the other changes of shape do not.
        forests = [
            text.reshaped(side) if text.function_heads and use_trees else side.trees
            for side in corpus.sides
        ]
        labels = [
            Vocabulary.of(forest.labels.types, _type_counts(forest.labels, usable))
            if forest and use_trees
            else None
            for forest in forests
        ]
        return cls(text, (words[0], words[1]), (labels[0], labels[1]))


def _vocabulary(words: Sequences, usable: Bool[ndarray, " pair"], text: TextSettings) -> Vocabulary:
    counts, forms = _type_counts(words, usable), list(map(text.fold, words.types))
    if any("ı" in form for form in forms):
        # Only words without a capital I show which of the two letters they have.
        clear = (count * ("I" not in word) for word, count in zip(words.types, counts, strict=True))
        forms = text.fold_all(words.types, Vocabulary.of(forms, clear).count)
    return Vocabulary.of(forms, counts)


def _type_counts(sequences: Sequences, usable: Bool[ndarray, " pair"]) -> list[int]:
    counts = np.zeros(len(sequences.types), np.int64)
    np.add.at(counts, sequences.items, 1)
    for pair in np.flatnonzero(~usable & (sequences.lengths > 0)):
        np.subtract.at(counts, sequences.items[slice(*sequences.offsets[pair : pair + 2])], 1)
    return counts.tolist()


class IndexedCorpus:
    """Makes the batches of a corpus. `usable` lists the pairs that can be in one.

    Each batch carries the `link_scores` of its pairs. `similarities` are kept during training.
    """

    @old_keywords(encoder="indexer")
    def __init__(
        self, corpus: Corpus, indexer: Indexer, link_scores: PairScores | None = None
    ) -> None:
        self.link_scores = link_scores
        self.similarities: SimilarityTable | None = None
        self.corpus = corpus = indexer.subwords.aligned_corpus(corpus)
        self.indexer = indexer
        self.usable = np.flatnonzero(indexer.text.usable(corpus))
        self._folded = [
            indexer.text.fold_all(side.words.types, vocabulary.count)
            for side, vocabulary in zip(corpus.sides, indexer.words, strict=True)
        ]
        self._forests = [
            indexer.text.reshaped(side) if labels else None
            for side, labels in zip(corpus.sides, indexer.labels, strict=True)
        ]
        self._label_numbers = [self._number_labels(side) for side in (0, 1)]
        self._unseen: list[Bool[ndarray, " type"]] = []
        self.word_numbers: list[Int[ndarray, " type"]] = []
        for forms, vocabulary in zip(self._folded, indexer.words, strict=True):
            numbers = [vocabulary.index.get(form) or vocabulary.nearest(form) for form in forms]
            self.word_numbers.append(np.array(numbers, np.int64))
            self._unseen.append(np.array([form not in vocabulary.index for form in forms], bool))

    @property
    def encoder(self) -> Indexer:
        """The old name of `indexer`, which the hooks of users' models may read."""
        return self.indexer

    def batch(self, indices: Int[ndarray, " batch"]) -> Batch:
        """Return some usable pairs as a batch on the CPU."""
        sides, types = [], []
        for side, numbers, forest, labels in zip(
            self.corpus.sides, self.word_numbers, self._forests, self._label_numbers, strict=True
        ):
            places = side.words.padded_places(indices)
            types.append(side.words.items[places])
            lengths = torch.from_numpy(side.words.lengths[indices])
            trees = None
            if forest and labels is not None:
                trees = batch_trees(forest, indices, labels, places)
            sides.append(Sentences(torch.from_numpy(numbers[types[-1]]), lengths, trees))
        batch = Batch(indices, sides[0], sides[1], self._copies(*types))
        if self.link_scores is None:
            return batch
        matrices = [
            np.zeros(self.corpus.as_read.lengths[index], np.float32) if one is None else one
            for index, one in zip(indices, map(self.link_scores, indices.tolist()), strict=True)
        ]
        return batch.with_link_scores(self.on_cells(batch, list(map(torch.from_numpy, matrices))))

    def on_cells(self, batch: Batch, matrices: Sequence[Grid]) -> Grids:
        """Pad a matrix over each pair's words to the cells of its batch, on the batch's device."""
        if self.corpus.origin is not None:
            matrices = list(map(self._on_pieces, batch.indices.tolist(), matrices))
        return padded(matrices, batch.source.words.device)

    def _on_pieces(self, index: int, matrix: Grid) -> Grid:
        """A piece gets the largest value of the words that it is part of, unless one is -inf."""
        if matrix.ndim == 3:
            return torch.stack([self._on_pieces(index, one) for one in matrix.unbind(-1)], -1)
        spread = self.indexer.subwords.spreading(self.corpus.as_read.pair(index, False))
        assert spread is not None
        values = matrix.detach().cpu().numpy()
        return torch.from_numpy(np.where(spread(values == -np.inf), -np.inf, spread(values)))

    def _number_labels(self, side: int) -> Int[ndarray, " type"] | None:
        vocabulary, forest = self.indexer.labels[side], self._forests[side]
        if vocabulary is None or not len(self.corpus):
            return None
        if forest is None:
            name = ("source", "target")[side]
            raise SynalignError(
                f"the model was trained with {name} trees: pass --{name}-trees, or {name}_trees"
            )
        return np.array(
            [vocabulary.index.get(label, UNKNOWN) for label in forest.labels.types], np.int64
        )

    def _copies(
        self, source: Int[ndarray, "batch source"], target: Int[ndarray, "batch target"]
    ) -> Bool[torch.Tensor, "batch source target"] | None:
        source_keys, target_keys = self._copy_keys
        if not (keys := source_keys[source]).any():
            return None
        keys[keys == 0] = -1
        return torch.from_numpy(keys[:, :, None] == target_keys[target][:, None])

    @cached_property
    def _copy_keys(self) -> list[Int[ndarray, " type"]]:
        """Number from 1 the forms that are on both sides and unseen on one; the rest get 0."""
        unseen = {
            forms[number]
            for forms, marks in zip(self._folded, self._unseen, strict=True)
            for number in np.flatnonzero(marks)
        }
        shared = unseen.intersection(*self._folded) if unseen else unseen
        keys = {form: key for key, form in enumerate(shared, 1)}
        return [np.array([keys.get(form, 0) for form in forms], np.int32) for forms in self._folded]


__getattr__ = old_names(__name__)
