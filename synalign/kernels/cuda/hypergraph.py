"""What the kernels of the pruned grammars share: a chart as the items of a hypergraph.

An edge makes an item, its head, from the product of its tails. One program owns one pair. It lists
the edges level by level, a lane for each, first upward and then again downward:

    upward:    inside[head] += product of inside[tail]
    downward:  counts[tail] += counts[head] * product / inside[head]

A pair's potentials are its first items, so their counts are the marginals. With `maximize`, a head
takes its best edge in place of the sum, and hands all its count to that edge.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl
from jaxtyping import Float, Int
from torch import Tensor

LANES = 1024


class Graph(NamedTuple):
    """One pair's items, and what a sweep does with them."""

    inside: tl.tensor
    counts: tl.tensor
    downward: tl.tensor
    maximize: tl.tensor


def parse(
    kernel: Any, scores: Sequence[Tensor], derived: int, *shape: Any, maximize: bool
) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
    """Return the log of each pair's total weight, and its counts.

    The potentials, flattened end to end, are followed by `derived` items. The first of those is 1,
    and the last is the goal.
    """
    sizes = [score[0].numel() for score in scores]
    weights = torch.cat([score.flatten(1) for score in scores], 1)
    values, counts = weights.new_zeros(2, len(weights), sum(sizes) + derived)
    torch.exp(weights, out=values[:, : sum(sizes)])
    arrays = (one.contiguous() if isinstance(one, Tensor) else one for one in shape)
    with torch.cuda.device_of(values):
        kernel[(len(values),)](values, counts, values.shape[1], int(maximize), *arrays, lanes=LANES)
    parts = counts[:, : sum(sizes)].split(sizes, 1)
    return values[:, -1].log(), [a.view(b.shape) for a, b in zip(parts, scores, strict=True)]


def packed(spans: Int[Tensor, "batch row beam 2"]) -> Int[Tensor, "batch row beam"]:
    """Return each span as one number, `start | end << 16`. An unused slot is 0."""
    return spans.short().contiguous().view(torch.int32)[..., 0]


@triton.jit
def value(graph: Graph, item: tl.tensor, real: tl.tensor) -> tl.tensor:
    """Read items past the multiprocessor's own cache, since atomic operations wrote them."""
    return tl.load(graph.inside + item, real, 0.0, cache_modifier=".cg")


@triton.jit
def visit(graph: Graph, head: tl.tensor, product: tl.tensor) -> tl.tensor:
    """Upward, add edges to their heads. Downward, return the count of each edge."""
    real, flow = product != 0, tl.full(product.shape, 0, product.dtype)
    if graph.downward:
        total = value(graph, head, real)
        flow = tl.load(graph.counts + head, real, 0.0, cache_modifier=".cg")
        if graph.maximize:
            # Of several equally good edges, the first to get here takes the count away.
            best = (flow > 0) & (product == total)
            bits = (graph.counts + head).to(tl.pointer_type(tl.int64))
            taken = tl.atomic_xchg(bits, tl.full(head.shape, 0, tl.int64), best, sem="relaxed")
            flow = (best & (taken != 0)).to(product.dtype)
        else:
            flow *= product / tl.where(real, total, 1.0)
    elif graph.maximize:
        tl.atomic_max(graph.inside + head, product, real, sem="relaxed")
    else:
        tl.atomic_add(graph.inside + head, product, real, sem="relaxed")
    return flow


@triton.jit
def credit(graph: Graph, tail: tl.tensor, flow: tl.tensor) -> None:
    """Add the count of each edge to one of its tails."""
    tails = graph.counts + tail + tl.full(flow.shape, 0, tl.int32)
    tl.atomic_add(tails, flow, flow != 0, sem="relaxed")


@triton.jit
def follow(
    graph: Graph,
    head: tl.tensor,
    first: tl.tensor,
    second: tl.tensor,
    third: tl.tensor,
    factor: tl.tensor,
) -> None:
    """Sweep over edges of three tails and a constant factor, which is 0 in lanes without one."""
    real, lanes = factor != 0, tl.full(factor.shape, 0, tl.int32)
    product = value(graph, first + lanes, real) * value(graph, second + lanes, real)
    flow = visit(graph, head + lanes, product * value(graph, third + lanes, real) * factor)
    if graph.downward:
        credit(graph, first, flow)
        credit(graph, second, flow)
        credit(graph, third, flow)


@triton.jit
def turn_around(graph: Graph, goal: tl.tensor) -> None:
    """Begin the downward sweep. A pair without a derivation gets no counts."""
    total = tl.load(graph.inside + goal, cache_modifier=".cg")
    tl.store(graph.counts + goal, (total > 0).to(total.dtype))
    tl.debug_barrier()
