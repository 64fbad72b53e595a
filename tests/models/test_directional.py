import math
from collections import Counter, defaultdict
from itertools import pairwise

import pytest
import torch
from nltk.translate import AlignedSent, IBMModel1
from torch.testing import assert_close

from synalign.kernels.backend import use_backend
from synalign.modules.distances import Distances, Support
from tests.corpora import e_step, iterate, sample_pairs, untrained

PLAIN = ["lexicon=published", "model.stages.ibm1.diagonal=0"]


def forward_table(pipeline):
    lexicon = pipeline.cascade.lexicon
    source, target = (vocabulary.words for vocabulary in pipeline.indexer.words)
    rows = zip(*lexicon.entry_words(), lexicon.log_probs[:, 0].exp().tolist(), strict=True)
    return {(source[s], target[t]): p for s, t, p in rows}


def test_model_1_equals_nltk(backend):
    # NLTK miscounts a word that comes twice in a sentence.
    pairs = [[list(dict.fromkeys(side.split())) for side in pair] for pair in sample_pairs(30)]
    classic = ["model.stages.ibm1.joint=false", "model.stages.ibm1.null_probability=by_length"]
    pipeline, data = untrained(pairs, "ibm1", *PLAIN, *classic)
    iterate(pipeline.cascade.model, data, 3)
    theirs = IBMModel1(
        [AlignedSent(target, source) for source, target in pairs], 3
    ).translation_table
    for (source, target), probability in forward_table(pipeline).items():
        assert probability == pytest.approx(theirs[target][source], abs=1e-6)


def test_agreement_counts_the_product_of_the_posteriors(backend):
    pairs = sample_pairs(20)
    pipeline, data = untrained(pairs, "hmm", *PLAIN)
    model = pipeline.cascade.model
    iterate(model, data)
    _, forward, reverse, _ = model.posteriors(data.batch(data.usable))
    counts, totals = defaultdict(float), Counter()
    for row, (source, target) in enumerate(pairs):
        for i, s in enumerate(source.split()):
            for j, t in enumerate(target.split()):
                agreed = (forward[row, i, j] * reverse[row, i, j]).item()
                counts[s, t] += agreed
                totals[s] += agreed
    iterate(model, data)
    expected = {(s, t): count / totals[s] for (s, t), count in counts.items()}
    assert forward_table(pipeline) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("null", ["by_length", 0.2])
@pytest.mark.parametrize("name", ["ibm1", "hmm"])
def test_likelihood_never_falls_under_independent_em(backend, name, null):
    stage = f"model.stages.{name}"
    overrides = [f"{stage}.joint=false", f"{stage}.null_probability={null}"]
    overrides += [f"{stage}.pooling=0"] * (name == "hmm")
    pipeline, data = untrained(sample_pairs(60), name, *PLAIN, *overrides)
    log_likelihoods = iterate(pipeline.cascade.model, data, 15)
    assert all(after > before - 1e-6 for before, after in pairwise(log_likelihoods))
    assert log_likelihoods[-1] > log_likelihoods[0] + 100


@pytest.mark.parametrize(("null", "probability"), [("by_length", 1 / 3), (0.2, 0.2)])
def test_hmm_likelihood_of_one_word_by_hand(backend, null, probability):
    recipe = [
        "experiment=denero_klein_hmm",
        "model.stages.hmm.start_decay=0",
        f"model.stages.hmm.null_probability={null}",
    ]
    pipeline, data = untrained([("a b c", "x")], None, *recipe)
    # Each of 3 positions has start and stop 1/3. The word is one of two, with the unknown one.
    expected = (probability + (1 - probability) * 3 / 9) / 2
    assert pipeline.cascade.model(data.batch(data.usable))[0, 0].item() == pytest.approx(
        math.log(expected)
    )


@pytest.mark.parametrize("name", ["ibm1", "hmm"])
def test_a_batch_equals_its_pairs_and_the_back_ends_agree(name):
    pipeline, data = untrained(sample_pairs(12), name)
    model = pipeline.cascade.model
    iterate(model, data, 2)
    results = []
    for backend in ("auto", "torch"):
        for plan in ([data.usable], data.usable[:, None]):
            with use_backend(backend):
                total = e_step(model, map(data.batch, plan))
            results.append([total, *(component.counts for component in model.components())])
    for result in results[1:]:
        assert_close(result, results[0])


def test_distances_sum_to_one_over_their_support(backend):
    distances = Distances(torch.randn(5))
    support = Support(
        torch.zeros(1, 3).long(), torch.tensor([[0, 3, 1]]), torch.tensor([[6, 4, 0]]), 6
    )
    weights = distances.log_weights[0].exp()
    first = weights[[2, 3, 4, 4, 4, 4]] * torch.tensor([1, 1, 1, 4 / 9, 4 / 16, 4 / 25])
    second = weights[[0, 0, 1, 2, 0, 0]] * torch.tensor([4 / 9, 1, 1, 1, 0, 0])
    expected = torch.stack([first / first.sum(), second / second.sum(), torch.zeros(6)])
    assert_close(distances(support)[0].exp(), expected)


def test_the_exact_m_step_recovers_the_weights_behind_the_choices(backend):
    truth, learner = Distances(torch.randn(7)), Distances(torch.zeros(7))
    support = Support(torch.zeros(1, 4).long(), torch.arange(4)[None], torch.full((1, 4), 4), 4)
    for _ in range(200):
        learner.reset_counts()
        for update in learner.expect(support, truth(support).exp()):
            update()
        learner.maximize()
    assert_close(learner(support), truth(support), atol=1e-3, rtol=0)
