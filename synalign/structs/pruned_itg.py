"""The bracketing ITG on a chart that keeps a few target spans for each source span."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from synalign.structs.beams import best_spans
from synalign.structs.derivatives import by_pair
from synalign.structs.itg import INVERTED, ITG, STRAIGHT
from synalign.structs.semirings import Semiring
from synalign.structs.slots import (
    Beams,
    Children,
    Slots,
    Spans,
    by_width,
    join,
    left_children,
    right_children,
    source_spans,
)


@dataclass(frozen=True)
class PrunedITG(ITG):
    """Ranges over the biparses in which every node with words on both sides is in the beam.

    The grammar has one symbol. The cost falls from the sixth power of the length to the third.

    A slot is a source span with one of its target spans. Words on one side alone are runs of
    singletons, which need no slot. With `either` the sum of both rules:

        inside[slot] = the word pair, if the slot is one
            + 2 * either * source run * target run
            + straight * sum of inside[left] * inside[right], whose target spans are in order
            + inverted * the same, with the target spans swapped
            + either * sum of inside[narrower source span] * the source run beside it
            + either * sum of inside[narrower target span] * the target run beside it
    """

    spans: Beams

    KERNELS = "pruned_itg"

    @classmethod
    def of(
        cls, itg: ITG, guide: Float[Tensor, "batch source target"], beam: int, max_cost: float
    ) -> "PrunedITG":
        """Prune by link posteriors."""
        lengths = itg.source_lengths, itg.target_lengths
        spans = best_spans(guide, *source_spans(guide), *lengths, beam, max_cost)
        return cls(itg.pair, itg.source_null, itg.target_null, itg.rules, itg.root, *lengths, spans)

    def _inside(self, ring: Semiring, *values: Tensor) -> Float[Tensor, " batch"]:
        pair, source_null, target_null, rules, root = values
        # A child with words on one side alone fits either orientation.
        either = ring.plus(rules[:, STRAIGHT], rules[:, INVERTED])
        source_runs, target_runs = (
            _null_runs(ring, null, either) for null in (source_null, target_null)
        )
        chart = _Chart(ring, rules, either, source_runs, target_runs, cells=[], spans=[])
        for spans in by_width(self.spans, pair.shape[1]):
            cell = chart.without_links(spans)
            for more in chart.from_children(spans) if chart.cells else [chart.pairs(spans, pair)]:
                cell = ring.plus(cell, more)
            chart.cells.append(chart.with_target_runs(spans, cell))
            chart.spans.append(spans)

        row = torch.arange(len(pair), device=pair.device), self.source_lengths - 1
        whole, spans = (
            torch.stack([cell[:, 0] for cell in one], 1)[row] for one in (chart.cells, chart.spans)
        )
        is_whole = spans[..., 1] - spans[..., 0] == self.target_lengths[:, None]
        return ring.times(ring.sum(ring.keep(is_whole, whole), 1), root[:, 0])


class _Chart(NamedTuple):
    """The slots so far, by the width of their source spans. The methods fill the next width."""

    ring: Semiring
    rules: Float[Tensor, "batch orientation 1 1"]
    either: Float[Tensor, "batch 1 1"]
    source_runs: Float[Tensor, "batch boundary boundary"]
    target_runs: Float[Tensor, "batch boundary boundary"]
    cells: list[Slots]
    spans: list[Spans]

    def pairs(self, spans: Spans, pair: Float[Tensor, "batch source target"]) -> Slots:
        u, v = spans.unbind(-1)
        return self.ring.keep(v == u + 1, pair.gather(2, u))

    def without_links(self, spans: Spans) -> Slots:
        ring, source_run = self.ring, self.source_runs.diagonal(len(self.cells) + 1, 1, 2)
        apart = ring.times(source_run[..., None], self._target_run(*spans.unbind(-1)))
        return ring.times(ring.plus(self.either, self.either), apart)

    def from_children(self, spans: Spans) -> Iterator[Slots]:
        """Yield the terms that split the source span."""
        ring, width, count = self.ring, len(self.cells) + 1, spans.shape[1]
        left, right = left_children(self.cells, self.spans), right_children(self.cells, self.spans)
        starts = torch.arange(count, device=spans.device)[:, None]
        middles = starts + torch.arange(1, width, device=spans.device)
        before, after = (
            self.source_runs[:, starts, middles],
            self.source_runs[:, middles, starts + width],
        )
        yield ring.times(self.rules[:, STRAIGHT], join(ring, spans, left, right))
        yield ring.times(self.rules[:, INVERTED], join(ring, spans, right, left))
        yield ring.times(self.either, _extend(ring, spans, right, before))
        yield ring.times(self.either, _extend(ring, spans, left, after))

    def with_target_runs(self, spans: Spans, base: Slots) -> Slots:
        """Add the runs of target singletons that lead from one slot of a cell to a wider one."""
        ring, (u, v) = self.ring, spans[..., None, :].unbind(-1)
        ahead = ring.keep(v == v.mT, self._target_run(u, u.mT))
        behind = ring.keep(u == u.mT, self._target_run(v.mT, v))
        widen = ring.times(self.either[..., None], ring.plus(ahead, behind))
        cell = base = ring.keep(spans[..., 0] < spans[..., 1], base)
        for _ in range(min(spans.shape[2], self.target_runs.shape[1] - 1) - 1):
            cell = ring.plus(base, ring.matmul(widen, cell[..., None])[..., 0])
        return cell

    def _target_run(self, u: Int[Tensor, "batch ..."], v: Int[Tensor, "batch ..."]) -> Tensor:
        return self.target_runs[by_pair(torch.arange(len(u), device=u.device), u), u, v]


def _null_runs(
    ring: Semiring, null: Float[Tensor, "batch word"], either: Float[Tensor, "batch 1 1"]
) -> Float[Tensor, "batch boundary boundary"]:
    """Return the weight of all derivations of each span as singletons alone."""
    runs = ring.diagonal(null, 1)
    weights = [null]
    for width in range(2, null.shape[1] + 1):
        starts = null.shape[1] - width + 1
        left = torch.stack([weights[k - 1][:, :starts] for k in range(1, width)], 2)
        right = torch.stack([weights[width - k - 1][:, k : k + starts] for k in range(1, width)], 2)
        weights.append(ring.times(either[:, 0], ring.sum(ring.times(left, right), 2)))
        runs = ring.plus(runs, ring.diagonal(weights[-1], width))
    return runs


def _extend(
    ring: Semiring, spans: Spans, child: Children, runs: Float[Tensor, "batch start split"]
) -> Slots:
    """Sum over the children that have each slot's target span, beside source singletons."""
    same = (spans[:, :, None, :, None] == child.spans[:, :, :, None]).all(-1)
    extended = ring.times(child.values, runs[..., None])[:, :, :, None]
    return ring.sum(ring.sum(ring.keep(same, extended), -1), 2)
