"""The Triton kernel of `add_at`: each lane adds one value, unless it is zero."""

import torch
import triton
import triton.language as tl
from jaxtyping import Float, Int
from torch import Tensor

from synalign.kernels.cuda.jit import kernel

_LANES = 1024


def add(
    values: Float[Tensor, "item column"],
    rows: Int[Tensor, " item"],
    counts: Float[Tensor, "row column"],
) -> Float[Tensor, "row column"]:
    """Add the values to their rows of the counts, in place."""
    with torch.cuda.device_of(counts):
        add_kernel[(triton.cdiv(values.numel(), _LANES),)](
            values.contiguous(), rows.contiguous(), counts, *values.shape, lanes=_LANES
        )
    return counts


@kernel
def add_kernel(
    values: tl.tensor,
    rows: tl.tensor,
    counts: tl.tensor,
    items: tl.tensor,
    columns: tl.tensor,
    lanes: tl.constexpr,
) -> None:
    """Padding is zero, and so are most posteriors."""
    place = tl.program_id(0).to(tl.int64) * lanes + tl.arange(0, lanes)
    item = place // columns
    value = tl.load(values + place, item < items, 0.0)
    cell = tl.load(rows + item, value != 0, 0).to(tl.int64) * columns + place % columns
    tl.atomic_add(counts + cell, value.to(counts.dtype.element_ty), value != 0, sem="relaxed")
