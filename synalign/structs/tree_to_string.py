"""The tree-to-string channel (Yamada and Knight, 2001), with cloning (Gildea, 2003)."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from synalign.kernels.orders import orders
from synalign.structs.base import length_mask
from synalign.structs.beams import best_spans
from synalign.structs.chart import ChartStruct, Links
from synalign.structs.derivatives import recomputed
from synalign.structs.semirings import Semiring, finite_shift

NONE, LEFT, RIGHT = range(3)


@dataclass(frozen=True)
class TreeToString(ChartStruct):
    """Ranges over the ways in which a tree yields a string.

    A leaf translates to one word or is deleted. Another node puts its children in one of `orders`.
    Any node may then get one inserted word on its LEFT or RIGHT, and after that one clone: a fresh,
    non-empty yield of any node of the tree, chosen by `original`. A clone holds no clones.

    With a matrix of spans of the string for each node, so that a product joins adjacent spans:

        core[leaf] = translate + delete
        core[node] = sum over orders of order * product of whole[child] in that order
        grown[node] = insert[NONE] * core + insert[LEFT] * word * core + insert[RIGHT] * core * word
        whole[node] = the same of `grown` and `clone`, with `clones` in place of `word`
        clones = sum over nodes of original * whole[node], from a first pass without clones

    Nodes are in preorder. `children` is padded with 0, and `word` is a leaf's position and -1
    elsewhere. With `spans`, a node's whole yield must be empty or one of its spans.

    >>> def zeros(*shape):
    ...     return torch.zeros(1, *shape)
    >>> leaf = torch.tensor([[[0, 0]]]), torch.tensor([[0]])  # No children, and the first word.
    >>> scores = zeros(1, 1), zeros(1), zeros(1), zeros(1, 2), zeros(1, 3), zeros(1, 3), zeros(1)
    >>> channel = TreeToString(*scores, *leaf, lengths=torch.tensor([1]), cloning=False)
    >>> round(channel.log_partition().exp().item())  # Translate, or delete and insert on a side.
    3
    """

    translate: Float[Tensor, "batch leaf word"]
    delete: Float[Tensor, "batch leaf"]
    inserted: Float[Tensor, "batch word"]
    order: Float[Tensor, "batch node order"]
    insert: Float[Tensor, "batch node side"]
    clone: Float[Tensor, "batch node side"]
    original: Float[Tensor, "batch node"]
    children: Int[Tensor, "batch node child"]
    word: Int[Tensor, "batch node"]
    lengths: Int[Tensor, " batch"]
    cloning: bool
    spans: Int[Tensor, "batch node beam 2"] | None = None

    POTENTIALS = ("translate", "delete", "inserted", "order", "insert", "clone", "original")
    KERNELS = "tree_to_string"
    STRING_LENGTHS = "lengths"

    def pruned(
        self,
        guide: Float[Tensor, "batch leaf word"],
        first: Int[Tensor, "batch node"],
        end: Int[Tensor, "batch node"],
        beam: int,
        max_cost: float,
    ) -> "TreeToString":
        """Prune by link posteriors. Each node covers the leaves from `first` up to `end`."""
        return replace(
            self, spans=best_spans(guide, first, end, end[:, 0], self.lengths, beam, max_cost)
        )

    def _rescaled(self) -> tuple[list[Tensor], Float[Tensor, " batch"]]:
        words = length_mask(self.lengths, self.translate.shape[2])
        leaves = length_mask(self.word.amax(1) + 1, self.translate.shape[1])
        translate, delete, inserted, *rest = (value.double() for value in self._potentials())
        translate = translate.masked_fill(~(leaves[:, :, None] & words[:, None]), -torch.inf)
        inserted = inserted.masked_fill(~words, -torch.inf)
        shift = finite_shift(torch.maximum(translate.amax(1), inserted))
        return [translate - shift[:, None], delete, inserted - shift, *rest], shift.sum(1)

    def _with_only(self, links: Links) -> Self:
        words, by_word = length_mask(self.lengths, links.shape[2]), links.sum(1)
        possible = (by_word <= words).all(1)[:, None, None]
        return replace(
            self,
            translate=self.translate.where(links, -torch.inf),
            inserted=self.inserted.where(by_word == 0, -torch.inf),
            insert=self.insert.where(possible, -torch.inf),
        )

    def _inside(self, ring: Semiring, *values: Tensor) -> Float[Tensor, " batch"]:
        """A node's yields are unpacked to a matrix of spans, so joining is a matrix product."""
        translate, delete, inserted, order, insert, clone, original = values
        size, nodes, width = self.children.shape
        boundaries = translate.shape[2] + 1
        pairs = torch.arange(size, device=translate.device)
        words, slots = ring.diagonal(inserted, 1), _Slots(ring, self.spans, boundaries)
        empty = ring.diagonal(translate.new_full((size, boundaries), ring.one), 0)
        table = torch.tensor(orders(width)).to(translate.device)
        arity = (self.children > 0).sum(2, keepdim=True)
        places = torch.arange(width, device=translate.device)
        order = ring.keep(((table == places) | (places < arity[..., None])).all(-1), order)
        real = (arity > 0) | (self.word >= 0)[..., None]

        def beside(
            cell: Tensor, extra: Tensor | None, sides: Float[Tensor, "batch side"]
        ) -> Tensor:
            options = (
                [cell]
                if extra is None
                else [cell, ring.matmul(extra, cell), ring.matmul(cell, extra)]
            )
            return ring.sum(
                ring.times(torch.stack(options, 1), sides[:, : len(options), None, None]), 1
            )

        def whole(
            node: int, kept: Float[Tensor, "batch child slot"], clones: Tensor | None
        ) -> Tensor:
            below = slots.unpack(kept, self.children[:, node])
            joined = below[:, table[:, 0]]
            for place in range(1, width):
                joined = ring.matmul(joined, below[:, table[:, place]])
            cell = ring.sum(ring.times(joined, order[:, node, :, None, None]), 1)
            word = self.word[:, node].clamp_min(0)
            deleted = ring.diagonal(delete[pairs, word, None].expand(-1, boundaries), 0)
            leaf = ring.plus(ring.diagonal(translate[pairs, word], 1), deleted)
            cell = torch.where(self.word[:, node, None, None] < 0, cell, leaf)
            cell = beside(beside(cell, words, insert[:, node]), clones, clone[:, node])
            return ring.keep(real[:, node], slots.pack(cell, node))

        def fill(clones: Tensor | None) -> Float[Tensor, "batch node slot"]:
            # Until the root is done, its place serves as the empty child that pads the others.
            chart = slots.pack(empty, 0)[:, None].repeat(1, nodes, 1)
            for node in reversed(range(nodes)):
                kept = chart[pairs[:, None], self.children[:, node]]
                chart[:, node] = recomputed(whole, values, node, kept, clones)
            return chart

        chart, numbers = fill(None), torch.arange(nodes, device=pairs.device).expand(size, -1)
        if self.cloning:
            clones = ring.sum(slots.unpack(ring.times(chart, original[:, :, None]), numbers), 1)
            chart = fill(ring.keep(empty != ring.one, clones))
        return slots.unpack(chart[:, :1], numbers[:, :1])[pairs, 0, 0, self.lengths]


class _Slots:
    """How a node's yields are stored: those of its beam and then the empty one, or else all."""

    def __init__(
        self, ring: Semiring, spans: Int[Tensor, "batch node beam 2"] | None, boundaries: int
    ) -> None:
        self.ring, self.boundaries, self.cells = ring, boundaries, None
        if spans is not None:
            self.cells = pad(spans[..., 0].long() * boundaries + spans[..., 1], (0, 1))

    def pack(
        self, matrix: Float[Tensor, "batch boundary boundary"], node: int
    ) -> Float[Tensor, "batch slot"]:
        flat = matrix.flatten(1)
        return flat if self.cells is None else flat.gather(1, self.cells[:, node])

    def unpack(
        self, kept: Float[Tensor, "batch row slot"], nodes: Int[Tensor, "batch row"]
    ) -> Float[Tensor, "batch row boundary boundary"]:
        if self.cells is not None:
            count, cells = kept.shape[2], self.cells.gather(1, nodes[..., None].expand_as(kept))
            slots = cells.new_full((*nodes.shape, self.boundaries**2), count)
            slots.scatter_(2, cells, torch.arange(count, device=cells.device).expand_as(cells))
            slots[..., :: self.boundaries + 1] = count - 1
            kept = pad(kept, (0, 1), value=self.ring.zero).gather(2, slots)
        return kept.unflatten(2, (self.boundaries, self.boundaries))
