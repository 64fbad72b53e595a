"""Pruning a chart by another model's link posteriors."""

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
) -> Int[Tensor, "batch row beam 2"]:
    """For each source span, return the target spans that cut the least posterior mass.

    A bispan's cost is the mass of the links that have exactly one end inside it. Up to `beam`
    spans under `max_cost` are kept, the shortest first, and (0, 0) fills the remaining slots.
    The whole source always keeps the whole target.
    """
    # sums[i, j] is the mass of the links from the first i source words to the first j target words.
    sums = pad(guide.detach().double().cumsum(1).cumsum(2), (1, 0, 1, 0))
    return _cheapest_spans(sums, first, end, source_lengths, target_lengths, beam, max_cost)


@accelerated("beams.best_spans")
def _cheapest_spans(
    sums: Float[Tensor, "batch source+1 target+1"],
    first: Int[Tensor, "batch row"],
    end: Int[Tensor, "batch row"],
    source_lengths: Int[Tensor, " batch"],
    target_lengths: Int[Tensor, " batch"],
    beam: int,
    max_cost: float,
) -> Int[Tensor, "batch row beam 2"]:
    boundaries = torch.arange(sums.shape[2], device=sums.device)
    pairs = torch.arange(len(sums), device=sums.device)[:, None]
    lengths = target_lengths[:, None, None, None]
    parts = []
    for low, high in zip(first.split(_ROWS_AT_ONCE, 1), end.split(_ROWS_AT_ONCE, 1), strict=True):
        own = sums[pairs, high] - sums[pairs, low]
        balance = sums[:, -1:] - 2 * own
        cost = own[:, :, -1:, None] + balance[:, :, None] - balance[:, :, :, None]
        whole = (high - low == source_lengths[:, None])[:, :, None, None]
        cost = cost.masked_fill(whole & (boundaries - boundaries[:, None] == lengths), -1)
        real = ((low < high) & (high <= source_lengths[:, None]))[:, :, None, None]
        cost = cost.masked_fill(
            ~(real & (boundaries[:, None] < boundaries) & (boundaries <= lengths)), torch.inf
        )
        cost, cells = pad(cost.flatten(2), (0, beam), value=torch.inf).topk(beam, largest=False)
        cells = cells * (cost < max_cost)
        spans = torch.stack([cells // len(boundaries), cells % len(boundaries)], -1)
        widths = (spans[..., 1] - spans[..., 0]).masked_fill(cells == 0, len(boundaries))
        order = widths.argsort(dim=-1, stable=True)
        parts.append(spans.gather(2, order[..., None].expand_as(spans)).short())
    return torch.cat(parts, 1)
