import math
from dataclasses import replace
from itertools import pairwise, product

import pytest
import torch
from torch.testing import assert_close

from synalign import SynalignError
from synalign.kernels.backend import use_backend
from synalign.structs.chain import Chain
from synalign.structs.choices import NULL, Choices
from tests.structs.contract import StructContract

STEPS, POSITIONS = [4, 1, 3, 2], [3, 2, 1, 3]


def random_chain(steps=STEPS, positions=POSITIONS, dtype=torch.float64):
    batch, length, size = len(steps), max(steps), max(positions)
    shapes = [(length, size), (length,), (size,), (size, size), (size,)]
    potentials = [2 * torch.randn(batch, *shape, dtype=dtype) for shape in shapes]
    return Chain(*potentials, torch.tensor(steps), torch.tensor(positions))


class TestChoices(StructContract):
    def random(self, dtype=torch.float64):
        chain = random_chain(dtype=dtype)
        return Choices(chain.emission, chain.null, chain.steps, chain.positions)

    def structures(self, struct, pair):
        for path in product(range(NULL, struct.positions[pair]), repeat=int(struct.steps[pair])):
            yield (
                list(path),
                [("null", t) if i == NULL else ("emission", (t, i)) for t, i in enumerate(path)],
            )

    def results(self, struct, paths):
        return [path[:steps].tolist() for path, steps in zip(paths, struct.steps, strict=True)]

    def written(self, struct, results):
        width = struct.null.shape[1]
        return torch.tensor([path + [NULL] * (width - len(path)) for path in results])


class TestChain(TestChoices):
    def random(self, dtype=torch.float64):
        return random_chain(dtype=dtype)

    def structures(self, struct, pair):
        for path, parts in super().structures(struct, pair):
            if visited := [i for i in path if i != NULL]:
                parts += [("start", visited[0]), ("stop", visited[-1])]
                parts += [("transition", move) for move in pairwise(visited)]
            yield path, parts

    def test_long_pairs_do_not_underflow(self):
        size = 1024
        ends, moves = (
            torch.full((1, size), -math.log(size)),
            torch.full((1, size, size), -math.log(size)),
        )
        lengths = torch.tensor([size])
        emission, null = torch.full((1, size, size), -200.0), torch.full((1, size), -200.0)
        log_partition, counts = Chain(
            emission, null, ends, moves, ends * 0, lengths, lengths
        ).marginals()
        assert log_partition.item() == pytest.approx(size * (math.log(2) - 200), rel=1e-5)
        assert_close(counts.null, torch.full((1, size), 0.5), atol=1e-3, rtol=0)


@pytest.mark.parametrize("size", [15, 16, 17, 32, 47])
def test_back_ends_agree_around_vector_boundaries(size):
    chain = random_chain([20, 7, 33], [size, size - 1, 5])
    for struct in (chain, Choices(chain.emission, chain.null, chain.steps, chain.positions)):
        fused, path = struct.marginals(), struct.best()
        with use_backend("torch"):
            assert_close(fused[0], struct.marginals()[0])
            assert_close(fused[1]._potentials(), struct.marginals()[1]._potentials())
            assert_close(path, struct.best())


def test_torch_struct_gives_the_same_partition_entropy_and_k_best(backend):
    chain = random_chain([9], [7])
    crf = chain.as_torch_struct()
    assert_close(chain.log_partition(), crf.partition)
    assert_close(chain.entropy(), crf.entropy)
    assert_close(chain.top_k(6)[1] + chain.log_partition(), crf.kmax(6))


def test_a_long_pair_has_samples_and_a_k_best_list():
    chain = random_chain([300], [300])
    paths, log_probs = chain.top_k(3)
    assert paths[0].equal(chain.best())
    assert_close(chain.log_prob(paths), log_probs)
    # The mean surprise of samples is the entropy.
    surprise = -chain.log_prob(chain.sample(200)).mean()
    assert surprise.item() == pytest.approx(chain.entropy().item(), rel=0.01)


def test_half_precision_potentials_are_summed_in_single(backend):
    chain = random_chain(dtype=torch.float32)
    half = replace(chain, emission=chain.emission.bfloat16())
    with torch.autocast("cpu", torch.bfloat16):
        found = half.log_partition()
    assert_close(found, replace(chain, emission=half.emission.float()).log_partition())


def test_one_tensor_may_serve_as_two_potentials_in_a_second_derivative(backend):
    chain = random_chain()
    assert torch.autograd.gradgradcheck(
        lambda ends: replace(chain, start=ends, stop=ends).log_partition(),
        chain.start.requires_grad_(),
        fast_mode=True,
    )


def test_torch_func_follows_the_partition(backend):
    chain = random_chain()
    gradient = torch.func.grad(lambda one: replace(chain, emission=one).log_partition().sum())
    assert_close(gradient(chain.emission), chain.marginals()[1].emission)


def test_bad_arguments_are_refused():
    chain = random_chain()
    for call, message in (
        (lambda: chain.top_k(0), "k must be"),
        (lambda: chain.log_prob(chain.best()[1:]), "expected paths"),
        (lambda: chain.kl_divergence(random_chain(steps=[4, 4, 4, 4])), "differ only"),
    ):
        with pytest.raises(SynalignError, match=message):
            call()
    assert (chain.log_prob(torch.full((4, 4), 3)) == -torch.inf).all()
