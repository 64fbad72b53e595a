"""`Chain.as_torch_struct` against enumeration, and what `synalign.structs` exports."""

import subprocess
import sys
from dataclasses import replace
from itertools import pairwise, product

import pytest
import torch
from torch.testing import assert_close
from torch_struct import LinearChainCRF

from synalign.structs.choices import NULL
from tests.corpora import ROOT
from tests.structs.test_chain import random_chain

pytestmark = pytest.mark.filterwarnings("error")


def with_impossible_parts():
    chain = random_chain()
    chain.emission[0, 1, :2] = chain.null[0, 2] = chain.null[1] = chain.start[:2, 0] = -torch.inf
    chain.transition[:, 1, 2] = chain.stop[3, 1] = chain.emission[2, 0] = -torch.inf
    return chain


def with_nan_as_padding():
    chain = random_chain([3, 1], [1, 2])
    chain.emission[0, :, 1] = chain.emission[1, 1:] = chain.null[1, 1:] = torch.nan
    chain.start[0, 1] = chain.stop[0, 1] = torch.nan
    chain.transition[0, 1] = chain.transition[0, :, 1] = torch.nan
    return chain


CHAINS = {
    "unequal lengths": random_chain,
    "one step": lambda: random_chain([1, 1], [3, 1]),
    "one position": lambda: random_chain([3], [1]),
    "an empty side": lambda: random_chain([0, 2, 3], [2, 0, 2]),
    "no pair fills the batch": lambda: random_chain([5, 2, 3], [4, 2, 3]).rows(slice(1, 3)),
    "impossible parts": with_impossible_parts,
    "NaN as padding": with_nan_as_padding,
}


@pytest.fixture(params=CHAINS)
def chain(request):
    return CHAINS[request.param]()


def enumerated(chain, pair):
    """Return the score of each possible path, which is padded with nulls."""
    emission, null, start, transition, stop = (value[pair] for value in chain._potentials())
    scores = {}
    for path in product(range(NULL, chain.positions[pair]), repeat=int(chain.steps[pair])):
        parts = [null[t] if i == NULL else emission[t, i] for t, i in enumerate(path)]
        if visited := [i for i in path if i != NULL]:
            parts += [start[visited[0]], stop[visited[-1]]]
            parts += [transition[move] for move in pairwise(visited)]
        if (score := sum(parts, null.new_zeros(()))) > -torch.inf:
            scores[path + (NULL,) * (len(null) - len(path))] = score
    return scores


def all_scores(chain):
    pairs = range(len(chain.steps))
    return [torch.stack(list(enumerated(chain, pair).values())) for pair in pairs]


def states_of(path, size):
    states, null_state = [2 * size], 2 * size
    for position in path:
        null_state = null_state if position == NULL else size + position
        states.append(null_state if position == NULL else position)
    return states


def paths_of(crf, event, size):
    states, _ = crf.from_event(event)
    return list(map(tuple, states.where(states < size, NULL)[:, 1:].tolist()))


def test_every_path_has_its_probability(chain):
    size = chain.emission.shape[2]
    for pair in range(len(chain.steps)):
        scores, crf = enumerated(chain, pair), chain.rows(slice(pair, pair + 1)).as_torch_struct()
        events = crf.to_event(torch.tensor([states_of(one, size) for one in scores]), 2 * size + 1)
        expected = torch.stack(list(scores.values())).log_softmax(0)
        assert_close(crf.log_prob(events[:, None])[:, 0], expected)


def test_a_batch_has_the_partition_entropy_and_count_of_enumeration(chain):
    crf, scores = chain.as_torch_struct(), all_scores(chain)
    assert isinstance(crf, LinearChainCRF)
    assert_close(crf.partition, torch.stack([one.logsumexp(0) for one in scores]))
    entropies = [-(one.softmax(0) * one.log_softmax(0)).sum() for one in scores]
    assert_close(crf.entropy, torch.stack(entropies))
    assert crf.count.tolist() == list(map(len, scores))


def test_gradients_and_link_marginals_equal_enumeration(chain):
    leaves = [value.requires_grad_() for value in chain._potentials()]
    total = sum(one.logsumexp(0) for one in all_scores(chain))
    expected = torch.autograd.grad(total, leaves, materialize_grads=True)
    crf = chain.as_torch_struct()
    assert_close(crf.marginals.sum(-1)[:, :, : chain.emission.shape[2]], expected[0])
    assert_close(torch.autograd.grad(crf.partition.sum(), leaves), expected)


def test_the_best_states_and_samples_map_to_paths(chain):
    crf, size = chain.as_torch_struct(), chain.emission.shape[2]
    scores = [enumerated(chain, pair) for pair in range(len(chain.steps))]
    assert paths_of(crf, crf.argmax, size) == [max(one, key=one.get) for one in scores]
    for event in crf.sample([10]):
        paths = paths_of(crf, event, size)
        assert all(path in one for path, one in zip(paths, scores, strict=True))


def test_the_divergence_of_two_chains_is_kept():
    first, second = random_chain(), random_chain()
    found = first.as_torch_struct().kl(second.as_torch_struct())
    assert_close(found, first.kl_divergence(second))


def test_a_pair_without_a_path_passes_no_gradient_and_leaves_the_others_alone():
    chain = random_chain()
    chain.emission[0, 1] = chain.null[0, 1] = -torch.inf
    leaves = [value.requires_grad_() for value in chain._potentials()]
    partition = chain.as_torch_struct().partition
    assert partition[0] < -9e4
    assert_close(partition[1:], chain.log_partition()[1:])
    assert_close(torch.autograd.grad(partition.sum(), leaves), chain.marginals()[1]._potentials())


def test_half_precision_potentials_become_single():
    chain = random_chain(dtype=torch.float16)
    assert_close(chain.as_torch_struct().partition, chain.log_partition())
    mixed = replace(chain, null=chain.null.double())
    assert mixed.as_torch_struct().partition.dtype == torch.float64


def test_the_package_exports_its_structs_without_loading_torch_struct():
    script = (
        "import sys; from synalign.structs import ITG, Chain, Choices, TreeToString;"
        "assert not {'torch_struct', 'numba', 'synalign.models'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
