import math
from collections import Counter
from itertools import pairwise, product

import pytest
import torch
from torch.testing import assert_close

from synalign.kernels.backend import use_backend
from synalign.structs.chain import Chain
from synalign.structs.chain_distribution import ChainDistribution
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

    def best(self, struct):
        return [
            path[:steps].tolist() for path, steps in zip(struct.best(), struct.steps, strict=True)
        ]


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

    def test_a_pair_without_a_path_leaves_the_others_alone(self):
        chain = self.random()
        expected = chain.log_partition()
        chain.emission[0, 1], chain.null[0, 1] = -torch.inf, -torch.inf
        assert chain.log_partition()[0] == -torch.inf
        assert_close(chain.log_partition()[1:], expected[1:])


@pytest.mark.parametrize("size", [15, 16, 17, 32, 47])
def test_back_ends_agree_around_vector_boundaries(size):
    chain = random_chain([20, 7, 33], [size, size - 1, 5])
    for struct in (chain, Choices(chain.emission, chain.null, chain.steps, chain.positions)):
        fused, path = struct.marginals(), struct.best()
        with use_backend("torch"):
            assert_close(fused[0], struct.marginals()[0])
            assert_close(fused[1]._potentials(), struct.marginals()[1]._potentials())
            assert_close(path, struct.best())


def test_torch_struct_gives_the_same_partition_and_best_path(backend):
    chain = random_chain([9], [7])
    distribution = ChainDistribution(chain)
    assert distribution.log_partition() == pytest.approx(chain.log_partition().item())
    assert distribution.k_best(1)[0][0] == chain.best()[0].tolist()


class TestDistribution:
    @pytest.fixture(autouse=True)
    def _enumerate(self):
        self.chain = random_chain([3], [2])
        self.paths, scores = TestChain().scored(self.chain, 0)
        self.log_probs = scores.log_softmax(0)
        self.distribution = ChainDistribution(self.chain)

    def test_k_best(self):
        top = self.log_probs.topk(5)
        paths, log_probs = zip(*self.distribution.k_best(5), strict=True)
        assert list(paths) == [self.paths[index] for index in top.indices]
        assert log_probs == pytest.approx(top.values.tolist())

    def test_k_best_stops_when_the_paths_run_out(self):
        found = ChainDistribution(random_chain([1], [2])).k_best(8)
        assert sorted(path for path, _ in found) == [[NULL], [0], [1]]

    def test_entropy(self):
        expected = -(self.log_probs.exp() * self.log_probs).sum().item()
        assert self.distribution.entropy() == pytest.approx(expected)

    def test_samples(self):
        drawn = Counter(map(tuple, self.distribution.sample(1500)))
        shares = torch.tensor(
            [drawn[tuple(path)] / 1500 for path in self.paths], dtype=torch.float64
        )
        assert_close(shares, self.log_probs.exp(), atol=0.04, rtol=0)
