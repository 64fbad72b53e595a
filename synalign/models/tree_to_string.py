"""The tree-to-string model, as Zhang and Gildea (2004) use it."""

import math

import torch
from jaxtyping import Int
from numpy import ndarray
from torch import Tensor, nn
from torch.nn.functional import pad

from synalign.data.batch import Batch, LinkMatrix, Sentences, TreeBatch
from synalign.data.batching import plan_batches
from synalign.data.indexer import IndexedCorpus, Indexer
from synalign.errors import SynalignError
from synalign.kernels.memory import ChartSize, tree_to_string_size
from synalign.models.base import AlignmentModel
from synalign.models.grammar import GrammarModel, GrammarSettings
from synalign.modules.categorical import Categorical
from synalign.modules.component import Update
from synalign.modules.lexicon import Lexicon, Translations
from synalign.modules.reordering import Reordering, production_keys
from synalign.settings import CONFIGURED, NonNegative
from synalign.structs import tree_to_string as channel

_KEEP, _DELETE = 0, 1
# Rarer labels share one context for insertions, whose table is square in the labels.
_MAX_LABELS = 256


class TreeToStringSettings(
    GrammarSettings, defaults="model/tree_to_string.yaml:model:stages:tree_to_string"
):
    """`pooling` is the weight, in observations, of the average in each context's estimate."""

    cloning: bool = CONFIGURED
    pooling: NonNegative = CONFIGURED


class TreeToString(GrammarModel[channel.TreeToString], name="tree_to_string"):
    """The side with trees generates the other. If both have trees, that is the source.

    An insertion depends on the labels of the node and of its parent, and a clone on the parent's.
    The node to clone is chosen uniformly.
    """

    Settings = TreeToStringSettings
    settings: TreeToStringSettings
    needs = "trees"

    def __init__(
        self,
        settings: TreeToStringSettings,
        indexer: Indexer,
        lexicon: Lexicon,
        previous: AlignmentModel | None,
    ) -> None:
        super().__init__(settings, indexer, lexicon, previous)
        if indexer.text.max_children is None:
            raise SynalignError(
                "tree_to_string needs text.max_children, since m children have m! orders"
            )
        self.side = int(indexer.labels[0] is None)
        self.labels = len(indexer.labels[self.side] or ())
        self.width = indexer.text.max_children
        pooling, contexts = settings.pooling, min(self.labels, _MAX_LABELS)
        self.reorderings = nn.ModuleList(
            Reordering(arity, pooling) for arity in range(2, self.width + 1)
        )
        self.deletion = Categorical(torch.ones(2), len(indexer.words[self.side]), pooling)
        self.insertion = Categorical(torch.ones(3), contexts**2, pooling)
        # Clones start rare, or they would take the place of insertions and give those words links.
        clones = 1e-4 * settings.cloning
        self.cloning = Categorical(
            torch.tensor([1 - 2 * clones, clones, clones]), contexts, pooling
        )

    def prepare(self, data: IndexedCorpus) -> None:
        """List the productions of the corpus."""
        seen = []
        for indices in plan_batches(data.corpus.lengths[data.usable].max(1), 1 << 18):
            trees = data.batch(data.usable[indices]).sides[self.side].tree_batch
            keys = production_keys(trees, self._children(trees), self.labels)
            seen.append(torch.stack([keys, trees.arity])[:, trees.arity > 0])
        for reordering in self._reorderings():
            reordering.learn_productions(*torch.cat(seen, 1))

    def _oriented(self, grid: Tensor) -> Tensor:
        return grid.mT if self.side else grid

    def _struct(self, batch: Batch, translations: Translations) -> channel.TreeToString:
        given, generated = batch.directions[self.side]
        trees = given.tree_batch
        children = self._children(trees)
        keys = production_keys(trees, children, self.labels)
        deletion = self.deletion(given.words)
        order = deletion.new_zeros((*keys.shape, math.factorial(self.width)))
        for reordering in self._reorderings():
            scores = reordering(keys)
            scores = pad(scores, (0, order.shape[2] - scores.shape[2]))
            order = scores.where((trees.arity == reordering.arity)[:, :, None], order)
        translate = translations.words[self.side].mT + deletion[:, :, _KEEP, None]
        sites, parents = self._contexts(trees)
        nodes = (trees.end > 0).sum(1, keepdim=True).to(order.dtype)
        return channel.TreeToString(
            translate,
            deletion[:, :, _DELETE],
            translations.nulls[self.side],
            order,
            self.insertion(sites),
            self.cloning(parents),
            -nodes.log().expand_as(keys),
            children,
            trees.first.masked_fill((trees.arity > 0) | (trees.end == 0), -1),
            generated.lengths,
            self.settings.cloning,
        )

    def _pruned(
        self,
        struct: channel.TreeToString,
        batch: Batch,
        guide: LinkMatrix,
        rows: Tensor | slice,
        widening: int,
    ) -> channel.TreeToString:
        assert self.settings.beam
        trees = batch.sides[self.side].tree_batch
        limits = self.settings.beam * widening, self.settings.max_cost * widening
        return struct.pruned(guide, trees.first[rows], trees.end[rows], *limits)

    def _expect(
        self, batch: Batch, counts: channel.TreeToString
    ) -> tuple[list[Update], tuple[Tensor, Tensor]]:
        given: Sentences = batch.sides[self.side]
        trees = given.tree_batch
        keys = production_keys(trees, counts.children, self.labels)
        sites, parents = self._contexts(trees)
        updates = [
            *self.deletion.expect(
                given.words, torch.stack([counts.translate.sum(2), counts.delete], 2)
            ),
            *self.insertion.expect(sites, counts.insert),
            *self.cloning.expect(parents, counts.clone),
        ]
        for reordering in self._reorderings():
            updates += reordering.expect(keys, trees, counts.order)
        return updates, (counts.delete, counts.inserted) if self.side else (
            counts.inserted,
            counts.delete,
        )

    def _chart_size(self, lengths: Int[ndarray, "pair 2"]) -> ChartSize:
        leaves, words = lengths[:, self.side], lengths[:, 1 - self.side]
        return tree_to_string_size(
            self.lexicon.null, leaves, words, self.width, self.settings.cloning, self.settings.beam
        )

    def _reorderings(self) -> list[Reordering]:
        return [module for module in self.reorderings if isinstance(module, Reordering)]

    def _children(self, trees: TreeBatch) -> Int[Tensor, "batch node child"]:
        size, nodes = trees.parent.shape
        numbers = torch.arange(nodes, device=trees.parent.device) * trees.below_root
        table = numbers.new_zeros(size, nodes * self.width)
        return table.scatter_add(1, trees.parent * self.width + trees.rank, numbers).view(
            size, nodes, -1
        )

    def _contexts(
        self, trees: TreeBatch
    ) -> tuple[Int[Tensor, "batch node"], Int[Tensor, "batch node"]]:
        labels = trees.label * (trees.label < _MAX_LABELS)
        parents = labels.gather(1, trees.parent) * trees.below_root
        return parents * min(self.labels, _MAX_LABELS) + labels, parents
