from itertools import product

import pytest
import torch
from torch.testing import assert_close

from synalign.decode.fertility import fertility_scores
from tests.corpora import sample_pairs


@pytest.mark.parametrize("shape", [(1, 1), (3, 19), (18, 4)])
def test_scores_equal_their_definition(backend, shape):
    forward, reverse = torch.rand(2, 2, *shape) ** 4
    source, target = (torch.randn(2, size) for size in shape)
    expected = torch.empty_like(forward)
    for pair, i, j in product(range(2), *map(range, shape)):
        in_row = sum(forward[pair, i, k] for k in range(shape[1]) if abs(k - j) > 1)
        in_column = sum(reverse[pair, k, j] for k in range(shape[0]) if abs(k - i) > 1)
        doubt = 1 - min(forward[pair, i, j], reverse[pair, i, j])
        against = doubt * (min(in_row, 1) + min(in_column, 1))
        expected[pair, i, j] = source[pair, i] + target[pair, j] - against
    assert_close(fertility_scores(forward, reverse, source, target, 0.5), expected / 2)


def test_the_second_pass_is_the_model_with_those_link_scores(hmm):
    model, batch = hmm.model, hmm.batch(sample_pairs(20))
    first, second = model.with_fertility(batch, 1.0)
    scores = fertility_scores(first.forward, first.reverse, *model.lexicon.fertilities(batch), 1.0)
    assert_close(first, model.posteriors(batch))
    assert_close(second.mean(), model.posteriors(batch.with_link_scores(scores)).mean())
    assert not torch.allclose(second.mean(), first.mean(), atol=1e-3)
    assert_close(second.log_likelihood, first.log_likelihood)
