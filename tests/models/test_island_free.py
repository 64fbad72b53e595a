import logging
from itertools import combinations, permutations

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from synalign import Aligner
from synalign.analysis.biparse import biparse
from synalign.kernels.backend import use_backend
from synalign.structs.increasing import best_increasing
from synalign.structs.itg import ITG
from synalign.structs.pruned_itg import PrunedITG
from tests.corpora import sample_pairs, untrained

SIDES = {"source": (True, False), "target": (False, True), "both": (True, True)}
LENGTHS = [(4, 4), (2, 4), (4, 3), (1, 1)]


def alignments(sources, targets):
    """Yield every set of links that an ITG can make."""
    for size in range(min(sources, targets) + 1):
        for rows in combinations(range(sources), size):
            for columns in permutations(range(targets), size):
                links = list(zip(rows, columns, strict=True))
                if biparse(["w"] * sources, ["w"] * targets, links):
                    yield links


def is_island_free(links, lengths, sides):
    return all(len({one[n] for one in links}) == lengths[n] for n in (0, 1) if sides[n])


@pytest.mark.parametrize("pruned", [False, True])
@pytest.mark.parametrize("sides", SIDES.values())
def test_the_struct_equals_enumeration(backend, sides, pruned):
    shapes = (4, 4, 4), (4, 4), (4, 4)
    potentials = [torch.randn(shape, dtype=torch.float64) for shape in shapes]
    free = ITG(*potentials, torch.zeros(4, 2, 1, 1), torch.zeros(4, 1), *torch.tensor(LENGTHS).T)
    held = free.without_islands(*sides)
    held = PrunedITG.of(held, torch.rand(4, 4, 4), 10, 99.0) if pruned else held
    for row, (lengths, best, total) in enumerate(
        zip(LENGTHS, held.best(), held.log_partition(), strict=True)
    ):
        allowed = [one for one in alignments(*lengths) if is_island_free(one, lengths, sides)]
        if not allowed:
            assert (total, best.any()) == (-torch.inf, False)
            continue
        grids = torch.zeros(len(allowed), 1, 4, 4, dtype=torch.bool)
        for grid, links in zip(grids, allowed, strict=True):
            grid[0][tuple(zip(*links, strict=True))] = True
        one = free.rows(slice(row, row + 1))
        assert total == pytest.approx(
            (one.log_prob(grids) + one.log_partition()).logsumexp(0).item()
        )
        gains = one.pair - one.source_null[:, :, None] - one.target_null[:, None]
        assert torch.equal(best, grids[(grids * gains).sum((1, 2, 3)).argmax(), 0])


@pytest.mark.skipif(torch.cuda.is_available(), reason="uses the interpreter, on CPU tensors")
@pytest.mark.parametrize("pruned", [False, True])
def test_triton_kernels_agree(pruned):
    pytest.importorskip("triton")
    potentials = [torch.randn(shape) for shape in ((2, 3, 3), (2, 3), (2, 3))]
    lengths = torch.tensor([2, 3]), torch.tensor([3, 2])
    itg = ITG(*potentials, torch.zeros(2, 2, 1, 1), torch.zeros(2, 1), *lengths)
    itg = itg.without_islands(target=False)
    itg = PrunedITG.of(itg, torch.rand(2, 3, 3), 6, 99.0) if pruned else itg
    expected = itg.best(), itg.marginals()[0]
    assert expected[0].sum((1, 2)).tolist() == [2, 0]
    with use_backend("triton"):
        torch.testing.assert_close((itg.best(), itg.marginals()[0]), expected)


def test_the_links_are_found_without_reading_a_value_on_the_host():
    pipeline, data = untrained([("a b", "x y z")], "sbitg", "model.stages.sbitg.island_free=source")
    model, batch = pipeline.cascade.to("meta").model, data.batch(data.usable).to("meta")
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        assert model.viterbi(batch).forward.device.type == "meta"


def test_the_best_increasing_links_equal_enumeration():
    lengths = [*LENGTHS, (2, 3), (3, 4)] * 5
    gains = torch.randn(len(lengths), 4, 4)
    gains[gains < -1] = -torch.inf
    found = best_increasing(gains, *torch.tensor(lengths).T)
    for own, links, (rows, columns) in zip(gains, found, lengths, strict=True):
        sums = {one: own[range(rows), one].sum() for one in combinations(range(columns), rows)}
        expected = max((one for one in sums if sums[one].isfinite()), key=sums.get, default=())
        assert links.nonzero().tolist() == [list(link) for link in enumerate(expected)]


@pytest.mark.parametrize("setting", ["beam=1", "beam=null", "max_length=5"])
@pytest.mark.parametrize("side", SIDES)
def test_the_model_leaves_no_island_and_names_the_pairs_that_must_have_one(side, setting, caplog):
    pairs = [pair for pair in sample_pairs(200) if max(len(one.split()) for one in pair) < 8]
    stage = "model.stages.sbitg."
    aligner = Aligner.train(
        pairs, "sbitg", overrides=[f"{stage}island_free={side}", stage + setting]
    )
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        results = aligner.align(pairs)
    lacking = []
    for number, result in enumerate(results, 1):
        lengths = len(result.source), len(result.target)
        if any(SIDES[side][n] and lengths[n] > lengths[1 - n] for n in (0, 1)):
            lacking.append(number)
            assert result.links == []
        else:
            assert is_island_free(result.links, lengths, SIDES[side])
            assert result.biparse
    assert 0 < len(lacking) < len(pairs)
    [warning] = caplog.messages
    assert "no island-free alignment" in warning
    assert f"({len(lacking)}): line" in warning
