"""The Triton kernels: on a GPU if there is one, and else in Triton's interpreter."""

import os
import re
import subprocess
import sys

import pytest
import torch
from torch.testing import assert_close

from synalign.kernels import backend as backends
from synalign.structs.beams import best_spans
from synalign.structs.pruned_itg import PrunedITG
from tests.corpora import ROOT
from tests.structs import test_block_itg, test_chain, test_grammars

pytest.importorskip("triton")
DEVICE = "cuda" if torch.cuda.is_available() else "cpu"


def on_device(struct):
    values = struct._fields()
    return type(struct)(*(one.to(DEVICE) if torch.is_tensor(one) else one for one in values))


def by_torch(struct):
    with backends.use_backend("torch"):
        return struct.marginals()[1]._potentials()


class OnTriton:
    """The shared contract. Gradcheck would add only time, since it runs the torch code."""

    test_gradcheck = None

    @pytest.fixture
    def backend(self, verdicts):
        yield
        assert verdicts
        assert all(verdicts.values())

    def random(self, dtype=torch.float64):
        return on_device(super().random(dtype))

    def test_the_gradient_is_the_marginals(self):
        struct = self.random()
        leaves = [value.requires_grad_() for value in struct._potentials()]
        gradients = torch.autograd.grad(struct.log_partition().sum(), leaves)
        assert_close(gradients, self.enumerated(struct)[1])


class TestChain(OnTriton, test_chain.TestChain):
    test_long_pairs_do_not_underflow = None


class OnSmallerITGs(OnTriton):
    """The interpreter runs a program for each bispan, padding included."""

    def random(self, dtype=torch.float64):
        return on_device(test_grammars.random_itg([2, 1], [2, 2], self.symbols, dtype))


class TestBracketingITG(OnSmallerITGs, test_grammars.TestBracketingITG):
    pass


class TestThreeSymbolITG(OnSmallerITGs, test_grammars.TestThreeSymbolITG):
    # The interpreter is slow, and these add nothing to the bracketing grammar's.
    test_marginals_work_in_inference_mode = test_impossible_parts_get_no_weight = None
    test_top_k_equals_enumeration = test_samples_follow_enumeration = None
    test_a_pair_without_a_structure_leaves_the_others_alone = None
    test_links_that_no_derivation_has_are_impossible = None


class TestPrunedITG(OnTriton, test_grammars.TestPrunedITG):
    pass


class TestPrunedBlockITG(OnTriton, test_block_itg.TestPrunedBlockITG):
    test_every_set_of_links_has_the_probability_of_its_one_parse = None


class TestPrunedTreeToString(OnTriton, test_grammars.TestPrunedTreeToString):
    pass


def verbs(struct):
    log_partition, counts = struct.marginals()
    return log_partition, counts._potentials(), struct.best()


def assert_like_the_cpu(struct):
    found = verbs(on_device(struct))
    with backends.use_backend("auto"):
        assert_close(found, verbs(struct), check_device=False)


def test_grammars_with_more_edges_than_lanes_equal_the_cpu(verdicts, monkeypatch):
    monkeypatch.setattr("synalign.kernels.cuda.hypergraph.LANES", 128)
    itg = test_grammars.random_itg([5], [6], 1)
    assert_like_the_cpu(PrunedITG.of(itg, test_grammars.random_guide(itg), 6, 99.0))
    blocks = test_block_itg.random_block_itg([5, 3], [6, 7])
    assert_like_the_cpu(blocks.pruned(test_grammars.random_guide(blocks), 6, 99.0))
    channel, guide = test_grammars.random_channel([5, 4, 4], True), torch.rand(3, 3, 5).double()
    channel = channel.pruned(guide, test_grammars.FIRST, test_grammars.END, 5, 99.0)
    assert_like_the_cpu(channel.rows(slice(2)))
    assert all(verdicts.values())


def test_an_exact_itg_of_several_tiles_equals_the_cpu(verdicts, monkeypatch):
    monkeypatch.setattr("synalign.kernels.cuda.itg._BLOCK", 2)
    assert_like_the_cpu(test_grammars.random_itg([2], [2], 1))
    assert all(verdicts.values())


@pytest.mark.parametrize("guide", [torch.rand(2, 7, 18) ** 8, torch.rand(2, 7, 18).lt(0.1).float()])
def test_beams_equal_the_cpus_in_ties_too(verdicts, guide):
    first, end = (one.expand(2, -1) for one in torch.triu_indices(8, 8))
    arguments = guide, first, end, torch.tensor([7, 5]), torch.tensor([11, 18])
    borders = torch.rand(2, 19).lt(0.3).float()
    found = best_spans(*(one.to(DEVICE) for one in arguments), 6, 4.0, borders.to(DEVICE), 1.0)
    with backends.use_backend("auto"):
        assert_close(found.cpu(), best_spans(*arguments, 6, 4.0, borders, 1.0))
    assert list(verdicts.values()) == [True]


@pytest.mark.parametrize("size", [16, 70, 130])
def test_wider_chains_equal_torch_or_are_left_to_it(verdicts, size):
    chain = on_device(test_chain.random_chain([5, 3], [size, size - 7]))
    assert_close(chain.marginals()[1]._potentials(), by_torch(chain))
    assert list(verdicts.values()) == [True] * (size < 128)


def test_the_kernels_compile_for_sm_80_and_sm_90(tmp_path):
    environment = os.environ | {"TRITON_INTERPRET": "0", "TRITON_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "tests.structs.compile_kernels"]
    lines = subprocess.check_output(command, env=environment, cwd=ROOT, text=True).splitlines()
    launched = {line.split()[0] for line in lines}
    sources = "".join(file.read_text() for file in (ROOT / "synalign/kernels/cuda").glob("*.py"))
    assert launched == set(re.findall(r"def (\w+_kernel)\(", sources))
    assert {line.split(" ", 1)[1] for line in lines} == {"ELF sm_80", "ELF sm_90"}
