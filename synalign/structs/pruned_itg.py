"""The bracketing ITG on a chart that keeps a few target spans for each source span."""

from dataclasses import dataclass

import torch
from jaxtyping import Float, Int
from torch import Tensor

from synalign.structs.beams import best_spans
from synalign.structs.itg import INVERTED, ITG, STRAIGHT
from synalign.structs.semirings import Semiring


@dataclass(frozen=True)
class PrunedITG(ITG):
    """Ranges over the biparses in which every node with words on both sides is in the beam.

    `spans` has a row for each source span, by width and then by start, as `best_spans` fills
    it. The grammar has one symbol. The cost falls from the sixth power of the length to the third.
    """

    spans: Int[Tensor, "batch source_span beam 2"]

    @classmethod
    def of(
        cls, itg: ITG, guide: Float[Tensor, "batch source target"], beam: int, max_cost: float
    ) -> "PrunedITG":
        """Prune by link posteriors."""
        sources, lengths = guide.shape[1], (itg.source_lengths, itg.target_lengths)
        narrower, last = torch.triu_indices(sources, sources, device=guide.device)
        first, end = (edge.expand(len(guide), -1) for edge in (last - narrower, last + 1))
        spans = best_spans(guide, first, end, *lengths, beam, max_cost)
        return cls(itg.pair, itg.source_null, itg.target_null, itg.rules, itg.root, *lengths, spans)

    def _inside(self, ring: Semiring, *values: Tensor) -> Float[Tensor, " batch"]:
        pair, source_null, target_null, rules, root = values
        size, sources, _ = pair.shape
        straight, inverted = rules[:, STRAIGHT], rules[:, INVERTED]
        # A child with words on one side alone fits either orientation.
        either = ring.plus(straight, inverted)
        source_runs, target_runs = (
            _null_runs(ring, null, either) for null in (source_null, target_null)
        )
        pairs = torch.arange(size, device=pair.device)[:, None, None]
        chart: list[Float[Tensor, "batch start slot"]] = []
        bounds = list(self.spans.long().split(list(range(sources, 0, -1)), 1))
        for width, spans in enumerate(bounds, 1):
            starts = torch.arange(spans.shape[1], device=pair.device)
            u, v = spans.unbind(-1)
            apart = ring.times(
                source_runs[:, starts, starts + width, None], target_runs[pairs, u, v]
            )
            base = ring.times(ring.plus(either, either), apart)
            if width == 1:
                base = ring.plus(base, ring.keep(v == u + 1, pair.gather(2, u)))
            else:
                splits = range(1, width)
                count = len(starts)
                left, right = (
                    [
                        torch.stack(
                            [table[size - 1][:, skip : skip + count] for size, skip in cuts], 2
                        )
                        for table in (chart, bounds)
                    ]
                    for cuts in ([(k, 0) for k in splits], [(width - k, k) for k in splits])
                )
                middles = starts[:, None] + torch.arange(1, width, device=pair.device)
                before = source_runs[:, starts[:, None], middles]
                after = source_runs[:, middles, starts[:, None] + width]
                for weight, joined in (
                    (straight, _join(ring, spans, *left, *right)),
                    (inverted, _join(ring, spans, *right, *left)),
                    (either, _extend(ring, spans, right[0], right[1], before)),
                    (either, _extend(ring, spans, left[0], left[1], after)),
                ):
                    base = ring.plus(base, ring.times(weight, joined))

            # Runs of target singletons lead from one slot of a cell to a wider one.
            (u, inner_u), (v, inner_v) = ((edge[..., None], edge[:, :, None]) for edge in (u, v))
            ahead = ring.keep(v == inner_v, target_runs[pairs[..., None], u, inner_u])
            behind = ring.keep(u == inner_u, target_runs[pairs[..., None], inner_v, v])
            widen = ring.times(either[..., None], ring.plus(ahead, behind))
            cell = base = ring.keep(u[..., 0] < v[..., 0], base)
            for _ in range(min(spans.shape[2], pair.shape[2]) - 1):
                cell = ring.plus(base, ring.matmul(widen, cell[..., None])[..., 0])
            chart.append(cell)

        row = pairs[:, 0, 0], self.source_lengths - 1
        whole, spans = (
            torch.stack([cell[:, 0] for cell in one], 1)[row] for one in (chart, bounds)
        )
        is_whole = spans[..., 1] - spans[..., 0] == self.target_lengths[:, None]
        return ring.times(ring.sum(ring.keep(is_whole, whole), 1), root[:, 0])

    def _triton_variant(self) -> None:
        """The kernel fills the whole chart."""

    def _launch(self, weights: Tensor, maximize: bool, totals: Tensor, counts: Tensor) -> None:
        from synalign.kernels.cpu import pruned_itg as pruned_itg_numba

        lengths = self.source_lengths, self.target_lengths
        pruned_itg_numba.parse(
            weights,
            torch.tensor(self.pair.shape[1:]),
            *lengths,
            self.spans,
            maximize,
            totals,
            counts,
        )


def _null_runs(
    ring: Semiring, null: Float[Tensor, "batch word"], either: Float[Tensor, "batch 1 1"]
) -> Float[Tensor, "batch boundary boundary"]:
    """Return the weight of all derivations of each span as singletons alone."""
    runs = ring.diagonal(null, 1)
    by_width = [null]
    for width in range(2, null.shape[1] + 1):
        starts = null.shape[1] - width + 1
        left = torch.stack([by_width[k - 1][:, :starts] for k in range(1, width)], 2)
        right = torch.stack(
            [by_width[width - k - 1][:, k : k + starts] for k in range(1, width)], 2
        )
        by_width.append(ring.times(either[:, 0], ring.sum(ring.times(left, right), 2)))
        runs = ring.plus(runs, ring.diagonal(by_width[-1], width))
    return runs


def _join(
    ring: Semiring,
    spans: Int[Tensor, "batch start slot 2"],
    left: Float[Tensor, "batch start split slot"],
    left_spans: Int[Tensor, "batch start split slot 2"],
    right: Float[Tensor, "batch start split slot"],
    right_spans: Int[Tensor, "batch start split slot 2"],
) -> Float[Tensor, "batch start slot"]:
    """Sum over the pairs of children whose target spans, `left` first, make up each slot's."""
    meet = left_spans[..., :, None, 1] == right_spans[..., None, :, 0]
    pairs = ring.keep(meet, ring.times(left[..., :, None], right[..., None, :]))[:, :, :, None]
    opens = spans[:, :, None, :, None, 0] == left_spans[:, :, :, None, :, 0]
    closes = spans[:, :, None, :, None, 1] == right_spans[:, :, :, None, :, 1]
    by_left = ring.sum(ring.keep(closes[..., None, :], pairs), -1)
    return ring.sum(ring.sum(ring.keep(opens, by_left), -1), 2)


def _extend(
    ring: Semiring,
    spans: Int[Tensor, "batch start slot 2"],
    child: Float[Tensor, "batch start split slot"],
    child_spans: Int[Tensor, "batch start split slot 2"],
    runs: Float[Tensor, "batch start split"],
) -> Float[Tensor, "batch start slot"]:
    """Sum over the children that have each slot's target span, beside source singletons."""
    same = (spans[:, :, None, :, None] == child_spans[:, :, :, None]).all(-1)
    extended = ring.times(child, runs[..., None])[:, :, :, None]
    return ring.sum(ring.sum(ring.keep(same, extended), -1), 2)
