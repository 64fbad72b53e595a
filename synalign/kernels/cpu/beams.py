"""The fused CPU kernel of `best_spans`."""

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.kernels.cpu.jit import inlined, kernel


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
    spans = torch.zeros((*first.shape, beam, 2), dtype=torch.int16)
    lengths, limits = (source_lengths, target_lengths), (float(max_cost), float(margin))
    _best_spans(sums, borders, first, end, *lengths, *limits, spans)
    return spans


@inlined
def _insert(
    keys: Float[ndarray, " slot"],
    spans: Int[ndarray, "slot 2"],
    slot: int,
    key: float,
    u: int,
    v: int,
) -> None:
    """Put a span among the first `slot` ones, which are sorted by key."""
    while slot > 0 and keys[slot - 1] > key:
        keys[slot], spans[slot, 0], spans[slot, 1] = (
            keys[slot - 1],
            spans[slot - 1, 0],
            spans[slot - 1, 1],
        )
        slot -= 1
    keys[slot], spans[slot, 0], spans[slot, 1] = key, u, v


@kernel
def _best_spans(
    worker: int,
    workers: int,
    sums: Float[ndarray, "batch source+1 target+1"],
    borders: Float[ndarray, "batch target+1"],
    first: Int[ndarray, "batch row"],
    end: Int[ndarray, "batch row"],
    source_lengths: Int[ndarray, " batch"],
    target_lengths: Int[ndarray, " batch"],
    max_cost: float,
    margin: float,
    spans: Int[ndarray, "batch row beam 2"],
) -> None:
    """The cost of (u, v) is `own + ends[v] - starts[u]`, so most starts fail at once."""
    beam = spans.shape[2]
    keys, lowest = np.empty(beam), np.empty(sums.shape[2] + 1)
    starts, ends = np.empty(sums.shape[2]), np.empty(sums.shape[2])
    for pair in range(worker, len(sums), workers):
        sources, targets = source_lengths[pair], target_lengths[pair]
        for row in range(first.shape[1]):
            i, j, kept = first[pair, row], end[pair, row], spans[pair, row]
            if not i < j <= sources:
                continue
            own = sums[pair, j, targets] - sums[pair, i, targets]
            lowest[targets + 1] = least = np.inf
            for v in range(targets, -1, -1):
                balance = sums[pair, sources, v] - 2 * (sums[pair, j, v] - sums[pair, i, v])
                starts[v], ends[v] = balance - borders[pair, v], balance + borders[pair, v]
                lowest[v] = min(ends[v], lowest[v + 1])
                least = min(least, own + lowest[v + 1] - starts[v])
            count, limit = 0, min(max_cost, least + margin)
            for u in range(targets):
                for v in range(u + 1, targets + 1):
                    whole = j - i == sources and u == 0
                    if not whole and own + lowest[v] - starts[u] >= limit:
                        break
                    cost = -1.0 if whole and v == targets else own + ends[v] - starts[u]
                    if cost < limit:
                        count = min(count + 1, beam)
                        _insert(keys, kept, count - 1, cost, u, v)
                        limit = keys[beam - 1] if count == beam else limit
            for slot in range(count):
                u, v = kept[slot, 0], kept[slot, 1]
                _insert(keys, kept, slot, v - u, u, v)
