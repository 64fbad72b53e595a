"""The order of a node's children, given the labels of the node and of the children."""

import math

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn
from torch.nn.functional import pad

from synalign.data.batch import TreeBatch
from synalign.modules.categorical import Categorical
from synalign.modules.component import Update


class Reordering(nn.Module):
    """Orders of `arity` children: a row for each production in training, and one for the rest."""

    productions: Int[Tensor, " production"]

    def __init__(self, arity: int, pooling: float) -> None:
        super().__init__()
        self.arity = arity
        self.orders = Categorical(torch.ones(math.factorial(arity)), pooling=pooling)
        self.register_buffer("productions", torch.zeros(1, dtype=torch.int64))

    def learn_productions(self, keys: Int[Tensor, " node"], arities: Int[Tensor, " node"]) -> None:
        """Make a uniform row for each of these productions that has our arity."""
        self.productions = (
            pad(keys[arities == self.arity], (1, 0)).unique().to(self.productions.device)
        )
        self.orders.log_probs = self.orders.log_probs[:1].repeat(len(self.productions), 1)

    def forward(self, keys: Int[Tensor, "batch node"]) -> Float[Tensor, "batch node order"]:
        """Return log-probabilities, which mean nothing at nodes of another arity."""
        return self.orders(self._rows(keys))

    def expect(
        self,
        keys: Int[Tensor, "batch node"],
        trees: TreeBatch,
        counts: Float[Tensor, "batch node order"],
    ) -> list[Update]:
        """Count the orders of the nodes that have our arity."""
        own = counts[:, :, : math.factorial(self.arity)] * (trees.arity == self.arity)[:, :, None]
        return self.orders.expect(self._rows(keys), own)

    def _rows(self, keys: Int[Tensor, "batch node"]) -> Int[Tensor, "batch node"]:
        rows = torch.searchsorted(self.productions, keys).clamp_max(len(self.productions) - 1)
        return rows * (self.productions[rows] == keys)


def production_keys(
    trees: TreeBatch, children: Int[Tensor, "batch node child"], labels: int
) -> Int[Tensor, "batch node"]:
    """Read the labels of each node and of its children as the digits of one number."""
    below = trees.label.gather(1, children.flatten(1)).view_as(children) * (children > 0)
    keys = trees.label
    for label in below.unbind(2):
        keys = keys * labels + label
    return keys & (2**63 - 1)
