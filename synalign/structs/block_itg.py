"""The block ITG in normal form, after Haghighi, Blitzer, DeNero and Klein (2009)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from synalign.kernels.blocks import block_sides, sums_over_blocks
from synalign.structs.base import length_mask
from synalign.structs.beams import best_spans
from synalign.structs.chart import ChartStruct, Links
from synalign.structs.derivatives import by_pair
from synalign.structs.itg import INVERTED, STRAIGHT, shifted_by_word
from synalign.structs.semirings import Semiring
from synalign.structs.slots import (
    Beams,
    Slots,
    by_width,
    join,
    left_children,
    right_children,
    source_spans,
)

R = TypeVar("R")

# In links cut, what it costs a span to begin or end before a word that surely has no link.
_BEFORE_UNLINKED = 0.8
# And how much more than the best a span may cost. Only doubtful places then fill the beam.
_MARGIN = 1.5


@dataclass(frozen=True)
class BlockITG(ChartStruct):
    """Ranges over the alignments that an ITG can make of blocks. Each has exactly one parse.

    A block links one word with a run of words on the other side, and `kernels/blocks.py` numbers
    its shapes. It scores `blocks` at the cell of its first two words, and `pair` for each link.

    Two rules make the parse unique. An unlinked word belongs to the leaf of the last linked word
    before it, or else to no node. And a node's second child, in the source's order, never has the
    node's own orientation.

    So every linked word but a side's first follows the split of exactly one node, or lies inside a
    block. `splits[i, j, orientation]` scores a node whose children meet before the source word `i`
    and before the target word `j`. An inverted node also scores `inversions`, at its numbers of
    source and of target words, each less one.

    With `spans`, every node must be in the beam, and the cost is cubic in the length.

    >>> zeros, two = torch.zeros, torch.tensor([2])
    >>> potentials = zeros(1, 2, 2), zeros(1, 2, 2, 3), zeros(1, 2), zeros(1, 2)
    >>> itg = BlockITG(*potentials, zeros(1, 2, 2, 2), zeros(1, 2, 2), two, two)
    >>> round(itg.log_partition().exp().item())  # No link, one in 4 ways, or two in 6.
    11
    """

    pair: Float[Tensor, "batch source target"]
    blocks: Float[Tensor, "batch source target shape"]
    source_null: Float[Tensor, "batch source"]
    target_null: Float[Tensor, "batch target"]
    splits: Float[Tensor, "batch source target orientation"]
    inversions: Float[Tensor, "batch source target"]
    source_lengths: Int[Tensor, " batch"]
    target_lengths: Int[Tensor, " batch"]
    spans: Beams | None = None

    POTENTIALS = ("pair", "blocks", "source_null", "target_null", "splits", "inversions")
    KERNELS = "block_itg"

    def pruned(
        self, guide: Float[Tensor, "batch source target"], beam: int, max_cost: float
    ) -> Self:
        """Prune by link posteriors, which also tell at which words a node can begin."""
        # Else the many doubtful links of a hard pair would together outweigh its sure ones.
        guide = guide.detach().square()
        unlinked = (1 - guide.sum(1)).clamp_min(0) * length_mask(
            self.target_lengths, guide.shape[2]
        )
        lengths, borders = (self.source_lengths, self.target_lengths), pad(unlinked, (0, 1))
        spans = best_spans(
            guide,
            *source_spans(guide),
            *lengths,
            beam,
            max_cost,
            _BEFORE_UNLINKED * borders,
            _MARGIN,
        )
        return replace(self, spans=spans)

    def _rescaled(self) -> tuple[list[Tensor], Float[Tensor, " batch"]]:
        # The shifts should know what a single link really scores.
        single = self.blocks[..., 0].detach().nan_to_num(0.0, 0.0, 0.0).double()
        leaves = self.pair + single, self.source_null, self.target_null
        (pair, *nulls), rows, columns = shifted_by_word(
            *leaves, self.source_lengths, self.target_lengths
        )
        # The one word of a block has lost its shift with each of its links.
        heights, widths = block_sides(self.blocks.shape[3], pair.device) - 1
        blocks = self.blocks + rows[:, :, None, None] * widths + columns[:, None, :, None] * heights
        scores = [pair - single, blocks, *nulls, self.splits.double(), self.inversions.double()]
        return scores, rows.sum(1) + columns.sum(1)

    def _with_only(self, links: Links) -> Self:
        sources = length_mask(self.source_lengths, links.shape[1])
        targets = length_mask(self.target_lengths, links.shape[2])
        fits = (links <= sources[:, :, None] & targets[:, None]).all((1, 2))
        by_source, by_target, shapes = links.sum(2), links.sum(1), self.blocks.shape[3]
        # A block has all the links of its words only if no product of two fertilities is larger.
        products = sums_over_blocks(by_source[:, :, None] * by_target[:, None], shapes)
        is_whole = products == block_sides(shapes, links.device).prod(0) ** 2
        return replace(
            self,
            pair=self.pair.where(links & by_pair(fits, links), -torch.inf),
            blocks=self.blocks.where(is_whole, -torch.inf),
            source_null=self.source_null.where((by_source == 0) & fits[:, None], -torch.inf),
            target_null=self.target_null.where(by_target == 0, -torch.inf),
        )

    def _accelerated(self, operation: str, reference: Callable[[Self], R]) -> R:
        return super(BlockITG, replace(self, spans=self._beams()))._accelerated(
            operation, reference
        )

    def _beams(self) -> Beams:
        """The exact chart is the beam of all target spans."""
        if self.spans is not None:
            return self.spans
        _, sources, targets = self.pair.shape
        v, u = torch.tril_indices(targets + 1, targets + 1, -1, device=self.pair.device)
        spans = torch.stack([u, v], 1) * (v <= self.target_lengths[:, None])[..., None]
        return spans.short()[:, None].expand(-1, sources * (sources + 1) // 2, -1, -1)

    def _inside(self, ring: Semiring, *values: Tensor) -> Float[Tensor, " batch"]:
        """A slot has three values: as any node, and as the second child of each orientation."""
        pair, blocks, source_null, target_null, splits, inversions = values
        size, sources, targets = pair.shape
        leaves = ring.times(blocks, sums_over_blocks(pair, blocks.shape[3], ring.zero, ring.times))
        heights, widths = block_sides(blocks.shape[3], pair.device)
        # With room for the blocks that would reach past the last word.
        source_runs, target_runs = (
            pad(_runs(ring, null), (0, 0, 0, len(widths)), value=ring.zero)
            for null in (source_null, target_null)
        )
        pairs = torch.arange(size, device=pair.device)
        row, all_spans = pairs[:, None, None], by_width(self._beams(), sources)
        nodes, straight_seconds, inverted_seconds = list[Slots](), list[Slots](), list[Slots]()
        unlinked = source_runs[pairs, 0, self.source_lengths]
        total = ring.times(unlinked, target_runs[pairs, 0, self.target_lengths])
        for width, spans in enumerate(all_spans, 1):
            i, (u, v) = torch.arange(spans.shape[1], device=pair.device)[:, None], spans.unbind(-1)
            after_source = source_runs[:, i + heights, i + width][:, :, None]
            after_target = target_runs[row[..., None], u[..., None] + widths, v[..., None]]
            leaf = ring.sum(
                ring.times(ring.times(leaves[row, i, u], after_source), after_target), 3
            )
            node = not_straight = not_inverted = leaf
            if nodes:
                narrower = all_spans[: width - 1]
                first = left_children(nodes, narrower)
                straight = join(ring, spans, first, right_children(straight_seconds, narrower))
                inverted = join(ring, spans, right_children(inverted_seconds, narrower), first)
                inverted = ring.times(inverted, inversions[row, width - 1, v - u - 1])
                not_straight, not_inverted = ring.plus(leaf, inverted), ring.plus(leaf, straight)
                node = ring.plus(not_straight, straight)
            nodes.append(node)
            straight_seconds.append(ring.times(not_straight, splits[row, i, u, STRAIGHT]))
            before = splits[row, i, v.clamp_max(targets - 1), INVERTED]
            inverted_seconds.append(ring.times(not_inverted, before))

            is_root = (i + width == self.source_lengths[row]) & (v == self.target_lengths[row])
            leading = ring.times(source_runs[row, 0, i], target_runs[row, 0, u])
            roots = ring.keep(is_root, ring.times(node, leading))
            total = ring.plus(total, ring.sum(roots.flatten(1), 1))
        return total


def _runs(ring: Semiring, null: Float[Tensor, "batch word"]) -> Float[Tensor, "batch start end"]:
    """Return the weight of each span as unlinked words."""
    weights = null.new_full((len(null), null.shape[1] + 1), ring.one)
    runs = ring.diagonal(weights, 0)
    for width in range(1, null.shape[1] + 1):
        weights = ring.times(weights[:, :-1], null[:, width - 1 :])
        runs = ring.plus(runs, ring.diagonal(weights, width))
    return runs
