"""The parts of a tuned encoder: its network, its low-rank updates, and 8-bit arithmetic."""

from copy import deepcopy
from itertools import product

import pytest
import torch
from torch import nn
from torch.testing import assert_close

from synalign.data.corpus import Corpus
from synalign.data.word_shapes import likenesses
from synalign.modules.encoder import Encoder
from synalign.modules.int8 import Int8Linear, has_fast_int8
from synalign.modules.link_network import Judgement, _in_order
from synalign.modules.low_rank import add_updates, load_updates
from synalign.modules.tuned_evidence import TunedEvidence
from synalign.text.bitext import as_pairs
from tests.corpora import sample_pairs
from tests.encoders import FAMILIES, build
from tests.modules.test_encoder import ODD_WORDS

needs_int8 = pytest.mark.skipif(not has_fast_int8(torch.device("cpu")), reason="needs AVX2")


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("is_training", [False, True])
def test_a_pair_is_judged_alike_in_any_batch_and_either_order(family, is_training, tmp_path):
    evidence = TunedEvidence(Encoder(build(tmp_path, family), precision="float32"))
    long = [word for pair in sample_pairs(6) for word in pair[0].split()]
    pairs = [*sample_pairs(4), (["a"], ["un"]), ([word or "x" for word in ODD_WORDS], long)]
    corpus, swapped = (Corpus.of(as_pairs(one)) for one in (pairs, [pair[::-1] for pair in pairs]))
    evidence.train(is_training)
    together = evidence.judge(corpus, range(len(pairs)))
    for number, (height, width) in enumerate(corpus.lengths):
        alone, turned = (evidence.judge(one, [number]) for one in (corpus, swapped))
        for part in (0, 1):
            assert_close(together[part][number, :height, :width], alone[part][0], atol=1e-3, rtol=0)
            if not is_training:
                assert_close(turned[part].mT, alone[part], atol=1e-3, rtol=0)


def test_the_networks_hmm_by_enumeration():
    odds, lengths = torch.randn(1, 4, 4).double(), torch.tensor([3])
    places, expected, total = torch.arange(3), torch.zeros(3, 3).double(), 0
    for path in product([None, 0, 1, 2], repeat=3):
        weight, last = 1, None
        for step, place in ((step, place) for step, place in enumerate(path) if place is not None):
            moves = (
                (1 + places) ** -1.5 if last is None else (1 + (places - last - 1).abs()) ** -0.9
            )
            weight, last = weight * moves[place] / moves.sum() * odds[0, step, place].exp(), place
        total += weight
        for step, place in ((step, place) for step, place in enumerate(path) if place is not None):
            expected[step, place] += weight
    found = _in_order(odds.float(), lengths, lengths)[0, :3, :3]
    assert_close(found, (expected / total).float(), atol=1e-5, rtol=0)


def test_the_loss_is_least_at_the_gold_frequencies():
    """A cell is sure in half of the pairs and only possible in a quarter."""
    odds, nothing = torch.zeros(2, requires_grad=True), torch.zeros(4, 1, 2)
    sure, possible = (torch.arange(4).view(4, 1, 1) < count for count in (2, 3))
    optimizer = torch.optim.SGD([odds], lr=1)
    for _ in range(100):
        judged = Judgement(*(one.expand(4, 1, 1) for one in odds), nothing, nothing)
        optimizer.zero_grad()
        judged.loss(sure, possible, torch.ones_like(sure)).sum().backward()
        optimizer.step()
    assert odds.sigmoid().tolist() == pytest.approx([3 / 4, 2 / 3], abs=1e-3)


def test_likenesses_by_their_definition():
    [[(dice, overlap, equal)]] = likenesses(["Nation"], ["nasional"])
    # Of ^n na at ti io on n$ and ^n na as si io on al l$, four are in both.
    assert (dice, overlap, equal) == pytest.approx((8 / 15, 4 / 7, 0))


def test_a_merged_update_gives_what_its_factors_gave():
    plain, vectors = nn.Sequential(nn.Linear(5, 7), nn.Tanh(), nn.Linear(7, 3)), torch.randn(4, 5)
    learning, before = deepcopy(plain), plain(vectors)
    assert add_updates(learning, [learning[2]]) == ["2"]
    assert_close(learning(vectors), before)
    learning[2].up.data.normal_()
    load_updates(plain, {f"2.{name}": getattr(learning[2], name).data for name in ("down", "up")})
    assert_close(plain(vectors), learning(vectors))
    assert not plain(vectors).allclose(before)


@needs_int8
@torch.no_grad()
def test_int8_survives_a_huge_feature_and_keeps_rows_apart():
    linear, vectors = nn.Linear(64, 32), torch.randn(300, 64)
    vectors[:, 0] = 100 + 10 * vectors[:, 0]
    rounded, exact = Int8Linear(linear, vectors[:100]), linear(vectors)
    assert 0 < (rounded(vectors) - exact).std() < 0.03 * exact.std(0).mean()
    assert_close(deepcopy(rounded)(vectors[7:8]), rounded(vectors)[7:8], atol=1e-5, rtol=0)


@needs_int8
def test_an_encoder_in_int8_can_go_back_to_learning(tmp_path):
    folder, sentence = build(tmp_path), [sample_pairs(1)[0][0].split()]
    exact, rounded = (Encoder(folder, precision=one) for one in ("float32", "int8"))
    [expected], [found] = exact(sentence), rounded(sentence)
    assert 0 < (found.vectors - expected.vectors).abs().max() < 0.05
    for parameter in rounded.thaw(1):
        parameter.requires_grad_()
    assert_close(rounded(sentence)[0].vectors, expected.vectors)


def test_running_the_blocks_again_gives_the_same_gradients(tmp_path, monkeypatch):
    evidence, corpus = TunedEvidence(Encoder(build(tmp_path))), Corpus.of(as_pairs(sample_pairs(2)))
    parameters, gradients = list(evidence.network.requires_grad_().parameters()), []
    for cells in (0, 10**9):
        monkeypatch.setattr("synalign.modules.link_network._CELLS_KEPT", cells)
        gradients.append(torch.autograd.grad(evidence.judge(corpus, [0]).link.sum(), parameters))
    assert_close(*gradients)
