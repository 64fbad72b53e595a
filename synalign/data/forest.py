"""The trees of one side of a corpus as flat arrays, and as the tensors of a batch."""

from dataclasses import dataclass

import numpy as np
import torch
from jaxtyping import Int
from numpy import ndarray

from synalign.data.batch import TreeBatch
from synalign.data.columns import Column
from synalign.data.sequences import Sequences, SequencesBuilder
from synalign.kernels.cpu.forest import describe_trees
from synalign.text.trees.tree import ROOT, Tree


@dataclass(frozen=True)
class Forest:
    """The fields of `Tree`, end to end. `heads` is None unless some tree came from dependencies."""

    labels: Sequences
    parents: Int[ndarray, " node"]
    heads: Int[ndarray, " token"] | None
    fine_tags: Sequences | None = None
    relations: Sequences | None = None

    def tree(self, index: int, words: Sequences) -> Tree:
        """Return one tree as it was read."""
        nodes, tokens = (slice(*one.offsets[index : index + 2]) for one in (self.labels, words))
        heads = None if self.heads is None else self.heads[tokens].tolist()
        more = ((one and one[index]) or None for one in (self.fine_tags, self.relations))
        return Tree(words[index], self.labels[index], self.parents[nodes].tolist(), heads, *more)


class ForestBuilder:
    """Collects a `Forest`."""

    def __init__(self) -> None:
        self._labels, self._fine_tags, self._relations = (SequencesBuilder() for _ in range(3))
        self._parents, self._heads = Column("i"), Column("i")
        self._has_trees = self._has_constituents = False

    def add(self, tree: Tree) -> None:
        """Append one tree."""
        self._has_trees = True
        self._has_constituents |= tree.heads is None and tree.is_parsed
        self._labels.add(tree.labels)
        self._fine_tags.add(tree.fine_tags or ())
        self._relations.add(tree.relations or ())
        heads = tree.heads or [ROOT] * len(tree.words)
        for column, values in ((self._parents, tree.parents), (self._heads, heads)):
            column.pending.fromlist(values)
            column.close_row()

    def build(self) -> Forest | None:
        """Return all that was added, or None for a side without trees."""
        if not self._has_trees:
            return None
        heads = None if self._has_constituents else self._heads.build()[0]
        more = self._fine_tags.build(), self._relations.build()
        return Forest(self._labels.build(), self._parents.build()[0], heads, *more)


def batch_trees(
    forest: Forest,
    indices: Int[ndarray, " batch"],
    label_numbers: Int[ndarray, " type"],
    token_places: Int[ndarray, "batch length"],
) -> TreeBatch:
    """Return some trees without their unary nodes, of which a chain keeps only its lowest."""
    size, length = token_places.shape
    fields = np.zeros((6, size, 2 * length - 1), np.int64)
    leaves, counts = np.zeros((size, length), np.int64), np.zeros(size, np.int64)
    labels = forest.labels
    describe_trees(
        forest.parents, labels.items, labels.offsets, label_numbers, indices, fields, leaves, counts
    )
    label, parent, rank, arity, first, end = torch.from_numpy(fields[:, :, : counts.max()].copy())
    heads = None if forest.heads is None else torch.from_numpy(forest.heads[token_places]).long()
    word_nodes, widest = torch.from_numpy(leaves), max(1, int(fields[3].max()))
    return TreeBatch(label, parent, rank, arity, first, end, word_nodes, heads, widest)
