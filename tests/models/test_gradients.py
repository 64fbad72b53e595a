from functools import cache

import pytest
import torch
from torch.func import functional_call
from torch.testing import assert_close

from synalign import Aligner, SynalignError, gold_loss
from synalign.data.corpus import Corpus
from synalign.kernels.backend import use_backend
from synalign.modules.categorical import Categorical
from tests.corpora import (
    MODELS,
    SAMPLE_TREES,
    e_step,
    iterate,
    sample_corpus,
    sample_pairs,
    sample_trees,
    untrained,
)

EXACT = ["saers_wu_sbitg", "zhang_gildea_itg", "zhang_gildea_tree_to_string", "nakazawa_kurohashi"]
CHOICES = [*(f"model={name}" for name in MODELS), *(f"experiment={name}" for name in EXACT)]


@cache
def short_pairs():
    corpus = sample_corpus(200)
    return Corpus.of([corpus.pair(n) for n in range(200) if corpus.lengths[n].max() < 7][:12])


def trained(choice, *overrides):
    """Return a model in double precision after a little EM, and a batch of three pairs."""
    pipeline, data = untrained(short_pairs(), None, choice, *overrides)
    for stage in pipeline.cascade.stages.values():
        iterate(stage, data, 3 if stage.name == "dependency_phrase" else 1)
    return pipeline.cascade.model, data.batch(data.usable[:3])


def gradients(model, batch):
    model.zero_grad()
    scores = torch.zeros(batch.mask.shape, dtype=torch.float64, requires_grad=True)
    model(batch.with_link_scores(scores)).sum().backward()
    return {"scores": scores.grad} | {name: one.grad for name, one in model.named_parameters()}


@pytest.mark.parametrize("choice", CHOICES)
def test_gradients_reach_the_tables_and_are_the_same_on_every_back_end(choice):
    model, batch = trained(choice)
    frozen = model(batch)
    assert not frozen.requires_grad
    assert_close(model.requires_grad_()(batch), frozen)
    fused = gradients(model, batch)
    with use_backend("torch"):
        assert_close(gradients(model, batch), fused)
    assert all(one.isfinite().all() for one in fused.values() if one is not None)
    assert not fused["scores"][~batch.mask].any()
    assert fused["lexicon.log_probs"].any()
    assert all(one.grad is not None for part in model.components() for one in part.parameters())


@pytest.mark.parametrize("choice", CHOICES)
def test_gradcheck(choice):
    model, batch = trained(choice)
    names, tables = zip(*model.requires_grad_().named_parameters(), strict=True)

    def log_likelihood(scores, *values):
        given = dict(zip(names, values, strict=True))
        return functional_call(model, given, (batch.with_link_scores(scores),))

    scores = torch.randn(batch.mask.shape, dtype=torch.float64, requires_grad=True)
    inputs = [scores, *(table.detach().clone().requires_grad_() for table in tables)]
    assert torch.autograd.gradcheck(log_likelihood, inputs, fast_mode=True)


def less_expected(counts, log_probs):
    """The gradient of a softmax's log-likelihood."""
    return counts - counts.sum(-1, keepdim=True) * log_probs.softmax(-1)


@pytest.mark.parametrize("name", ["ibm1", "hmm", "syntactic_hmm"])
def test_the_gradient_agrees_with_the_counts_of_a_directional_model(name, backend):
    model, batch = trained(f"model={name}", "lexicon=published", f"model.stages.{name}.joint=false")
    e_step(model, [batch])
    found, lexicon = gradients(model.requires_grad_(), batch), model.lexicon
    for direction, given in enumerate(lexicon.entry_words()):
        counts = lexicon.counts["links"][:, direction]
        totals = counts.new_zeros(lexicon.sizes[direction]).index_add(0, given, counts)
        expected = counts - totals[given] * lexicon.log_probs[:, direction].exp()
        assert_close(found["lexicon.log_probs"][:, direction], expected, atol=1e-6, rtol=0)
    nulls = (one.split(lexicon.sizes) for one in (lexicon.counts["null"], lexicon.null))
    assert_close(found["lexicon.null"], torch.cat(list(map(less_expected, *nulls))))
    for part in model.components():
        if "distances" in part.counts:
            observed, predicted = part.counts["distances"]
            assert_close(part.log_weights.grad, observed - predicted)
    # The syntactic HMM's posteriors also have its tags, which are no part of the likelihood.
    forward, reverse = (struct.link_marginals()[1] for struct in model.structs(batch))
    assert_close(found["scores"], forward.mT + reverse)


@pytest.mark.parametrize("choice", ["model=syntactic_hmm", *CHOICES[len(MODELS) :]])
def test_the_gradient_agrees_with_the_counts_of_each_small_table(choice):
    model, batch = trained(choice)
    e_step(model, [batch])
    gradients(model.requires_grad_(), batch)
    tables = [part for part in model.components() if isinstance(part, Categorical)]
    assert any(part.log_probs.grad.abs().max() > 0.01 for part in tables)
    for part in tables:
        assert_close(part.log_probs.grad, less_expected(part.counts["outcomes"], part.log_probs))


@pytest.mark.parametrize("name", MODELS)
def test_ascent_raises_the_likelihood_and_the_moved_tables_save_and_load(name, tmp_path):
    pairs, trees = sample_pairs(), SAMPLE_TREES
    aligner = Aligner.train(pairs, name, **trees)
    model, batch = aligner.model.requires_grad_(), aligner.batch(pairs[:8], **sample_trees(8))
    optimizer, before = torch.optim.Adam(model.parameters(), 0.05), model(batch).sum().item()
    for _ in range(4):
        optimizer.zero_grad()
        (-model(batch).sum()).backward()
        optimizer.step()
    after = model(batch).detach()
    assert after.sum() > before + 1
    aligner.save(tmp_path / "model")
    loaded = Aligner.load(tmp_path / "model")
    assert not any(table.requires_grad for table in loaded.model.parameters())
    assert_close(loaded.model(batch), after, atol=1e-3, rtol=1e-4)
    assert_close(model.requires_grad_(False)(batch), after, atol=1e-3, rtol=1e-4)


def test_a_moved_lexicon_is_still_a_distribution(backend):
    aligner = Aligner.train(sample_pairs(40), "ibm1", overrides=["lexicon=published"])
    model, lexicon = aligner.model.requires_grad_(), aligner.model.lexicon
    with torch.no_grad():
        for table in model.parameters():
            table += 3 + torch.randn_like(table)
    batch = aligner.batch(
        [[[*one.words[1:], "never-seen-" * n] for n, one in enumerate(lexicon.vocabularies, 1)]]
    )
    fresh = Aligner.train(sample_pairs(40), "ibm1", overrides=["lexicon=published"]).model
    for one in (lexicon, fresh.lexicon):
        _, words, nulls = one(batch)
        for probabilities in (*words, *nulls):
            totals = probabilities.exp().sum(1)
            assert_close(totals, torch.ones_like(totals), atol=1e-4, rtol=0)
        fresh.load_state_dict(model.state_dict())


def test_the_links_of_a_search_refuse_a_gradient():
    model, batch = trained("model=dependency_phrase")
    with pytest.raises(SynalignError, match="no gradient"):
        model.requires_grad_().posteriors(batch).forward.square().sum().backward()


def test_gold_loss_by_enumeration(backend):
    model, batch = trained("model=hmm")
    sure, possible = torch.zeros((2, *batch.mask.shape), dtype=torch.bool)
    # Two sure links to one target word, a possible link beside a sure one, and one alone.
    sure[:, 0, 0] = sure[:, 1, 0] = sure[:, 2, 1] = possible[:, 2, 2] = True
    possible[:, 0, 1] = possible[:, 1, 3] = True
    expected = torch.zeros(3, dtype=torch.float64)
    for chain, flip in zip(model.structs(batch), (torch.Tensor.adjoint, torch.clone), strict=True):
        for pair in range(3):
            options = [
                row.nonzero()[:, 0].tolist() or [-1, *maybe.nonzero()[:, 0].tolist()]
                for row, maybe in zip(flip(sure)[pair], flip(possible)[pair], strict=True)
            ]
            paths = torch.cartesian_prod(*map(torch.tensor, options)).unsqueeze(1)
            expected[pair] -= chain.rows(slice(pair, pair + 1)).log_prob(paths).logsumexp(0)[0]
    assert_close(gold_loss(model, batch, sure, possible), expected)


@pytest.mark.parametrize("choice", CHOICES)
def test_gold_loss_pulls_the_links_toward_gold_that_is_out_of_reach(choice):
    model, batch = trained(choice)
    # No ITG has the order 1 3 0 2, and no model but the phrase aligner has the block.
    sure = torch.zeros_like(batch.mask)
    sure[:, [0, 1, 2, 3, 0, 1], [1, 3, 0, 2, 3, 1]] = True
    sure &= batch.mask
    scores = torch.zeros(sure.shape, dtype=torch.float64, requires_grad=True)
    optimizer, losses = torch.optim.SGD([scores], 2.0), []
    for _ in range(6):
        optimizer.zero_grad()
        losses.append(gold_loss(model, batch.with_link_scores(scores), sure))
        losses[-1].sum().backward()
        optimizer.step()
    assert all(((loss >= 0) & loss.isfinite()).all() for loss in losses)
    assert losses[-1].sum() < 0.8 * losses[0].sum()
    assert scores[sure].mean() > 0 > scores[batch.mask & ~sure].mean()


@pytest.mark.parametrize("name", ["hmm", "sbitg"])
def test_gold_loss_keeps_rising_with_the_score_of_a_wrong_link(name):
    model, batch = trained(f"model={name}")
    sure, losses = torch.eye(*batch.mask.shape[1:]).bool() & batch.mask, []
    for score in (50, 150, 300):
        scores = torch.zeros(sure.shape, dtype=torch.float64)
        scores[:, 0, 2] = score
        losses.append(gold_loss(model, batch.with_link_scores(scores), sure))
    assert (torch.stack(losses).diff(dim=0) > 150).all()


def test_gold_loss_gradcheck_and_bad_gold():
    model, batch = trained("model=hmm")
    sure = (torch.rand(batch.mask.shape) < 0.2) & batch.mask
    scores = torch.randn(sure.shape, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda one: gold_loss(model, batch.with_link_scores(one), sure), scores, fast_mode=True
    )
    as_lists = [list(map(tuple, one.nonzero().tolist())) for one in sure]
    with torch.inference_mode():
        assert_close(gold_loss(model, batch, as_lists), gold_loss(model, batch, sure))
    for bad in (sure[1:], sure.float(), [[(0, 99)], [], []], [[(-1, 0)], [], []]):
        with pytest.raises(SynalignError, match="gold"):
            gold_loss(model, batch, bad)
