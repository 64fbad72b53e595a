"""A dynamic program recorded as a hypergraph, from which structures are read top down."""

import heapq
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import count

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from synalign.structs.semirings import Semiring

Items = Int[Tensor, "..."]
Edges = Int[Tensor, "item edge tail"]
# Pads a structure's list of parts.
NO_PART = -1


class Hypergraph(Semiring):
    """A semiring whose values are the numbers of items. Each operation makes new items.

    An item is derived by one of its edges, and an edge joins one or two earlier items, its tails.
    The first items are the two constants, and then come the `parts`: the potentials themselves.
    Edges are listed only for the items that are asked about, so memory is that of the chart.

    `scoring` gives each item a score: `LogSum` for sampling, and `BestScore` for the k best.
    """

    zero, one = 0, 1

    def __init__(self, scoring: Semiring, potentials: Sequence[Tensor]) -> None:
        flat = torch.cat([value.flatten(1) for value in potentials], 1).double()
        self._scoring, self._parts_per_pair = scoring, flat.shape[1]
        self._scores, self._size = flat.new_tensor([scoring.zero, scoring.one]), 2
        items = self._append(flat).split([value[0].numel() for value in potentials], 1)
        self.parts = [one.reshape(like.shape) for one, like in zip(items, potentials, strict=True)]
        self._first_derived = self._size
        self._firsts: list[int] = []
        self._operations: list[tuple[torch.Size, Callable[..., Edges]]] = []

    def plus(self, left: Items, right: Items) -> Items:
        """Make items with two edges of one tail."""
        both = torch.broadcast_tensors(left, right)
        return self._derive(
            self._scoring.plus(self._scores[left], self._scores[right]),
            lambda *at: torch.stack([one[at] for one in both], 1)[:, :, None],
        )

    def times(self, left: Items, right: Items) -> Items:
        """Make items with one edge of two tails."""
        both = torch.broadcast_tensors(left, right)
        return self._derive(
            self._scoring.times(self._scores[left], self._scores[right]),
            lambda *at: torch.stack([one[at] for one in both], 1)[:, None],
        )

    def sum(self, values: Items, axis: int) -> Items:
        """Make items with an edge for each value along the axis."""
        return self._derive(
            self._scoring.sum(self._scores[values], axis),
            lambda *at: values.movedim(axis, -1)[at][:, :, None],
        )

    def matmul(self, left: Items, right: Items) -> Items:
        """Make items with an edge of two tails for each term of the product."""
        scores = self._scoring.matmul(self._scores[left], self._scores[right])
        rows, columns = (one.expand(*scores.shape[:-2], -1, -1) for one in (left, right.mT))
        return self._derive(
            scores, lambda *at: torch.stack([rows[at[:-1]], columns[*at[:-2], at[-1]]], 2)
        )

    def sample(self, goals: Int[Tensor, " batch"], draws: int) -> Int[Tensor, "draw batch part"]:
        """Draw derivations of each goal, all at once, and list each one's parts.

        An item takes each edge with the edge's share of its weight.
        """
        items = goals.repeat(draws)
        owners = self._scores[items].isfinite().nonzero()[:, 0]
        items, found = items[owners], [torch.stack([owners[:0]] * 2)]
        while len(items):
            # Tails are older than their item, so the newest operation is not needed again.
            operation = bisect_right(self._firsts, int(items.max())) - 1
            now = items >= self._firsts[operation]
            edges = self._edges(operation, items[now])
            chosen = self._scores[edges].sum(2).softmax(1).multinomial(1)[:, 0]
            tails = edges[torch.arange(len(edges), device=edges.device), chosen]
            items = torch.cat([items[~now], tails.flatten()])
            owners = torch.cat([owners[~now], owners[now].repeat_interleave(tails.shape[1])])
            derived = items >= self._first_derived
            found.append(torch.stack([owners, items])[:, ~derived & (items > self.one)])
            items, owners = items[derived], owners[derived]
        owners, items = torch.cat(found, 1)
        sizes = owners.bincount(minlength=draws * len(goals)).tolist()
        return self._padded(items[owners.argsort()].split(sizes)).unflatten(0, (draws, -1))

    def k_best(self, goals: Int[Tensor, " batch"], k: int) -> Int[Tensor, "k batch part"]:
        """List the parts of each goal's `k` best derivations. Missing ones have no parts."""
        searches = [self._by_falling_score(goal, k) for goal in goals.tolist()]
        ranked = [next(search, []) for _ in range(k) for search in searches]
        items = [torch.tensor(one, dtype=torch.int64, device=goals.device) for one in ranked]
        return self._padded(items).unflatten(0, (k, -1))

    def _by_falling_score(self, goal: int, k: int) -> Iterator[list[int]]:
        """Lawler's method (1972). A derivation is its choices of edges, made depth first.

        Each later derivation repeats the first choices of an earlier one, takes a worse edge, and
        goes on with the best edges. So its score is known before it is unfolded.
        """

        @cache
        def ranked_edges(item: int) -> list[tuple[float, list[int]]]:
            operation = bisect_right(self._firsts, item) - 1
            [edges] = self._edges(operation, self._scores.new_tensor([item], dtype=torch.int64))
            scores, best = self._scores[edges].sum(1).topk(min(k, len(edges)))
            return list(zip((scores[0] - scores).tolist(), edges[best].tolist(), strict=True))

        ties = count()
        agenda: list[tuple[float, int, list[int], int, list[int]]] = [(0.0, next(ties), [], 0, [])]
        while agenda and self._scores[goal].isfinite():
            loss, _, earlier, kept, change = heapq.heappop(agenda)
            given, choices, parts, stack = earlier[:kept] + change, list[int](), [], [goal]
            while stack:
                if (item := stack.pop()) < self._first_derived:
                    parts += [item] * (item > self.one)
                    continue
                edges, place = ranked_edges(item), len(choices)
                choices.append(given[place] if place < len(given) else 0)
                for rank in range(1, len(edges)) if place >= len(given) else ():
                    if (worse := loss + edges[rank][0]) < torch.inf:
                        heapq.heappush(agenda, (worse, next(ties), choices, place, [rank]))
                stack += edges[choices[-1]][1]
            yield parts

    def _padded(self, items: Sequence[Int[Tensor, " part"]]) -> Int[Tensor, "structure part"]:
        """Turn items into places among one pair's potentials, flattened end to end."""
        table = pad_sequence([*items, items[0].new_zeros(1)], batch_first=True)[:-1]
        return ((table - 2) % self._parts_per_pair).where(table > self.one, NO_PART)

    def _edges(self, operation: int, items: Int[Tensor, " item"]) -> Edges:
        shape, edges_at = self._operations[operation]
        rest, place = items.long() - self._firsts[operation], []
        for size in reversed(shape):
            place.append(rest % size)
            rest = rest // size
        return edges_at(*reversed(place)).long()

    def _derive(self, scores: Float[Tensor, "..."], edges_at: Callable[..., Edges]) -> Items:
        self._firsts.append(self._size)
        self._operations.append((scores.shape, edges_at))
        return self._append(scores)

    def _append(self, scores: Float[Tensor, "..."]) -> Items:
        first, self._size = self._size, self._size + scores.numel()
        if self._size > len(self._scores):
            room = self._scores.new_empty(self._size + self._size // 2)
            room[:first] = self._scores[:first]
            self._scores = room
        self._scores[first : self._size] = scores.flatten()
        dtype = torch.int32 if self._size < 2**31 else torch.int64
        return torch.arange(first, self._size, dtype=dtype, device=scores.device).view(scores.shape)
