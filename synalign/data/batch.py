"""Padded batches."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import torch
from jaxtyping import Bool, Float, Int
from numpy import ndarray
from torch import Tensor

from synalign._moved import old_names
from synalign.data.transfers import upload
from synalign.errors import SynalignError

# What +inf counts as inside a model. It outweighs any word pair, and yet leaves an alignment to a
# model that cannot make the link.
_FORCING_SCORE = 40.0

LinkMatrix = Float[Tensor, "batch source target"]


@dataclass(frozen=True)
class Tensors:
    """A dataclass whose tensors move between devices together."""

    def to(self, device: torch.device | str, non_blocking: bool = False) -> Self:
        """Return a copy on `device`. One from the host never waits for the device."""
        moved: dict[str, Any] = {}
        for name in (field.name for field in fields(self)):
            if isinstance(value := getattr(self, name), Tensor) and value.is_cpu:
                moved[name] = upload(value, device)
            elif isinstance(value, Tensor | Tensors):
                moved[name] = value.to(device, non_blocking=non_blocking)
        return replace(self, **moved)


@dataclass(frozen=True)
class TreeBatch(Tensors):
    """Trees without unary nodes, in preorder. Node 0 is the root, and padding is all zeros.

    `rank` is a node's place among its parent's `arity` children, and `width` the largest arity.
    A node covers the words from `first` up to `end`. `heads` are those of a dependency parse.
    """

    label: Int[Tensor, "batch node"]
    parent: Int[Tensor, "batch node"]
    rank: Int[Tensor, "batch node"]
    arity: Int[Tensor, "batch node"]
    first: Int[Tensor, "batch node"]
    end: Int[Tensor, "batch node"]
    leaves: Int[Tensor, "batch word"]
    heads: Int[Tensor, "batch word"] | None
    width: int

    @property
    def below_root(self) -> Bool[Tensor, "batch node"]:
        """The real nodes that have a parent."""
        return (self.end > 0) & (torch.arange(self.end.shape[1], device=self.end.device) > 0)

    def rows(self, rows: Int[Tensor, " row"], words: int) -> "TreeBatch":
        """Return some of the trees, none of which has more than so many words."""
        by_node = self.label, self.parent, self.rank, self.arity, self.first, self.end
        nodes = int((self.end[rows] > 0).sum(1).max())
        label, parent, rank, arity, first, end = (one[rows, :nodes] for one in by_node)
        heads = None if self.heads is None else self.heads[rows, :words]
        leaves = self.leaves[rows, :words]
        return TreeBatch(label, parent, rank, arity, first, end, leaves, heads, self.width)


@dataclass(frozen=True)
class Sentences(Tensors):
    """One side of a batch. Padding holds valid word numbers, so only `lengths` tells it apart."""

    words: Int[Tensor, "batch length"]
    lengths: Int[Tensor, " batch"]
    trees: TreeBatch | None = None

    @property
    def tree_batch(self) -> TreeBatch:
        """The trees of a side that is known to have them."""
        assert self.trees is not None
        return self.trees

    @property
    def width(self) -> int:
        """The padded length."""
        return self.words.shape[1]

    @cached_property
    def positions(self) -> Int[Tensor, " length"]:
        """0, 1, 2 and so on, on the batch's device."""
        return torch.arange(self.width, device=self.words.device)

    @cached_property
    def mask(self) -> Bool[Tensor, "batch length"]:
        """The real tokens."""
        return self.positions < self.lengths[:, None]

    def rows(self, rows: Int[Tensor, " row"]) -> "Sentences":
        """Return some of the sentences, padded to the longest of them."""
        width = int(self.lengths[rows].max())
        trees = self.trees and self.trees.rows(rows, width)
        return Sentences(self.words[rows, :width], self.lengths[rows], trees)


@dataclass(frozen=True)
class Batch(Tensors):
    """Pairs of similar length, none with an empty side.

    `indices` are their places in the corpus, and stay on the host. `copies` marks the cells where
    a word unseen in training meets its own spelling. `link_scores` are evidence from outside the
    model; see `with_link_scores`. An encoder that has added to those also leaves its
    `similarities`, and the weight that the lexicon has beside it. A tuned one leaves its log-odds
    that each link is there, and that it is a sure one.
    """

    indices: Int[ndarray, " batch"]
    source: Sentences
    target: Sentences
    copies: Bool[Tensor, "batch source target"] | None = None
    link_scores: LinkMatrix | None = None
    similarities: LinkMatrix | None = None
    lexicon_weight: Float[Tensor, ""] | None = None
    link_odds: LinkMatrix | None = None
    sure_odds: LinkMatrix | None = None

    def with_link_scores(self, scores: LinkMatrix) -> "Batch":
        """Return the batch with a log-weight added to each link, on top of any that it has.

        Every model adds them to its link potentials, in both directions, and gradients flow back
        to them. -inf forbids a link, +inf forces it, and the padding is ignored.

        >>> import numpy as np
        >>> side = Sentences(torch.tensor([[1, 2]]), torch.tensor([2]))
        >>> batch = Batch(np.array([0]), side, side).with_link_scores(torch.eye(2)[None])
        >>> batch.with_link_scores(torch.ones(1, 2, 2)).link_scores
        tensor([[[2., 1.],
                 [1., 2.]]])
        """
        shape = (len(self.indices), self.source.width, self.target.width)
        if (
            not isinstance(scores, Tensor)
            or scores.shape != shape
            or not scores.is_floating_point()
        ):
            found = (
                f"{scores.dtype} {tuple(scores.shape)}"
                if isinstance(scores, Tensor)
                else type(scores)
            )
            raise SynalignError(f"link scores must be floats of shape {shape}, not {found}")
        scores = upload(scores, self.source.words.device).where(self.mask, 0)
        if self.link_scores is not None:
            scores = scores + self.link_scores
        problem = "the link scores hold a NaN, or both forbid and force a link"
        if not scores.is_cpu:
            torch._assert_async(~scores.isnan().any(), problem)  # A GPU must not wait for the host.
        elif scores.max().isnan():
            raise SynalignError(problem)
        return replace(self, link_scores=scores)

    def rows(self, rows: Int[Tensor, " row"]) -> "Batch":
        """Return some of the pairs, with no more padding than they need."""
        source, target = self.source.rows(rows), self.target.rows(rows)
        grids: dict[str, Any] = {
            name: grid[rows, : source.width, : target.width]
            for name, grid in vars(self).items()
            if isinstance(grid, Tensor) and grid.ndim == 3
        }
        indices = self.indices[rows.cpu().numpy()]
        return replace(self, indices=indices, source=source, target=target, **grids)

    def without_link_scores(self) -> "Batch":
        """Return the batch as the model alone sees it."""
        return replace(self, link_scores=None, lexicon_weight=None)

    def link_potentials(self, dtype: torch.dtype) -> LinkMatrix | None:
        """Return the link scores as a model adds them, with a large bonus in place of +inf."""
        if self.link_scores is None:
            return None
        return self.link_scores.to(dtype).nan_to_num(posinf=_FORCING_SCORE, neginf=-torch.inf)

    @property
    def sides(self) -> tuple[Sentences, Sentences]:
        """The source and the target."""
        return self.source, self.target

    @property
    def directions(self) -> tuple[tuple[Sentences, Sentences], tuple[Sentences, Sentences]]:
        """The given and the generated side, forward and then in reverse."""
        return (self.source, self.target), (self.target, self.source)

    @property
    def mask(self) -> Bool[Tensor, "batch source target"]:
        """The real cells."""
        return self.source.mask[:, :, None] & self.target.mask[:, None]


__getattr__ = old_names(__name__)
