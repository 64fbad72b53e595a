import math
import re
from itertools import pairwise, permutations
from pathlib import Path

import pytest
from torch.testing import assert_close

from synalign import Aligner
from synalign.analysis.biparse import biparse
from synalign.data.corpus import Corpus
from synalign.kernels.backend import use_backend
from synalign.text.trees.reshape import reshape
from tests.corpora import (
    BRACKETING,
    brackets,
    conllu,
    e_step,
    iterate,
    sample_corpus,
    sample_pairs,
    tree,
    untrained,
)

RECIPES = ["saers_wu_sbitg", "zhang_gildea_itg", "zhang_gildea_tree_to_string"]


def short_corpus(count, source="conllu", target=None):
    corpus = sample_corpus(200, source, target)
    return Corpus.of(
        [corpus.pair(index) for index in range(200) if corpus.lengths[index].max() < 8][:count]
    )


@pytest.mark.parametrize(
    ("recipe", "trees"),
    [*((name, ("conllu", None)) for name in RECIPES), (RECIPES[2], (None, "ptb"))],
)
def test_exact_em_never_lowers_the_likelihood(recipe, trees):
    pipeline, data = untrained(short_corpus(40, *trees), None, f"experiment={recipe}")
    # The first lexicon need not be a distribution.
    log_likelihoods = iterate(pipeline.cascade.model, data, 7)[1:]
    assert all(after > before for before, after in pairwise(log_likelihoods))


@pytest.mark.parametrize(
    "choice", [*(f"experiment={name}" for name in RECIPES), "model=sbitg", "model=tree_to_string"]
)
def test_a_batch_equals_its_pairs_and_the_back_ends_agree(choice):
    pipeline, data = untrained(short_corpus(5), None, choice)
    model = pipeline.cascade.model
    iterate(model, data)
    results = []
    for backend, plan in (
        ("auto", [data.usable]),
        ("auto", data.usable[:, None]),
        ("torch", [data.usable]),
    ):
        with use_backend(backend):
            total = e_step(model, map(data.batch, plan))
            links = model.viterbi(data.batch(data.usable)).forward
        results.append([total, links, *(component.counts for component in model.components())])
    for result in results[1:]:
        assert_close(result, results[0], atol=1e-4, rtol=1e-4)


def test_saers_and_wu_stop_when_the_gain_falls():
    model = untrained([("a", "b")], None, "experiment=saers_wu_sbitg")[0].cascade.model
    assert not model.is_trained([-9, -8, -6])
    assert model.is_trained([-9, -8, -6, -5])


def test_exact_mode_refuses_a_long_pair_before_training(cli):
    Path("text").write_text("a ||| b\n" + "a " * 300 + "|||" + " b" * 300 + "\n")
    status, out, err = cli("align", "-i", "text", "experiment=saers_wu_sbitg")
    assert (status, out) == (1, "")
    assert "line 2: too long for the exact chart" in err
    assert "log-likelihood" not in err


@pytest.mark.parametrize("model", ["sbitg", "tree_to_string"])
def test_long_pairs_get_the_guides_links_and_are_counted(caplog, model):
    pairs = sample_pairs()
    trees = [None] * len(pairs)
    aligner = Aligner.train(
        pairs, model, source_trees=trees, overrides=[f"model.stages.{model}.max_length=15"]
    )
    long = [pair for pair in pairs if max(len(side.split()) for side in pair) > 15]
    # The grammar of blocks takes its guide's first pass.
    without = [f"model.stages.{model}=null", *["decode.fertility=0"] * (model == "sbitg")]
    guide = Aligner.train(pairs, model, source_trees=trees, overrides=without)
    found, expected = (
        [result.links for result in one.align(long, source_trees=trees[: len(long)])]
        for one in (aligner, guide)
    )
    assert found == expected
    assert f"the stage before ({len(long)})" in caplog.text


@pytest.mark.parametrize("choice", [BRACKETING, ["experiment=saers_wu_sbitg"]])
def test_a_chart_out_of_range_spoils_no_count(choice, backend):
    pipeline, data = untrained([("a b c", "x y z"), ("a", "x")], "sbitg", *choice)
    model = pipeline.cascade.model
    # The two binary rules of the first pair bring its weight down among the denormal numbers.
    model.productions.log_probs[0, :2] = -361
    assert math.isfinite(e_step(model, [data.batch(data.usable)]))
    counts = [value for one in model.components() for value in one.counts.values()]
    assert all(value.isfinite().all() for value in counts)
    assert model.productions.counts["outcomes"].sum() > 0.99


def test_a_beam_that_fails_is_widened(monkeypatch):
    pipeline, data = untrained(
        sample_corpus(60), "tree_to_string", "model.stages.tree_to_string.beam=1"
    )
    iterate(pipeline.cascade.model.guide, data, 4)
    widened = pipeline.cascade.model.posteriors(data.batch(data.usable)).fell_back.sum()
    monkeypatch.setattr(pipeline.cascade.model, "widenings", ())
    assert widened < pipeline.cascade.model.posteriors(data.batch(data.usable)).fell_back.sum()


def test_biparses_are_written_and_their_inversions_counted(cli):
    Path("text").write_text(
        "".join(
            f"{a} ||| {b}\n"
            for a, b in [("he sees the blue house .", "il voit la maison bleue ."), *sample_pairs()]
        ),
        "utf-8",
    )
    result = cli("align", "-i", "text", "--model", "sbitg", "--also", "biparse", "parses")
    text = Path("parses").read_text("utf-8")
    assert (
        text.splitlines()[0]
        == "[ [ [ [ he/il sees/voit ] the/la ] < blue/bleue house/maison > ] ./. ]"
    )
    share = 100 * text.count("<") / (text.count("<") + text.count("["))
    assert f"{share:.1f}% of the binary productions" in result.err


def test_a_biparse_yields_both_sentences_or_is_none():
    def target_of(tokens):
        token = next(tokens)
        if token not in "[<":
            return [token.split("/")[1]]
        left, right, _ = target_of(tokens), target_of(tokens), next(tokens)
        return left + right if token == "[" else right + left

    for order in permutations([1, 2, 4, 5]):
        parse = biparse(list("abcdef"), list("tuvwxyz"), zip([1, 2, 3, 5], order, strict=True))
        assert (parse is None) == (order in [(2, 5, 1, 4), (4, 1, 5, 2)])
        if parse:
            assert "".join(re.findall(r"([a-f])/", parse.text)) == "abcdef"
            assert "".join(target_of(iter(parse.text.split()))).replace("ε", "") == "tuvwxyz"
    assert str(biparse(["a/b"], ["<"], [(0, 0)])) == r"a\/b/\<"


def test_reshaping():
    low = tree("(S (NP (N a)) (VP (V b) (NP (N c) (. .))))")
    assert brackets(reshape(low, None, True)) == "(S (NP (N a)) (VP (V b) (NP (N c))) (. .))"
    wide = tree(conllu([3, 3, 0, 3, 3], ["a", "b", "HEAD", "c", "."]))
    assert brackets(reshape(wide, 3, True)) == "(TP (T a) (TP (T b) (TP (T HEAD) (T c))) (T .))"
