"""The Triton kernel of `best_spans`: a program takes some rows of one pair."""

import torch
import triton
import triton.language as tl
from jaxtyping import Float, Int
from torch import Tensor

from synalign.kernels.cuda.builds import block_size, rows_in_a_tile
from synalign.kernels.cuda.jit import kernel


def best_spans(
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
    """Return each row's cheapest target spans."""
    spans = first.new_zeros((*first.shape, beam), dtype=torch.int32)
    arrays = (
        one.contiguous() for one in (sums, borders, first, end, source_lengths, target_lengths)
    )
    limits = sums.new_full((2,), max_cost)
    limits[1:].fill_(margin)
    block = block_size(max(sums.shape[2], beam))
    rows = rows_in_a_tile(block)
    with torch.cuda.device_of(sums):
        beams_kernel[len(sums), triton.cdiv(first.shape[1], rows)](
            *arrays, limits, spans, *sums.shape[1:], first.shape[1], beam,
            rows=rows, block=block,
        )  # fmt: skip
    return spans[..., None].view(torch.int16)


@kernel
def beams_kernel(
    sums: tl.tensor,
    borders: tl.tensor,
    first: tl.tensor,
    end: tl.tensor,
    source_lengths: tl.tensor,
    target_lengths: tl.tensor,
    limits: tl.tensor,
    spans: tl.tensor,
    height: tl.tensor,
    width: tl.tensor,
    row_count: tl.tensor,
    beam: tl.tensor,
    rows: tl.constexpr,
    block: tl.constexpr,
) -> None:
    """The cost of (u, v) is `ends[v] - openings[u]`. Ties go to the earlier span.

    Each end `v` offers its cheapest start, and its next cheapest once that span is taken.
    """
    pair = tl.program_id(0).to(tl.int64)
    row = tl.program_id(1) * rows + tl.arange(0, rows)[:, None]
    lane = tl.arange(0, block)[None, :]
    sums, place = sums + pair * height * width, pair * row_count + row
    sources, targets = tl.load(source_lengths + pair), tl.load(target_lengths + pair).to(tl.int32)
    i, j = tl.load(first + place, row < row_count, 0), tl.load(end + place, row < row_count, 0)
    real, whole = (i < j) & (j <= sources), j - i == sources
    inside = real & (lane <= targets)
    mass = tl.load(sums + j * width + lane, inside, 0.0) - tl.load(
        sums + i * width + lane, inside, 0.0
    )
    balance = tl.load(sums + sources * width + lane, lane <= targets, 0.0) - 2 * mass
    border = tl.load(borders + pair * width + lane, lane <= targets, 0.0)
    ends = tl.sum(tl.where(lane == targets, mass, 0.0), 1)[:, None] + (balance + border)
    openings = balance - border

    costs = tl.full((rows, block), float("inf"), ends.dtype)
    starts, start, cheapest = tl.zeros((rows, block), tl.int32), targets * 0, costs
    while start < targets:
        cost = ends - tl.sum(tl.where(lane == start, openings, 0.0), 1)[:, None]
        cheapest = tl.where(inside & (lane > start), tl.minimum(cheapest, cost), cheapest)
        cost = tl.where(whole & (lane - start == targets), -1.0, cost)
        better = inside & (lane > start) & (cost < costs)
        costs, starts = tl.where(better, cost, costs), tl.where(better, start, starts)
        start += 1

    limit = tl.minimum(tl.load(limits), tl.min(cheapest, 1)[:, None] + tl.load(limits + 1))
    kept, slot = tl.zeros((rows, block), tl.int32), beam * 0
    while slot < beam * (targets > 0):
        least = tl.min(costs, 1)[:, None]
        span = tl.min(tl.where(costs == least, starts * block + lane, block * block), 1)[:, None]
        u, v = span // block, span % block
        kept = tl.where((lane == slot) & (least < limit), u | v << 16, kept)
        rivals = tl.sum(tl.where(lane == v, ends, 0.0), 1)[:, None] - openings
        later = (rivals > least) | ((rivals == least) & (lane > u))
        later = tl.where(whole & (v == targets), (lane > 0) & (later | (u == 0)), later)
        rivals = tl.where(later & (lane < v), rivals, float("inf"))
        costs = tl.where(lane == v, tl.min(rivals, 1)[:, None], costs)
        starts = tl.where(lane == v, tl.argmin(rivals, 1)[:, None], starts)
        slot += 1

    # The shortest come first.
    order = tl.where(kept != 0, (kept >> 16) - (kept & 0xFFFF), block) * block + lane
    ranks, slot = tl.zeros_like(order), beam * 0
    while slot < beam * (targets > 0):
        ranks += tl.sum(tl.where(lane == slot, order, 0), 1)[:, None] < order
        slot += 1
    tl.store(spans + place * beam + ranks, kept, kept != 0)
