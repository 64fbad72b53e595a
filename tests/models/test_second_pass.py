"""What the trees and the grammars add to the HMM's second pass."""

from copy import deepcopy
from functools import cache
from itertools import product

import pytest
import torch
from msgspec.structs import replace
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.testing import assert_close

from synalign import Aligner, gold_loss
from synalign.models.hmm import HMM
from tests.corpora import BRACKETING, iterate, sample_corpus, sample_pairs, sample_trees, untrained

GUIDED = ["sbitg", "bracketing", "tree_to_string", "dependency_phrase"]


@cache
def trained(name):
    model, overrides = ("sbitg", BRACKETING) if name == "bracketing" else (name, [])
    return Aligner.train(sample_pairs(60), model, overrides=overrides, **sample_trees(60))


def model_and_batch(name, monkeypatch, **settings):
    model = trained(name).model
    monkeypatch.setattr(model, "settings", replace(model.settings, **settings))
    return model, trained(name).batch(sample_pairs(8), **sample_trees(8))


def test_all_the_evidence_of_the_syntactic_hmm_by_enumeration():
    trees = ["(S (NP (D the) (N cat)) (V sleeps))", "(S (NP (D the) (A big) (N dog)) (V eats))"]
    pairs = [("the cat sleeps", "le chat dort"), ("the big dog eats", "le chien mange")]
    aligner = Aligner.train(pairs, "syntactic_hmm", source_trees=trees)
    model, batch = aligner.model, aligner.batch(pairs, source_trees=trees)
    model.affinity.log_ratios.normal_()
    chain, jumps = model.structs(batch)[0], model.jumps[0](batch.source)
    start, moves, stop = (
        0.6 * walk[0] + 0.5 * jump[0]
        for walk, jump in zip((chain.start, chain.transition, chain.stop), jumps, strict=True)
    )
    moves = moves[:3, :3].log_softmax(1)
    links = chain.emission[0].T + 1.5 * model.affinity(batch)[0]
    expected, total, best = torch.zeros(4, 3), 0, (-torch.inf, [])
    for path in product([None, 0, 1, 2], repeat=3):
        score = sum(chain.null[0, j] if i is None else links[i, j] for j, i in enumerate(path))
        if visited := [i for i in path if i is not None]:
            score += start[visited[0]] + moves[visited[:-1], visited[1:]].sum() + stop[visited[-1]]
        total += score.exp()
        for j, i in enumerate(path):
            if i is not None:
                expected[i, j] += score.exp()
        best = max(best, (score.item(), [-1 if i is None else i for i in path]))
    for found in (model.posteriors(batch), *model.with_fertility(batch, 0.0)):
        assert_close(found.forward[0], expected / total, atol=1e-5, rtol=1e-3)
    links = sorted((i, j) for j, i in enumerate(best[1]) if i >= 0)
    assert list(map(tuple, model.viterbi(batch).forward[0].nonzero().tolist())) == links
    assert aligner.k_best(pairs[0], 1, source_tree=trees[0])[0][0] == links


def test_without_its_weights_the_syntactic_hmm_has_the_second_pass_of_any_hmm():
    off = [f"model.stages.syntactic_hmm.{name}_weight=0" for name in ("jump", "tag")]
    aligner = Aligner.train(sample_pairs(20), "syntactic_hmm", overrides=off, **sample_trees(20))
    model, batch = aligner.model, aligner.batch(sample_pairs(8), **sample_trees(8))
    assert_close(model.with_fertility(batch, 1.0), HMM.with_fertility(model, batch, 1.0))
    assert not any("affinity" in name for name in model.state_dict())


def test_training_the_walk_leaves_the_jumps_alone_and_learns_the_tags():
    pipeline, data = untrained(sample_corpus(60), "syntactic_hmm")
    hmm, model = pipeline.cascade["hmm"], pipeline.cascade.model
    iterate(hmm, data, 3)
    before = [table.clone() for table in hmm.distortions.parameters()]
    iterate(model, data)
    assert_close([*hmm.distortions.parameters()], before, atol=0, rtol=0)
    source, target = (labels.index for labels in pipeline.indexer.labels)
    nouns = model.affinity.log_ratios[0].view(128, 128)[source["NOUN"]]
    assert nouns[target["NOUN"]] > 0 > nouns[target["VERB"]]


@pytest.mark.parametrize("name", GUIDED[:2])
def test_a_guide_gets_the_difference_that_the_grammar_makes(name, monkeypatch):
    model, batch = model_and_batch(name, monkeypatch, guide_share=0.0, feedback=0.0)
    own = model.posteriors(batch)
    assert not own.fell_back.any()
    informed = batch.with_link_scores(3 * (own.forward - model.guide.advice(batch).mean()))
    model.settings = replace(model.settings, guide_share=0.75, feedback=3.0)
    found = model.posteriors(batch), *model.with_fertility(batch, 1.0)
    expected = model.guide.posteriors(informed), *model.guide.with_fertility(informed, 1.0)
    for one, guides in zip(found, expected, strict=True):
        assert_close(one.reverse, 0.25 * own.reverse + 0.75 * guides.reverse)
        assert_close(one.log_likelihood, own.log_likelihood)


@pytest.mark.parametrize("name", GUIDED)
def test_both_passes_keep_to_link_scores_and_leave_the_padding_empty(name, monkeypatch):
    model, batch = model_and_batch(name, monkeypatch)
    assert_close(model.with_fertility(batch, 1.0)[0], model.posteriors(batch))
    scores = torch.zeros(batch.mask.shape)
    scores[:, 0, 0], scores[:, 1, 2] = -torch.inf, torch.inf
    for links in model.with_fertility(batch.with_link_scores(scores), 1.0)[1][1:3]:
        assert not links[:, 0, 0].any()
        assert (links[:, 1, 2] > 0.99).all()
        assert not links[~batch.mask].any()


@pytest.mark.parametrize("name", ["syntactic_hmm", "sbitg"])
def test_the_second_pass_stays_on_the_device(name):
    corpus = sample_corpus(60)
    short = [corpus.pair(index) for index in range(60) if corpus.lengths[index].max() < 6]
    pipeline, data = untrained(type(corpus).of(short[:2]), name)
    model, batch = pipeline.cascade.to("meta").model, data.batch(data.usable).to("meta")
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():
        assert model.with_fertility(batch, 1.0)[1].forward.device.type == "meta"


@pytest.mark.parametrize("name", ["syntactic_hmm", "tree_to_string", "dependency_phrase"])
@pytest.mark.parametrize("decoding", [{"fertility": 0}, {"combine": "hard_union"}])
def test_the_tags_count_whatever_the_decoder(name, decoding):
    aligner = deepcopy(trained(name))
    aligner.set_decoding(**decoding)
    [before] = aligner.align(sample_pairs(1), **sample_trees(1))
    aligner._pipeline.cascade["syntactic_hmm"].affinity.log_ratios.normal_(0, 5)
    [after] = aligner.align(sample_pairs(1), **sample_trees(1))
    assert (after.posteriors - before.posteriors).abs().max() > 0.1


@pytest.mark.parametrize(
    ("name", "options"),
    [("sbitg", {}), ("bracketing", {"island_free": "source"}), ("tree_to_string", {})],
)
def test_a_pair_over_max_length_changes_no_other_pair(name, options, monkeypatch):
    model, batch = model_and_batch(name, monkeypatch, **options)
    longest = torch.maximum(batch.source.lengths, batch.target.lengths)
    limit = int(longest.median())
    assert longest.max() > limit
    model.settings = replace(model.settings, max_length=limit)
    monkeypatch.setattr(model, "length_limit", limit)

    def results(batch):
        gold = [[(0, 0), (1, 2)]] * len(batch.indices)
        grids = model.posteriors(batch).mean(), model.viterbi(batch).forward
        return model(batch), gold_loss(model, batch, gold), *grids

    together = results(batch)
    trees = sample_trees(8)
    for n, pair in enumerate(sample_pairs(8)):
        alone = trained(name).batch([pair], **{side: [own[n]] for side, own in trees.items()})
        for one, rows in zip(results(alone), together, strict=True):
            cut = rows[n][tuple(map(slice, one.shape[1:]))]
            assert_close(cut, one[0], atol=2e-3, rtol=1e-3)
