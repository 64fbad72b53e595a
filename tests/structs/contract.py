"""The tests that every struct passes on every back end, against a list of all its structures."""

import math
from collections import Counter
from itertools import chain

import pytest
import torch
from torch.nn.utils.rnn import pad_sequence
from torch.testing import assert_close


def key(result):
    return frozenset(result) if isinstance(result, set) else tuple(result)


@pytest.mark.usefixtures("backend")
class StructContract:
    def random(self, dtype=torch.float64):
        """Return a small batch of mixed lengths, with noise in its padding."""
        raise NotImplementedError

    def structures(self, struct, pair):
        """Yield each structure of one pair: its result, and its (potential, index) parts."""
        raise NotImplementedError

    def results(self, struct, found):
        """Turn one structure for each pair into the form that `structures` gives."""
        raise NotImplementedError

    def written(self, struct, results):
        """Turn a result for each pair into what `best` returns."""
        raise NotImplementedError

    def distributions(self, struct):
        """Return each pair's results, and their log-probabilities."""
        scored = (self.scored(struct, pair) for pair in range(len(struct._potentials()[0])))
        return [(results, scores.log_softmax(0)) for results, scores in scored]

    def scored(self, struct, pair):
        results, structures = zip(*self.structures(struct, pair), strict=True)
        places = {part: place for place, part in enumerate(set(chain.from_iterable(structures)), 1)}
        values = [getattr(struct, name)[pair][index] for name, index in places]
        rows = [torch.tensor([places[part] for part in parts]) for parts in structures]
        table = torch.stack([values[0].new_zeros(()), *values])
        return results, table[pad_sequence(rows, batch_first=True)].sum(1)

    def enumerated(self, struct):
        leaves = [value.double().clone().requires_grad_() for value in struct._potentials()]
        pairs = range(len(leaves[0]))
        totals = torch.stack(
            [self.scored(struct._with(leaves), pair)[1].logsumexp(0) for pair in pairs]
        )
        return totals.detach(), torch.autograd.grad(totals.sum(), leaves, materialize_grads=True)

    def check(self, struct, tolerance):
        totals, counts = self.enumerated(struct)
        log_partition, marginals = struct.marginals()
        options = {"atol": tolerance, "rtol": tolerance, "check_dtype": False}
        assert_close(log_partition, totals, **options)
        assert_close(struct.log_partition(), totals, **options)
        assert_close(marginals._potentials(), list(counts), **options)
        assert_close(struct.link_marginals(), (totals, counts[0]), **options)

    @pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float64, 1e-9), (torch.float32, 1e-4)])
    def test_partition_and_marginals_equal_enumeration(self, dtype, tolerance):
        self.check(self.random(dtype), tolerance)

    def test_impossible_parts_get_no_weight(self):
        struct = self.random()
        first, *rest = struct._potentials()
        self.check(
            struct._with([first.masked_fill(torch.rand_like(first) < 0.4, -torch.inf), *rest]), 1e-9
        )

    def test_best_equals_enumeration(self):
        for _ in range(3):
            struct = self.random()
            for pair, found in enumerate(self.results(struct, struct.best())):
                results, scores = self.scored(struct, pair)
                winners = [
                    r for r, s in zip(results, scores, strict=True) if s > scores.max() - 1e-9
                ]
                assert found in winners

    def test_top_k_equals_enumeration(self):
        struct, k = self.random(), 12
        found, log_probs = struct.top_k(k)
        for pair, (results, expected) in enumerate(self.distributions(struct)):
            top = expected.topk(min(k, len(results))).values
            assert_close(log_probs[: len(top), pair], top)
            assert (log_probs[len(top) :, pair] == -torch.inf).all()
            for rank, log_prob in enumerate(top):
                tied = [results[n] for n in (expected - log_prob).abs().lt(1e-9).nonzero()]
                assert self.results(struct, found[rank])[pair] in tied
        real = log_probs.isfinite()
        assert_close(struct.log_prob(found)[real], log_probs[real])

    def test_samples_follow_enumeration(self):
        struct, count = self.random(), 2000
        drawn = struct.sample(count)
        log_probs, by_draw = struct.log_prob(drawn), [self.results(struct, one) for one in drawn]
        for pair, (results, expected) in enumerate(self.distributions(struct)):
            shares = Counter()
            for result, log_prob in zip(results, expected.tolist(), strict=True):
                shares[key(result)] += math.exp(log_prob)
            seen = Counter(key(one[pair]) for one in by_draw)
            assert set(seen) <= set(shares)
            assert max(abs(seen[one] / count - shares[one]) for one in shares) < 0.04
            nearest = (log_probs[:, pair, None] - expected).abs().amin(1)
            assert nearest.max() < 1e-9
        assert_close(-log_probs.mean(0), struct.entropy(), atol=0.15, rtol=0)

    def test_the_probability_of_the_best_links_equals_enumeration(self):
        struct = self.random()
        best = self.results(struct, struct.best())
        expected = [
            log_probs[[result == wanted for result in results]].logsumexp(0)
            for wanted, (results, log_probs) in zip(best, self.distributions(struct), strict=True)
        ]
        assert_close(struct.log_prob(self.written(struct, best)), torch.stack(expected))

    def test_entropy_and_kl_divergence_equal_enumeration(self):
        struct = self.random()
        other = struct._with([torch.randn_like(value) for value in struct._potentials()])
        p, q = ([one for _, one in self.distributions(each)] for each in (struct, other))
        assert_close(struct.entropy(), torch.stack([-(a.exp() * a).sum() for a in p]))
        divergences = [(a.exp() * (a - b)).sum() for a, b in zip(p, q, strict=True)]
        assert_close(struct.kl_divergence(other), torch.stack(divergences))

    def test_a_pair_without_a_structure_leaves_the_others_alone(self):
        struct = self.random()
        expected = struct.log_partition()
        for value in struct._potentials():
            value[0] = -torch.inf
        leaves = [value.requires_grad_() for value in struct._potentials()]
        log_partition, counts = struct.marginals()
        assert log_partition[0] == struct.top_k(1)[1][0, 0] == -torch.inf
        assert struct.log_prob(struct.sample())[0, 0] == -torch.inf
        assert_close(log_partition[1:], expected[1:])
        assert not any(value[0].any() for value in counts._potentials())
        assert all(
            one.isfinite().all() for one in torch.autograd.grad(struct.entropy().sum(), leaves)
        )

    def test_gradcheck(self):
        struct = self.random()
        leaves = [value.requires_grad_() for value in struct._potentials()]
        drawn = struct.sample(2)

        def verbs(*values):
            one = struct._with(values)
            return one.log_partition(), one.link_marginals()[1], one.entropy(), one.log_prob(drawn)

        assert torch.autograd.gradcheck(verbs, leaves, fast_mode=True)

    def test_marginals_work_in_inference_mode(self):
        struct = self.random()
        expected = struct.marginals()[1]._potentials()
        with torch.inference_mode():
            copy = struct._with([value + 0 for value in struct._potentials()])
            assert_close(copy.marginals()[1]._potentials(), expected)
