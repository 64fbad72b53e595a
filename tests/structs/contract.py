"""The tests that every struct passes on every back end, against a list of all its structures."""

from itertools import chain

import pytest
import torch
from torch.nn.utils.rnn import pad_sequence
from torch.testing import assert_close


@pytest.mark.usefixtures("backend")
class StructContract:
    def random(self, dtype=torch.float64):
        """Return a small batch of mixed lengths, with noise in its padding."""
        raise NotImplementedError

    def structures(self, struct, pair):
        """Yield each structure of one pair: its result, and its (potential, index) parts."""
        raise NotImplementedError

    def best(self, struct):
        """Return each pair's best structure, in the form that `structures` gives."""
        raise NotImplementedError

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
            for pair, found in enumerate(self.best(struct)):
                results, scores = self.scored(struct, pair)
                winners = [
                    r for r, s in zip(results, scores, strict=True) if s > scores.max() - 1e-9
                ]
                assert found in winners

    def test_gradcheck(self):
        struct = self.random()
        leaves = [value.requires_grad_() for value in struct._potentials()]
        assert torch.autograd.gradcheck(
            lambda *values: struct._with(list(values)).log_partition(), leaves, fast_mode=True
        )

    def test_marginals_work_in_inference_mode(self):
        struct = self.random()
        expected = struct.marginals()[1]._potentials()
        with torch.inference_mode():
            copy = struct._with([value + 0 for value in struct._potentials()])
            assert_close(copy.marginals()[1]._potentials(), expected)
