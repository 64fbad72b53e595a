"""A chart of slots: each source span with the few target spans that its beam has kept.

The beams have a row for each source span, by width and then by start.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from synalign.structs.derivatives import recomputed
from synalign.structs.semirings import Semiring

Beams = Int[Tensor, "batch source_span beam 2"]
Slots = Float[Tensor, "batch start slot"]
Spans = Int[Tensor, "batch start slot 2"]


class Children(NamedTuple):
    """For each way to split the source spans of one width, the slots of one of the two parts."""

    values: Float[Tensor, "batch start split slot"]
    spans: Int[Tensor, "batch start split slot 2"]


def source_spans(
    like: Float[Tensor, "batch source target"],
) -> tuple[Int[Tensor, "batch row"], Int[Tensor, "batch row"]]:
    """Return where the source span of each row begins, and where it ends."""
    narrower, last = torch.triu_indices(like.shape[1], like.shape[1], device=like.device)
    return (last - narrower).expand(len(like), -1), (last + 1).expand(len(like), -1)


def by_width(beams: Beams, sources: int) -> Sequence[Spans]:
    """Return the target spans for the source spans of one word, of two, and so on."""
    return beams.long().split(list(range(sources, 0, -1)), 1)


def left_children(cells: Sequence[Slots], spans: Sequence[Spans]) -> Children:
    """Return the first parts of the source spans that are one word wider than the last `cells`."""
    starts = cells[-1].shape[1] - 1
    return Children(
        *(torch.stack([one[:, :starts] for one in table], 2) for table in (cells, spans))
    )


def right_children(cells: Sequence[Slots], spans: Sequence[Spans]) -> Children:
    """Return their second parts."""
    starts = cells[-1].shape[1] - 1
    return Children(
        *(torch.stack([one[:, -starts:] for one in table[::-1]], 2) for table in (cells, spans))
    )


def join(ring: Semiring, spans: Spans, first: Children, second: Children) -> Slots:
    """Sum over the pairs of children whose target spans, in this order, make up each slot's."""
    return recomputed(_join, [first.values, second.values], ring, spans, first, second)


def _join(ring: Semiring, spans: Spans, first: Children, second: Children) -> Slots:
    start, end = spans[:, :, None, :, None].unbind(-1)
    opening, middle = first.spans[:, :, :, None].unbind(-1)
    # A slot and its first child leave one span for the second.
    wanted, offered = middle << 16 | end, second.spans[..., 0] << 16 | second.spans[..., 1]
    found, slot = (wanted[..., None] == offered[..., None, None, :]).view(torch.uint8).max(-1)
    partner = second.values.gather(3, slot.flatten(3)).view(slot.shape)
    both = ring.times(first.values[:, :, :, None], partner)
    return ring.sum(ring.sum(ring.keep((found > 0) & (opening == start), both), -1), 2)
