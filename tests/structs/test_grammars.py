import math
from dataclasses import replace
from itertools import permutations, product

import pytest
import torch
from torch.testing import assert_close

from synalign.kernels.backend import use_backend
from synalign.models.sbitg import unambiguous_rules
from synalign.structs.beams import best_spans
from synalign.structs.itg import ITG
from synalign.structs.pruned_itg import PrunedITG
from synalign.structs.tree_to_string import LEFT, NONE, RIGHT, TreeToString, orders
from tests.structs.contract import StructContract


def random_itg(sources, targets, symbols, dtype=torch.float64):
    height, width = max(sources), max(targets)
    shapes = [(height, width), (height,), (width,), (2, symbols, symbols), (symbols,)]
    potentials = [2 * torch.randn(len(sources), *shape, dtype=dtype) for shape in shapes]
    return ITG(*potentials, torch.tensor(sources), torch.tensor(targets))


def random_guide(itg):
    sources, targets = (torch.arange(size) for size in itg.pair.shape[1:])
    real = (sources < itg.source_lengths[:, None])[:, :, None] & (
        targets < itg.target_lengths[:, None]
    )[:, None]
    return torch.rand_like(itg.pair) ** 3 * real


class ChartContract(StructContract):
    def results(self, struct, found):
        links = found if isinstance(found, torch.Tensor) else found.links
        return [set(map(tuple, one.nonzero().tolist())) for one in links]

    def written(self, struct, results):
        links = torch.zeros_like(struct._potentials()[0], dtype=torch.bool)
        for pair, result in enumerate(results):
            for cell in result:
                links[pair, *cell] = True
        return links

    def test_links_that_no_derivation_has_are_impossible(self):
        struct = self.random()
        everything = torch.ones_like(struct._potentials()[0], dtype=torch.bool)
        assert (struct.log_prob(everything) == -torch.inf).all()


class TestBracketingITG(ChartContract):
    symbols = 1

    def random(self, dtype=torch.float64):
        return random_itg([2, 3, 1, 1], [2, 2, 3, 1], self.symbols, dtype)

    def allows(self, struct, pair, i, j, u, v):
        return True

    def structures(self, struct, pair):
        last = self.symbols - 1

        def derive(i, j, u, v):
            if not self.allows(struct, pair, i, j, u, v):
                return
            leaves = {
                (1, 1): ("pair", (i, u)),
                (1, 0): ("source_null", i),
                (0, 1): ("target_null", u),
            }
            if (j - i, v - u) in leaves:
                yield last, [leaves[j - i, v - u]]
            for inverted, k, m in product((0, 1), range(i, j + 1), range(u, v + 1)):
                one, two = (
                    ((i, k, m, v), (k, j, u, m)) if inverted else ((i, k, u, m), (k, j, m, v))
                )
                if (i, j, u, v) not in (one, two):
                    for (a, first), (b, second) in product(derive(*one), derive(*two)):
                        yield min(inverted, last), [*first, *second, ("rules", (inverted, a, b))]

        for symbol, parts in derive(
            0, int(struct.source_lengths[pair]), 0, int(struct.target_lengths[pair])
        ):
            yield {index for name, index in parts if name == "pair"}, [*parts, ("root", symbol)]


class TestThreeSymbolITG(TestBracketingITG):
    symbols = 3


class TestPrunedITG(TestBracketingITG):
    def random(self, dtype=torch.float64):
        itg = random_itg([3, 3, 1, 2], [3, 2, 3, 1], 1, dtype)
        return PrunedITG.of(itg, random_guide(itg), beam=3, max_cost=1.5)

    def allows(self, struct, pair, i, j, u, v):
        rows = [(start, start + width) for width in (1, 2, 3) for start in range(4 - width)]
        return i == j or u == v or [u, v] in struct.spans[pair, rows.index((i, j))].tolist()


def test_pruning_that_keeps_everything_equals_the_exact_itg(backend):
    itg = random_itg([6, 4], [5, 6], 1)
    pruned = PrunedITG.of(itg, random_guide(itg), beam=21, max_cost=math.inf)
    assert_close(pruned.marginals()[0], itg.marginals()[0])
    assert_close(pruned.marginals()[1]._potentials(), itg.marginals()[1]._potentials())
    assert_close(pruned.best(), itg.best())


def test_itg_back_ends_agree_past_a_vector_boundary():
    itg = random_itg([3, 4], [18, 15], 3)
    fused, links = itg.marginals()[1]._potentials(), itg.best()
    with use_backend("torch"):
        assert_close((fused, links), (itg.marginals()[1]._potentials(), itg.best()))


@pytest.mark.parametrize("margin", [math.inf, 0.2])
@pytest.mark.parametrize("borders", [None, torch.tensor([[0.3, 0, 0.8, 0.1, 0, 0.5, 0]])])
def test_beams_keep_the_spans_that_cut_the_least(backend, borders, margin):
    guide, (first, end) = (
        torch.rand(1, 5, 6).double() ** 4,
        torch.tensor([[[0, 1, 3]], [[5, 3, 4]]]),
    )
    spans = best_spans(
        guide,
        first,
        end,
        torch.tensor([5]),
        torch.tensor([6]),
        beam=4,
        max_cost=1.6,
        borders=borders,
        margin=margin,
    )
    for row, (i, j) in enumerate(zip(first[0], end[0], strict=True)):
        costs = {
            (u, v): guide[0, i:j].sum() + guide[0, :, u:v].sum() - 2 * guide[0, i:j, u:v].sum()
            for u in range(6)
            for v in range(u + 1, 7)
        }
        if borders is not None:
            costs = {span: cost + borders[0, span].sum() for span, cost in costs.items()}
        limit = min(1.6, min(costs.values()) + margin)
        costs[0, 6] = -1 if row == 0 else costs[0, 6]
        expected = [span for span in sorted(costs, key=costs.get)[:4] if costs[span] < limit]
        assert {tuple(span) for span in spans[0, row].tolist()} - {(0, 0)} == set(expected)


def count_unambiguous(allowed):
    size = torch.tensor([len(allowed)])
    never = torch.full((1, len(allowed)), -torch.inf)
    itg = ITG(
        allowed.log()[None],
        never,
        never,
        unambiguous_rules().log()[None],
        torch.zeros(1, 3),
        size,
        size,
    )
    return round(itg.log_partition().exp().item())


def test_the_unambiguous_grammar_counts_each_permutation_once(backend):
    assert [count_unambiguous(torch.ones(n, n)) for n in range(1, 7)] == [1, 2, 6, 22, 90, 394]
    counts = {
        order: count_unambiguous(torch.eye(4)[list(order)]) for order in permutations(range(4))
    }
    assert {order: count for order, count in counts.items() if count != 1} == {
        (1, 3, 0, 2): 0,
        (2, 0, 3, 1): 0,
    }


# A(B(X Y) Z), a node of three children, and a tree of one leaf.
CHILDREN = torch.tensor(
    [[[1, 4, 0], [2, 3, 0], *[[0] * 3] * 3], [[1, 2, 3], *[[0] * 3] * 4], [[0] * 3] * 5]
)
WORD = torch.tensor([[-1, -1, 0, 1, 2], [-1, 0, 1, 2, -1], [0, -1, -1, -1, -1]])
FIRST = torch.tensor([[0, 0, 0, 1, 2], [0, 0, 1, 2, 0], [0] * 5])
END = torch.tensor([[3, 2, 1, 2, 3], [3, 1, 2, 3, 0], [1, 0, 0, 0, 0]])


def random_channel(lengths, cloning, dtype=torch.float64):
    shapes = [(3, max(lengths)), (3,), (max(lengths),), (5, 6), (5, 3), (5, 3), (5,)]
    potentials = [torch.randn(3, *shape, dtype=dtype) for shape in shapes]
    return TreeToString(*potentials, CHILDREN, WORD, torch.tensor(lengths), cloning)


class TestTreeToString(ChartContract):
    def random(self, dtype=torch.float64):
        return random_channel([2, 3, 2], False, dtype)

    def structures(self, struct, pair):
        children = [[child for child in row if child] for row in CHILDREN[pair].tolist()]
        nodes = [node for node in range(5) if children[node] or WORD[pair, node] >= 0]

        def in_a_row(row, u, v, cloning):
            if not row:
                yield from [[]] * (u == v)
                return
            for m in range(u, v + 1):
                for first, rest in product(
                    whole(row[0], u, m, cloning), in_a_row(row[1:], m, v, cloning)
                ):
                    yield first + rest

        def core(node, u, v, cloning):
            if children[node]:
                for number, order in enumerate(orders(3)[: math.factorial(len(children[node]))]):
                    row = [children[node][place] for place in order[: len(children[node])]]
                    yield from (
                        [*parts, ("order", (node, number))]
                        for parts in in_a_row(row, u, v, cloning)
                    )
            elif v - u < 2:
                leaf = int(WORD[pair, node])
                yield [("translate", (leaf, u)) if u < v else ("delete", leaf)]

        def with_word(node, u, v, cloning):
            yield from ([*parts, ("insert", (node, NONE))] for parts in core(node, u, v, cloning))
            for side, word, span in (
                ((LEFT, u, (u + 1, v)), (RIGHT, v - 1, (u, v - 1))) if u < v else ()
            ):
                for parts in core(node, *span, cloning):
                    yield [*parts, ("insert", (node, side)), ("inserted", word)]

        def whole(node, u, v, cloning):
            if (
                struct.spans is not None
                and u < v
                and [u, v] not in struct.spans[pair, node].tolist()
            ):
                return
            yield from (
                [*parts, ("clone", (node, NONE))] for parts in with_word(node, u, v, cloning)
            )
            for size, source in product(range(1, v - u + 1), nodes) if cloning else ():
                for side, copy, span in (
                    (LEFT, (u, u + size), (u + size, v)),
                    (RIGHT, (v - size, v), (u, v - size)),
                ):
                    for own, copied in product(
                        with_word(node, *span, True), whole(source, *copy, False)
                    ):
                        yield [*own, *copied, ("clone", (node, side)), ("original", source)]

        for parts in whole(0, 0, int(struct.lengths[pair]), struct.cloning):
            yield {index for name, index in parts if name == "translate"}, parts


class TestCloning(TestTreeToString):
    def random(self, dtype=torch.float64):
        return random_channel([1, 1, 3], True, dtype)


class TestPrunedTreeToString(TestTreeToString):
    def random(self, dtype=torch.float64):
        struct = random_channel([3, 3, 2], False, dtype)
        guide = torch.eye(3, dtype=dtype) + torch.rand(3, 3, 3, dtype=dtype) / 10
        guide[2, 1:] = guide[2, :, 2] = 0
        return struct.pruned(guide, FIRST, END, beam=2, max_cost=9.0)


def test_pruning_that_keeps_everything_equals_the_exact_channel(backend):
    exact = random_channel([5, 5, 5], True)
    pruned = exact.pruned(torch.zeros(3, 3, 5).double(), FIRST, END, beam=15, max_cost=math.inf)
    assert_close(pruned.marginals()[1]._potentials(), exact.marginals()[1]._potentials())
    assert_close(pruned.best(), exact.best())


def test_cloning_back_ends_agree_on_longer_strings():
    struct = random_channel([7, 6, 4], True)
    for one in (struct, struct.pruned(torch.zeros(3, 3, 7).double(), FIRST, END, 12, math.inf)):
        fused, links = one.marginals()[1]._potentials(), one.best()
        with use_backend("torch"):
            assert_close((fused, links), (one.marginals()[1]._potentials(), one.best()))


@pytest.mark.parametrize(
    ("order", "without"), [("XYZ", True), ("ZYX", True), ("XZY", False), ("YZX", False)]
)
def test_crossing_orders_need_cloning(backend, order, without):
    struct = random_channel([3, 3, 3], False)
    struct.translate[0] = torch.tensor(
        [[float(leaf == word) for word in order] for leaf in "XYZ"]
    ).log()
    struct.inserted[0] = -torch.inf
    assert struct.log_partition()[0].isfinite() == without
    links = replace(struct, cloning=True).best()[0].nonzero().tolist()
    assert links == [[leaf, order.index(name)] for leaf, name in enumerate("XYZ")]
