"""What a cell hears from the eight cells around it."""

from itertools import product

from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import pad

Cells = Float[Tensor, "batch source target channel"]


class Neighbours(nn.Conv2d):
    """A 3 by 3 convolution that is as precise on a GPU as on a CPU.

    By default cuDNN rounds a convolution's inputs to 10 bits (TF32), and matrix products are not
    rounded. Its switch belongs to the whole process, and so to the program that calls us.
    """

    def __init__(self, channels: int) -> None:
        super().__init__(channels, channels, 3, padding=1)

    def forward(self, cells: Cells) -> Cells:
        """Convolve cells that have their channels last."""
        if cells.is_cpu:
            return super().forward(cells.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
        return self.by_products(cells)

    def by_products(self, cells: Cells) -> Cells:
        """In a framed grid that is laid out flat, each neighbour is a fixed number of rows away."""
        size, height, width, _ = cells.shape
        rows = pad(cells, (0, 0, 1, 1, 1, 1)).flatten(0, 2)
        count, rows = len(rows), pad(rows, (0, 0, 0, 2 * (width + 2) + 2))
        assert self.bias is not None
        heard = self.bias.expand(count, -1)
        for down, across in product(range(3), repeat=2):
            shifted = rows[down * (width + 2) + across :][:count]
            heard = heard.addmm(shifted, self.weight[:, :, down, across].T)
        return heard.view(size, height + 2, width + 2, -1)[:, :height, :width]
