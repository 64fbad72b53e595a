"""The Triton kernels: on a GPU if there is one, and else in Triton's interpreter."""

import os
import subprocess
import sys
from dataclasses import fields, replace

import pytest
import torch
from torch.testing import assert_close

from synalign.kernels import backend as backends
from tests.corpora import ROOT
from tests.structs import test_chain, test_grammars

pytest.importorskip("triton")
DEVICE = "cuda" if torch.cuda.is_available() else "cpu"


def on_device(struct):
    values = {field.name: getattr(struct, field.name) for field in fields(struct)}
    return replace(struct, **{name: value.to(DEVICE) for name, value in values.items()})


def by_torch(struct):
    with backends.use_backend("torch"):
        return struct.marginals()[1]._potentials()


@pytest.fixture
def verdicts(monkeypatch):
    monkeypatch.setattr(backends, "_verdicts", {})
    with backends.use_backend("triton"):
        yield backends._verdicts


class OnTriton:
    """The shared contract. Viterbi has no kernel, and gradcheck would add only time."""

    test_best_equals_enumeration = test_gradcheck = None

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


class TestBracketingITG(OnTriton, test_grammars.TestBracketingITG):
    pass


class TestThreeSymbolITG(OnTriton, test_grammars.TestThreeSymbolITG):
    # The interpreter is slow, and these add nothing to the bracketing grammar's.
    test_marginals_work_in_inference_mode = test_impossible_parts_get_no_weight = None
    test_top_k_equals_enumeration = test_samples_follow_enumeration = None
    test_a_pair_without_a_structure_leaves_the_others_alone = None
    test_links_that_no_derivation_has_are_impossible = None


@pytest.mark.parametrize("size", [16, 70, 130])
def test_wider_chains_equal_torch_or_are_left_to_it(verdicts, size):
    chain = on_device(test_chain.random_chain([5, 3], [size, size - 7]))
    assert_close(chain.marginals()[1]._potentials(), by_torch(chain))
    assert list(verdicts.values()) == [True] * (size < 128)


@pytest.mark.parametrize("fault", ["raises", "differs"])
def test_a_faulty_kernel_gives_way_with_one_warning(verdicts, monkeypatch, caplog, fault):
    real = backends._kernel("cuda", "chain.forward_backward")

    def faulty(*arrays):
        if fault == "raises":
            raise RuntimeError("no driver")
        log_total, counts = real(*arrays)
        return log_total, [count * 1.1 for count in counts]

    monkeypatch.setattr(backends, "_kernel", lambda *_: faulty)
    chain = on_device(test_chain.random_chain())
    for _ in range(2):
        assert_close(chain.marginals()[1]._potentials(), by_torch(chain))
    assert caplog.text.count("gives way to torch") == 1


COMPILE = """
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource
from synalign.kernels.cuda.chain import chain_kernel
from synalign.kernels.cuda.itg import itg_kernel

builds = [(chain_kernel, "*fp32", {"block": block}, block // 16) for block in (32, 128)] + [
    (itg_kernel, "*fp64", {"symbols": symbols, "downward": downward, "block": 32}, 4)
    for symbols, downward in ((1, True), (3, False))
]
for kernel, floats, constants, warps in builds:
    types = dict.fromkeys(["length", "states", "rows", "columns", "words"], "i32")
    types |= dict.fromkeys(["steps", "source_lengths", "target_lengths"], "*i64")
    types |= dict.fromkeys(constants, "constexpr")
    signature = {name: types.get(name, floats) for name in kernel.arg_names}
    source = ASTSource(kernel, signature, constants)
    for capability in (80, 90):
        built = triton.compile(source, GPUTarget("cuda", capability, 32), {"num_warps": warps})
        print(built.asm["cubin"][1:4].decode(), f".target sm_{capability}" in built.asm["ptx"])
"""


def test_the_kernels_compile_for_sm_80_and_sm_90(tmp_path):
    environment = os.environ | {"TRITON_INTERPRET": "0", "TRITON_CACHE_DIR": str(tmp_path)}
    output = subprocess.check_output([sys.executable, "-c", COMPILE], env=environment, cwd=ROOT)
    assert output.decode().splitlines() == ["ELF True"] * 8
