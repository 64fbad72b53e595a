"""Pruning a chart by another model's link posteriors."""

import math

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from synalign.kernels.backend import accelerated

# Rows are scored this many at a time, since each has a table of all target spans.
_ROWS_AT_ONCE = 128


def best_spans(
    guide: Float[Tensor, "batch source target"],
    first: Int[Tensor, "batch row"],
    end: Int[Tensor, "batch row"],
    source_lengths: Int[Tensor, " batch"],
    target_lengths: Int[Tensor, " batch"],
    beam: int,
    max_cost: float,
    borders: Float[Tensor, "batch target+1"] | None = None,
    margin: float = math.inf,
) -> Int[Tensor, "batch row beam 2"]:
    """For each source span, return the target spans that cut the least posterior mass.

    A bispan's cost is the mass of the links that have exactly one end inside it, plus the `borders`
    at which its target span begins and ends. Up to `beam` spans are kept that cost under
    `max_cost`, and under `margin` more than the row's cheapest. The shortest come first, and (0, 0)
    fills the remaining slots. The whole source always keeps the whole target.
    """
    # sums[i, j] is the mass of the links from the first i source words to the first j target words.
    sums = pad(guide.detach().double().cumsum(1).cumsum(2), (1, 0, 1, 0))
    borders = sums[:, 0] if borders is None else borders.detach().double()
    return _cheapest_spans(
        sums, borders, first, end, source_lengths, target_lengths, beam, max_cost, margin
    )


@accelerated("beams.best_spans")
def _cheapest_spans(
    sums: Float[Tensor, "batch source+1 target+1"],
    borders: Float[Tensor, "batch target+1"],
    first: Int[Tensor, "batch row"],
    end: Int[Tensor, "batch row"],
    source_lengths: Int[Tensor, " batch"],
    target_lengths: Int[Tensor, " batch"],
    beam: int,
    max_cost: float,
    margin: float,
) -> Int[Tensor, "batch row beam 2"]:
    boundaries = torch.arange(sums.shape[2], device=sums.device)
    pairs = torch.arange(len(sums), device=sums.device)[:, None]
    lengths = target_lengths[:, None, None, None]
    parts = []
    for low, high in zip(first.split(_ROWS_AT_ONCE, 1), end.split(_ROWS_AT_ONCE, 1), strict=True):
        own = sums[pairs, high] - sums[pairs, low]
        balance = sums[:, -1:] - 2 * own
        ends, starts = balance + borders[:, None], balance - borders[:, None]
        cost = own[:, :, -1:, None] + ends[:, :, None] - starts[:, :, :, None]
        whole = (high - low == source_lengths[:, None])[:, :, None, None]
        real = ((low < high) & (high <= source_lengths[:, None]))[:, :, None, None]
        real = real & (boundaries[:, None] < boundaries) & (boundaries <= lengths)
        limit = (cost.where(real, torch.inf).amin((2, 3))[..., None] + margin).clamp_max(max_cost)
        cost = cost.masked_fill(whole & (boundaries - boundaries[:, None] == lengths), -1)
        cost = pad(cost.where(real, torch.inf).flatten(2), (0, beam), value=torch.inf)
        cost, cells = cost.topk(beam, largest=False)
        cells = cells * (cost < limit)
        spans = torch.stack([cells // len(boundaries), cells % len(boundaries)], -1)
        widths = (spans[..., 1] - spans[..., 0]).masked_fill(cells == 0, len(boundaries))
        order = widths.argsort(dim=-1, stable=True)
        parts.append(spans.gather(2, order[..., None].expand_as(spans)).short())
    return torch.cat(parts, 1)
