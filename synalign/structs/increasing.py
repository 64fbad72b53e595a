"""The best alignment that links every row, each to a later column than the row before."""

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor
from torch.nn.functional import pad

from synalign.structs.base import length_mask


def best_increasing(
    gains: Float[Tensor, "batch row column"],
    rows: Int[Tensor, " batch"],
    columns: Int[Tensor, " batch"],
) -> Bool[Tensor, "batch row column"]:
    """Return the links with the highest sum of gains, and none for a pair that has no such links.

        best[i, j] = gains[i, j] + max over k < j of best[i - 1, k]

    >>> gains = torch.tensor([[[0.0, 2.0, 0.0], [9.0, 0.0, 1.0]]])
    >>> best_increasing(gains, torch.tensor([2]), torch.tensor([3]))[0].nonzero().tolist()
    [[0, 1], [1, 2]]
    """
    size, height, width = gains.shape
    places = torch.arange(width, device=gains.device)
    gains = gains.masked_fill(~length_mask(columns, width)[:, None], -torch.inf)
    best, before = [], gains.new_zeros(size, width)
    for row in range(height):
        best.append(gains[:, row] + before)
        before = pad(best[-1].cummax(1).values, (1, -1), value=-torch.inf)
    links, end = [], columns
    for row in reversed(range(height)):
        score, column = best[row].masked_fill(places >= end[:, None], -torch.inf).max(1)
        is_linked = (row < rows) & score.isfinite()
        links.append((places == column[:, None]) & is_linked[:, None])
        end = torch.where(row < rows, column * is_linked, end)
    return torch.stack(links[::-1], 1)
