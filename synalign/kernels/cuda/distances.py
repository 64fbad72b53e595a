"""The Triton kernel of `Distances`: a program takes a tile of whole rows."""

import torch
import triton
import triton.language as tl
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.kernels.cuda.builds import block_size, rows_in_a_tile
from synalign.kernels.cuda.jit import kernel


def normalize(
    log_weights: Float[Tensor, "context distance"],
    columns: Int[ndarray, " 2*width-1"],
    _fading: Float[ndarray, " 2*width-1"],
    *support: Int[Tensor, "batch row"],
) -> Float[Tensor, "batch row place"]:
    """Return each row's distribution. The kernel works out the columns and the fading itself."""
    log_probs = log_weights.new_empty((*support[0].shape, (len(columns) + 1) // 2))
    _launch(log_weights, support, log_probs, None)
    return log_probs


def count(
    log_weights: Float[Tensor, "context distance"],
    _columns: Int[ndarray, " 2*width-1"],
    _fading: Float[ndarray, " 2*width-1"],
    *arrays: Tensor,
) -> Float[Tensor, "2 context distance"]:
    """Return the observed and the predicted choices, given the support and what was chosen."""
    counts = log_weights.new_zeros((2, *log_weights.shape), dtype=torch.float64)
    _launch(log_weights, arrays[:3], arrays[3], counts)
    return counts


def _launch(
    log_weights: Tensor, support: tuple[Tensor, ...], places: Tensor, counts: Tensor | None
) -> None:
    block, row_count = block_size(places.shape[2]), support[0].numel()
    arrays = (one.contiguous() for one in (log_weights, *support, places))
    with torch.cuda.device_of(log_weights):
        distances_kernel[(triton.cdiv(row_count, rows_in_a_tile(block)),)](
            *arrays, counts, *log_weights.shape, row_count, places.shape[2],
            rows=rows_in_a_tile(block), block=block,
        )  # fmt: skip


@kernel
def distances_kernel(
    log_weights: tl.tensor,
    contexts: tl.tensor,
    origins: tl.tensor,
    sizes: tl.tensor,
    places: tl.tensor,
    counts: tl.tensor | None,
    context_count: tl.tensor,
    distances: tl.tensor,
    row_count: tl.tensor,
    width: tl.tensor,
    rows: tl.constexpr,
    block: tl.constexpr,
) -> None:
    """Write log-probabilities to `places`. With `counts`, read from there what was chosen."""
    row = tl.program_id(0).to(tl.int64) * rows + tl.arange(0, rows)[:, None]
    place, real, reach = tl.arange(0, block)[None, :], row < row_count, distances // 2
    distance = place - tl.load(origins + row, real, 0)
    column = tl.minimum(tl.maximum(distance, -reach), reach) + reach
    cell = tl.load(contexts + row, real, 0) * distances + column
    scores = tl.load(log_weights + cell, place < tl.load(sizes + row, real, 0), -float("inf"))
    scores -= 2 * tl.log(tl.maximum(tl.abs(distance), reach).to(scores.dtype) / reach)
    shift = tl.max(scores, 1)[:, None]
    scores -= tl.where(shift > -float("inf"), shift, 0.0)
    scores -= tl.log(tl.maximum(tl.sum(tl.exp(scores), 1)[:, None], 1.0))
    real &= place < width
    if counts is None:
        tl.store(places + row * width + place, scores, real)
    else:
        observed = tl.load(places + row * width + place, real, 0.0)
        predicted = tl.exp(scores) * tl.sum(observed, 1)[:, None]
        tl.atomic_add(counts + cell, observed.to(tl.float64), observed != 0, sem="relaxed")
        cell += context_count * distances
        tl.atomic_add(counts + cell, predicted.to(tl.float64), predicted != 0, sem="relaxed")
