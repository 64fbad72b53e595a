"""The inversion transduction grammar (Wu, 1997)."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from jaxtyping import Float, Int
from torch import Tensor

from synalign.structs.base import length_mask
from synalign.structs.chart import ChartStruct, Links
from synalign.structs.semirings import Semiring, finite_shift

STRAIGHT, INVERTED = 0, 1


@dataclass(frozen=True)
class ITG(ChartStruct):
    """Ranges over the biparses of a pair: binary trees with straight and inverted nodes.

    The leaves are word pairs and singletons. `rules[orientation, a, b]` scores a node whose
    children, in source order, have the symbols `a` and `b`. A node's own symbol follows from its
    kind. With one symbol, this is the bracketing grammar. With three, they are A for straight
    nodes, B for inverted ones and C for leaves.

    With `inside[i, j, u, v]` the weight of the source words `i .. j` with the target words
    `u .. v`, and symbols left out:

        inside[i, j, u, v] = the leaf, if the bispan has at most one word a side
            + sum over k, m of rules[STRAIGHT] * inside[i, k, u, m] * inside[k, j, m, v]
            + sum over k, m of rules[INVERTED] * inside[i, k, m, v] * inside[k, j, u, m]

    >>> one = torch.tensor([1])
    >>> singleton, rules = torch.zeros(1, 1), torch.zeros(1, 2, 1, 1)
    >>> itg = ITG(torch.zeros(1, 1, 1), singleton, singleton, rules, torch.zeros(1, 1), one, one)
    >>> round(itg.log_partition().exp().item())  # The pair, or two singletons joined in four ways.
    5
    """

    pair: Float[Tensor, "batch source target"]
    source_null: Float[Tensor, "batch source"]
    target_null: Float[Tensor, "batch target"]
    rules: Float[Tensor, "batch orientation symbol symbol"]
    root: Float[Tensor, "batch symbol"]
    source_lengths: Int[Tensor, " batch"]
    target_lengths: Int[Tensor, " batch"]

    POTENTIALS = ("pair", "source_null", "target_null", "rules", "root")
    KERNELS = "itg"

    def without_islands(self, source: bool = True, target: bool = True) -> Self:
        """Range only over the biparses that link every word of these sides (Søgaard, 2009).

        That removes their singletons. A pair that is left with no biparse has the log-partition
        -inf, and `best` gives it no links.
        """
        source_null, target_null = (
            torch.full_like(null, -torch.inf) if is_removed else null
            for null, is_removed in ((self.source_null, source), (self.target_null, target))
        )
        return replace(self, source_null=source_null, target_null=target_null)

    def _rescaled(self) -> tuple[list[Tensor], Float[Tensor, " batch"]]:
        leaves = self.pair, self.source_null, self.target_null
        scores, rows, columns = shifted_by_word(*leaves, self.source_lengths, self.target_lengths)
        return [*scores, self.rules.double(), self.root.double()], rows.sum(1) + columns.sum(1)

    def _with_only(self, links: Links) -> Self:
        sources = length_mask(self.source_lengths, links.shape[1])
        targets = length_mask(self.target_lengths, links.shape[2])
        by_source, by_target = links.sum(2), links.sum(1)
        one_to_one = (by_source <= sources).all(1) & (by_target <= targets).all(1)
        return replace(
            self,
            pair=self.pair.where(links, -torch.inf),
            source_null=self.source_null.where(by_source == 0, -torch.inf),
            target_null=self.target_null.where(by_target == 0, -torch.inf),
            root=self.root.where(one_to_one[:, None], -torch.inf),
        )

    def _inside(self, ring: Semiring, *values: Tensor) -> Float[Tensor, " batch"]:
        """CKY over the source, where a cell is a matrix of target spans for each symbol.

        Joining two cells is then a matrix product: in their order if straight, else swapped.
        """
        pair, source_null, target_null, rules, root = values
        size, sources, targets = pair.shape
        symbol = torch.arange(root.shape[1], device=pair.device)[:, None, None]
        last = len(symbol) - 1

        def join(
            first: Float[Tensor, "batch start split symbol boundary boundary"],
            second: Float[Tensor, "batch start split symbol boundary boundary"],
        ) -> Float[Tensor, "batch start symbol boundary boundary"]:
            made = []
            for orientation in (STRAIGHT, INVERTED):
                weights = rules[:, None, None, orientation]
                weighted = ring.matmul(weights, second.flatten(4)).view_as(second)
                left, right = (first, weighted) if orientation == STRAIGHT else (weighted, first)
                product = ring.matmul(left.movedim(4, 2).flatten(3), right.flatten(2, 4))
                made.append(ring.keep(symbol == min(orientation, last), product[:, :, None]))
            return ring.plus(*made)

        singletons = ring.diagonal(source_null[:, :, None].expand(-1, -1, targets + 1), 0)
        leaves = (
            ring.diagonal(target_null, 1)[:, None],
            ring.plus(singletons, ring.diagonal(pair, 1)),
        )
        chart: list[Tensor] = []
        for width in range(sources + 1):
            if width < 2:
                base = ring.keep(symbol == last, leaves[width][:, :, None])
            else:
                starts = sources - width + 1
                first = torch.stack([chart[k][:, :starts] for k in range(1, width)], 2)
                second = torch.stack(
                    [chart[width - k][:, k : k + starts] for k in range(1, width)], 2
                )
                base = join(first, second)
            # A child without source words has a sibling as wide as their parent. Each round
            # settles the target spans of one more size.
            cell = base
            for _ in range(targets):
                both = (
                    torch.stack([chart[0].expand_as(cell), cell], 2) if width else cell[:, :, None]
                )
                cell = ring.plus(base, join(both, both.flip(2)))
            chart.append(cell)

        whole = torch.stack([cell[:, 0, :, 0] for cell in chart], 1)
        pairs = torch.arange(size, device=pair.device)
        return ring.sum(
            ring.times(whole[pairs, self.source_lengths, :, self.target_lengths], root), 1
        )


def shifted_by_word(
    pair: Float[Tensor, "batch source target"],
    source_null: Float[Tensor, "batch source"],
    target_null: Float[Tensor, "batch target"],
    source_lengths: Int[Tensor, " batch"],
    target_lengths: Int[Tensor, " batch"],
) -> tuple[list[Tensor], Float[Tensor, "batch source"], Float[Tensor, "batch target"]]:
    """Return the three potentials with each word's best near 0, and what each word has lost.

    A derivation uses each word once, so each word may have a shift of its own.
    """
    sources = length_mask(source_lengths, pair.shape[1])
    targets = length_mask(target_lengths, pair.shape[2])
    pair = pair.double().where(sources[:, :, None] & targets[:, None], -torch.inf)
    source_null = source_null.double().where(sources, -torch.inf)
    target_null = target_null.double().where(targets, -torch.inf)
    columns = finite_shift(torch.maximum(target_null, pair.amax(1) / 2))
    rows = finite_shift(torch.maximum(source_null, (pair - columns[:, None]).amax(2)))
    pair = pair - rows[:, :, None]
    columns = finite_shift(torch.maximum(target_null, pair.amax(1)))
    return [pair - columns[:, None], source_null - rows, target_null - columns], rows, columns
