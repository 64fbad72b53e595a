import math
from dataclasses import replace
from itertools import combinations, product

import pytest
import torch
from torch.testing import assert_close

from synalign.kernels.backend import use_backend
from synalign.structs import BlockITG
from synalign.text.links.sets import translation_units
from tests.structs.test_grammars import ChartContract, random_guide

SHAPES = [(1, 1), (1, 2), (1, 3), (2, 1), (3, 1)]


def random_block_itg(sources, targets, dtype=torch.float64, shapes=5):
    height, width = max(sources), max(targets)
    grid = height, width
    sizes = [grid, (*grid, shapes), (height,), (width,), (*grid, 2), grid]
    potentials = [2 * torch.randn(len(sources), *size, dtype=dtype) for size in sizes]
    return BlockITG(*potentials, torch.tensor(sources), torch.tensor(targets))


def blocks_of(links):
    """Return each block's first cell and shape, or None if the links are not made of blocks."""
    blocks = []
    for rows, columns in translation_units(links):
        shape = len(rows), len(columns)
        if shape not in SHAPES or (rows[-1] - rows[0] + 1, columns[-1] - columns[0] + 1) != shape:
            return None
        blocks.append((rows[0], columns[0], SHAPES.index(shape)))
    return sorted(blocks)


def nodes_of(blocks, source_end, target_end):
    """Split top down, as far right as can be. Yield each bispan, with its split if it has one."""
    bispan = blocks[0][0], source_end, min(u for _, u, _ in blocks), target_end
    if len(blocks) == 1:
        yield bispan, None
        return
    for cut in range(len(blocks) - 1, 0, -1):
        left, right, k = blocks[:cut], blocks[cut:], blocks[cut][0]
        lefts, rights = ([u for _, u, _ in part] for part in (left, right))
        if (inverted := max(rights) < min(lefts)) or max(lefts) < min(rights):
            m = max(min(lefts), min(rights))
            yield bispan, (k, m, int(inverted))
            yield from nodes_of(left, k, target_end if inverted else m)
            yield from nodes_of(right, source_end, m if inverted else target_end)
            return
    yield None, None


class TestBlockITG(ChartContract):
    """The structures come from all sets of links, so each is there once."""

    def random(self, dtype=torch.float64):
        return random_block_itg([3, 2, 3, 1], [3, 4, 1, 1], dtype)

    def allows(self, struct, pair, bispan):
        return bispan is not None

    def structures(self, struct, pair):
        sources, targets = int(struct.source_lengths[pair]), int(struct.target_lengths[pair])
        cells = list(product(range(sources), range(targets)))
        for links in (one for n in range(sources + targets) for one in combinations(cells, n)):
            if (blocks := blocks_of(links)) is None:
                continue
            nodes = list(nodes_of(blocks, sources, targets)) if blocks else []
            if not all(self.allows(struct, pair, bispan) for bispan, _ in nodes):
                continue
            parts = [("pair", link) for link in links] + [("blocks", one) for one in blocks]
            parts += [("source_null", i) for i in set(range(sources)) - {i for i, _ in links}]
            parts += [("target_null", j) for j in set(range(targets)) - {j for _, j in links}]
            for (i, j, u, v), split in nodes:
                parts += [("splits", split)] if split else []
                parts += [("inversions", (j - i - 1, v - u - 1))] if split and split[2] else []
            yield set(links), parts

    def test_every_set_of_links_has_the_probability_of_its_one_parse(self):
        struct = self.random().rows(slice(1))
        [(results, expected)] = self.distributions(struct)
        square = {(0, 0), (0, 1), (1, 0), (1, 1)}
        unreachable = [square, square - {(1, 0)}, {(0, 0), (0, 2)}, {(0, 0), (2, 3)}]
        links = torch.stack([self.written(struct, [one]) for one in [*results[::7], *unreachable]])
        never = expected.new_full((len(unreachable),), -torch.inf)
        assert_close(struct.log_prob(links)[:, 0], torch.cat([expected[::7], never]))


class TestPrunedBlockITG(TestBlockITG):
    def random(self, dtype=torch.float64):
        itg = super().random(dtype)
        return itg.pruned(random_guide(itg), beam=4, max_cost=3.0)

    def allows(self, struct, pair, bispan):
        rows = [(start, start + width) for width in (1, 2, 3) for start in range(4 - width)]
        return bispan and list(bispan[2:]) in struct.spans[pair, rows.index(bispan[:2])].tolist()


def test_four_words_equal_enumeration(backend):
    TestBlockITG().check(random_block_itg([4], [4]), 1e-9)


@pytest.mark.parametrize(("words", "count"), [(3, 6), (4, 22), (5, 90), (6, 394), (7, 1806)])
def test_the_permutations_are_counted_by_the_large_schroeder_numbers(backend, words, count):
    itg = random_block_itg([words], [words], shapes=1)
    itg = itg._with([torch.zeros_like(one) for one in itg._potentials()])
    itg = replace(itg, source_null=itg.source_null - torch.inf)
    assert itg.log_partition().exp().item() == pytest.approx(count)


def test_a_beam_that_keeps_everything_equals_the_exact_chart(backend, monkeypatch):
    monkeypatch.setattr("synalign.structs.block_itg._MARGIN", math.inf)
    itg = random_block_itg([6, 4], [5, 6])
    pruned = itg.pruned(random_guide(itg), beam=21, max_cost=math.inf)
    assert_close(pruned.marginals()[1]._potentials(), itg.marginals()[1]._potentials())
    assert_close(pruned.best(), itg.best())


@pytest.mark.parametrize("shapes", [1, 3, 9])
def test_back_ends_agree_for_any_longest_block(shapes):
    itg = random_block_itg([9, 3, 7], [8, 10, 2], shapes=shapes)
    itg = itg.pruned(random_guide(itg), beam=5, max_cost=9.0)
    fused = itg.marginals()[1]._potentials(), itg.best()
    with use_backend("torch"):
        assert_close(fused, (itg.marginals()[1]._potentials(), itg.best()))


def test_a_long_pair_with_strong_links_stays_in_range():
    itg = random_block_itg([100], [100])
    diagonal = torch.eye(100, dtype=torch.float64)[None]
    itg = replace(itg, pair=80 * diagonal - 40).pruned(diagonal, beam=4, max_cost=3.0)
    assert_close(itg.link_marginals()[1], diagonal, atol=1e-3, rtol=0)
