"""How much more often than by chance two things come together."""

import math

import torch
from jaxtyping import Float, Int
from torch import Tensor

from synalign.modules.component import SmallTable, Update, add_at

# Added to each count, and to the count that chance would give.
_SMOOTHING = 2.0


class Association(SmallTable):
    """Tables of pointwise mutual information between a row and a column, which start at 0.

    `shares` are the columns' log-probabilities. With those, each row is a distribution.

    >>> table = Association(1, 2, 2)
    >>> table.reset_counts()
    >>> cells = table.cells(torch.tensor([[0], [1]]), torch.tensor([[0], [1]]))
    >>> _ = table.expect(cells, torch.tensor([[4.0], [4.0]]))(), table.maximize()
    >>> table(cells).exp().flatten()  # (4 + 2) / (2 + 2)
    tensor([1.5000, 1.5000])
    """

    log_ratios: Float[Tensor, "table row column"]
    shares: Float[Tensor, "table 1 column"]

    def __init__(self, tables: int, rows: int, columns: int) -> None:
        super().__init__()
        self.register_table("log_ratios", torch.zeros(tables, rows, columns))
        self.register_buffer("shares", torch.full((tables, 1, columns), -math.log(columns)))

    def cells(
        self, rows: Int[Tensor, "*#item table"], columns: Int[Tensor, "*#item #table"]
    ) -> Int[Tensor, "*item table"]:
        """Number a cell in each table."""
        tables, height, width = self.log_ratios.shape
        firsts = torch.arange(0, tables * height * width, height * width, device=rows.device)
        return firsts.add(rows, alpha=width) + columns

    def forward(self, cells: Int[Tensor, "*item table"]) -> Float[Tensor, "*item table"]:
        """Return the log-ratios."""
        return self.table.take(cells)

    def expect(self, cells: Int[Tensor, "*item table"], counts: Float[Tensor, "..."]) -> Update:
        """Count each cell."""
        return add_at(self.counts["cells"], cells, counts.expand(cells.shape))

    def count_shapes(self) -> dict[str, tuple[int, ...]]:
        """All tables, end to end."""
        return {"cells": (self.log_ratios.numel(),)}

    def maximize(self) -> None:
        """Set the counts against those of independent rows and columns."""
        counts = self.counts["cells"].view(self.log_ratios.shape)
        columns = counts.sum(1, keepdim=True).clamp_min(1e-9)
        shares = columns / columns.sum(2, keepdim=True)
        ratios = (counts + _SMOOTHING) / (counts.sum(2, keepdim=True) * shares + _SMOOTHING)
        self.log_ratios = self._towards(self.log_ratios, ratios)
        self.shares = self._towards(self.shares, shares)

    def _log_totals(self) -> Float[Tensor, "table row 1"]:
        return (self.log_ratios + self.shares).logsumexp(2, keepdim=True)
