"""A matrix for each pair, in and out of a padded batch, with no operation for each pair."""

from collections.abc import Sequence

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.data.transfers import upload

Grid = Float[Tensor, "source target *channel"]
Grids = Float[Tensor, "batch source target *channel"]
Sizes = Int[ndarray, "batch 2"]


def padded(grids: Sequence[Grid], device: torch.device | None = None) -> Grids:
    """Stack matrices, with zeros to the right and below. Only their own cells go to the `device`.

    >>> padded([torch.ones(1, 2), torch.ones(2, 1)]).flatten(1)
    tensor([[1., 1., 0., 0.],
            [1., 0., 1., 0.]])
    """
    sizes = np.array([grid.shape[:2] for grid in grids])
    cells = upload(torch.cat([grid.flatten(0, 1) for grid in grids]), device or grids[0].device)
    stacked = cells.new_zeros(len(sizes), *sizes.max(0).tolist(), *cells.shape[1:])
    stacked.flatten(0, 2).index_copy_(0, _real_cells(stacked, sizes), cells)
    return stacked


def unpadded(stacked: Grids, sizes: Sizes) -> list[Grid]:
    """Undo `padded`. The matrices are contiguous, and keep no padding in memory."""
    cells = stacked.flatten(0, 2).index_select(0, _real_cells(stacked, sizes))
    parts = cells.split(sizes.prod(1).tolist())
    return [part.unflatten(0, size) for part, size in zip(parts, sizes.tolist(), strict=True)]


def _real_cells(stacked: Grids, sizes: Sizes) -> Int[Tensor, " cell"]:
    rows, columns = (
        torch.arange(width, device=stacked.device) < lengths[:, None]
        for width, lengths in zip(stacked.shape[1:3], upload(sizes, stacked.device).T, strict=True)
    )
    real = (rows[:, :, None] & columns[:, None]).flatten()
    # Given their number, the host need not wait to learn it.
    return real.nonzero_static(size=int(sizes.prod(1).sum()))[:, 0]
