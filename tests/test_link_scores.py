from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from synalign import Aligner, SynalignError
from tests.corpora import MODELS, SAMPLE_TEXT, SAMPLE_TREES, conllu, sample_pairs

PAIR = ("he sees the blue house .", "il voit la maison bleue .")
TREES = {
    f"{side}_trees": [conllu(heads, text.split())]
    for side, text, heads in zip(
        ("source", "target"), PAIR, ([2, 0, 5, 5, 2, 2], [2, 0, 4, 2, 4, 2]), strict=True
    )
}
DECODERS = [
    {"method": "posterior", "combine": "soft_union", "threshold": 0.0},
    {"method": "viterbi", "combine": "grow-diag-final"},
    {"method": "posterior", "combine": "soft_union", "threshold": 0.52},
]


@cache
def trained(name):
    return Aligner.train(sample_pairs(), name, **SAMPLE_TREES)


def scored(cells):
    scores = torch.zeros(6, 6)
    for cell, score in cells.items():
        scores[cell] = score
    return scores


@pytest.mark.parametrize("name", MODELS)
def test_scores_steer_forbid_and_force_links(name, backend):
    aligner = trained(name)

    def result(cells):
        return aligner.align([PAIR], link_scores=[scored(cells)], **TREES)[0]

    for decoder in DECODERS:
        aligner.set_decoding(**decoder)
        assert result({}).links == aligner.align([PAIR], **TREES)[0].links
        assert {(1, 1), (4, 3)} <= set(result({}).links)
        found = result({(1, 1): -torch.inf, (0, 5): torch.inf, (0, 4): torch.inf})
        assert {(0, 5), (0, 4)} <= set(found.links)
        assert (1, 1) not in found.links + found.forward.links + found.reverse.links
        assert (found.posteriors[1, 1], found.posteriors[0, 5]) == (0, 1)
    steered = result({(3, 3): 25.0, (4, 4): 25.0})
    for links in (steered.links, steered.forward.links, steered.reverse.links):
        assert {(3, 3), (4, 4)} <= set(links)
        assert (4, 3) not in links


@pytest.mark.parametrize("name", MODELS)
def test_scores_that_leave_no_alignment_are_reported(name, caplog):
    nothing = torch.full((6, 6), -torch.inf)
    trees = {side: one * 2 for side, one in TREES.items()}
    fine, blocked = trained(name).align([PAIR] * 2, link_scores=[None, nothing], **trees)
    assert fine.links
    assert not blocked.links
    assert blocked.posteriors.sum() == 0
    assert "no alignment with a link: line 2" in caplog.text


def test_scores_follow_their_pairs_through_batching(hmm):
    pairs = [*sample_pairs(30), ("", "x")]
    scores = [
        5 * np.random.default_rng(0).normal(size=[len(s.split()) for s in one]) for one in pairs
    ]
    together = hmm.align(pairs, link_scores=scores)
    for pair, matrix, result in zip(pairs, scores, together, strict=True):
        assert_close(hmm.align([pair], link_scores=[matrix])[0].posteriors, result.posteriors)


def test_scores_over_words_reach_their_pieces():
    pieces = ["subwords.source=60", "subwords.target=60", "subwords.align=pieces"]
    aligner = Aligner.train(sample_pairs(), overrides=pieces)
    *_, forbidden, unlikely = aligner.align([PAIR])[0].links
    scores = scored({forbidden: -torch.inf, unlikely: -60.0, (0, 4): torch.inf})
    links = aligner.align([PAIR], link_scores=[scores])[0].links
    assert set(links) & {forbidden, unlikely, (0, 4)} == {(0, 4)}


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        ([torch.zeros(6, 5)], r"pair 1: .* shape \(6, 5\), for 6 source by 6 target"),
        ([scored({(0, 0): torch.nan})], "pair 1: .* NaN"),
        ([torch.zeros(6, 6).bool()], "log-weights"),
        (["high"], "no matrix"),
        ([], "0 items for 1 pairs"),
    ],
)
def test_bad_scores(hmm, scores, message):
    with pytest.raises(SynalignError, match=message):
        hmm.align([PAIR], link_scores=scores)


def test_a_batch_keeps_its_order_and_checks_its_scores(hmm):
    batch = hmm.batch([PAIR, ("a b", "x")])
    assert batch.mask.sum((1, 2)).tolist() == [36, 2]
    padded_with_nan = torch.zeros(2, 6, 6).masked_fill(~batch.mask, torch.nan)
    assert_close(hmm.model(batch.with_link_scores(padded_with_nan)), hmm.model(batch))
    for scores in (torch.zeros(6, 6), torch.full((2, 6, 6), torch.nan)):
        with pytest.raises(SynalignError, match="link scores"):
            batch.with_link_scores(scores)
    with pytest.raises(SynalignError, match="line 2: a pair has an empty side"):
        hmm.batch([PAIR, ("a", "")])


def test_forcing_and_forbidding_on_the_command_line(cli):
    plain = cli("align", *SAMPLE_TEXT, "--save", "model").out.splitlines()
    gone = plain[2].split()[0]
    Path("force").write_text("\n0-3 1-0\n")
    Path("forbid").write_text(f"\n\n{gone}\n")
    flags = [*SAMPLE_TEXT, "--force-links", "force", "--forbid-links", "forbid"]
    found = cli("align", *flags).out.splitlines()
    assert {"0-3", "1-0"} <= set(found[1].split()) - set(plain[1].split())
    assert gone not in found[2].split()
    assert found[3:] == plain[3:]
    for more in ([], ["--line-buffered"]):
        assert cli("align", *flags, "--checkpoint", "model", *more).out.splitlines() == found
    for text, message in (
        ("0-99\n", "forbid:1: link 0-99 is outside"),
        ("\n1-0\n", "forbid:2: link 1-0 is also forced"),
        ("\n" * 500 + "0-0\n", "forbid:501: links without a pair"),
    ):
        Path("forbid").write_text(text)
        for more in ([], ["--checkpoint", "model"]):
            assert message in cli("align", *flags, *more, "-o", "links").err
            assert not Path("links").exists()
