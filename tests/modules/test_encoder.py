import json
import sys
from pathlib import Path

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from synalign import Aligner, SynalignError
from synalign.modules.encoder import Encoder, SentenceVectors
from synalign.modules.similarity import Similarity, link_moments
from tests.corpora import sample_pairs
from tests.encoders import FAMILIES, POSITIONS, build, transformers

ODD_WORDS = [
    "he",
    "\u200b",
    "☃",
    "</s>",
    "10\xa0000",
    "\ud800",
    "京都",
    "の",
    "x" * 300,
    "",
    "sees",
]


@pytest.fixture(scope="module", params=FAMILIES)
def folder(request, tmp_path_factory):
    return build(tmp_path_factory.mktemp("encoder"), request.param)


@pytest.fixture(scope="module")
def encoder(folder):
    return Encoder(folder, precision="float32")


def test_vectors_equal_those_of_the_whole_network_at_that_layer(folder, encoder):
    words = ["He", "sees", "the", "yellowish", "house"]
    network = transformers.AutoModel.from_pretrained(folder)
    pieces = transformers.AutoTokenizer.from_pretrained(folder)(
        " ".join(words), return_tensors="pt"
    )
    expected = network(**pieces, output_hidden_states=True).hidden_states[2][0]
    kept = [
        n
        for n, piece in enumerate(pieces.tokens())
        if pieces.word_ids()[n] is not None and piece not in "▁Ġ"
    ]
    [found, _] = encoder([words, ["another", "sentence"]])
    assert_close(found.vectors, expected[kept], atol=1e-5, rtol=0)
    assert found.words.tolist() == [pieces.word_ids()[n] for n in kept]
    assert len(encoder.network.encoder.layer) == encoder.layer == 2
    assert not encoder([["he", *words[1:]]])[0].vectors[0].allclose(found.vectors[0])


def test_every_word_has_a_piece_and_none_is_special(encoder):
    [pieces] = encoder.cutter.cut([ODD_WORDS])
    assert set(pieces.words.tolist()) == set(range(len(ODD_WORDS)))
    assert 2 not in pieces.ids


@given(st.integers(1, 200))
def test_windows_fit_overlap_and_keep_each_piece_once(encoder, length):
    ids = list(range(10, 10 + length))
    windows = encoder.cutter.windows(ids)
    assert [piece for window in windows for piece in window.ids[window.kept]] == ids
    assert max(len(window.ids) for window in windows) == min(length + 2, POSITIONS)
    assert all(window.kept.start > POSITIONS // 5 for window in windows[1:])


def test_odd_words_and_long_sentences_get_links(folder):
    long = [word for pair in sample_pairs(12) for word in pair[0].split()]
    mixed = [word for both in zip(ODD_WORDS, long, strict=False) for word in both]
    odd, copied = Aligner.pretrained(folder).align([(mixed, mixed), (long, long)])
    assert len(long) > 3 * POSITIONS
    assert {(n, n) for n in range(len(mixed))} <= set(odd.links)
    assert copied.links == [(n, n) for n in range(len(long))]


@pytest.mark.parametrize("precision", ["float32", "bfloat16"])
def test_a_pair_does_not_depend_on_the_others(folder, precision):
    aligner, pairs = Aligner.pretrained(folder, precision=precision), sample_pairs(20)
    for pair, result in zip(pairs, aligner.align(pairs), strict=True):
        [alone] = aligner.align([pair])
        assert alone.links == result.links
        assert_close(alone.posteriors, result.posteriors, atol=1e-3, rtol=0)


def test_similarity_by_its_definition():
    source = SentenceVectors(torch.randn(5, 8), torch.tensor([0, 0, 1, 2, 2]), 3)
    target = SentenceVectors(torch.randn(4, 8), torch.tensor([0, 1, 1, 1]), 2)
    found, cosine = Similarity()(source, target), torch.nn.CosineSimilarity(-1)

    def pieces(side, word):
        count = len(side.vectors)
        centered = side.vectors - side.vectors.sum(0) / (count + 1 / count)
        return (centered / centered.norm(dim=1, keepdim=True))[side.words == word]

    for i, j in torch.cartesian_prod(torch.arange(3), torch.arange(2)):
        left, right = pieces(source, i), pieces(target, j)
        best, means = cosine(left[:, None], right).max(), cosine(left.mean(0), right.mean(0))
        assert_close(found[i, j], 0.7 * best + 0.3 * means)


def test_the_maps_undo_a_rotation_between_the_languages():
    rotation, words = torch.linalg.qr(torch.randn(8, 8))[0], torch.arange(10)
    pairs = [
        (SentenceVectors(one, words, 10), SentenceVectors(one @ rotation, words, 10))
        for one in torch.randn(1001, 10, 8)
    ]
    fitted = Similarity().fit(link_moments(pairs[1:], [torch.eye(10)] * 1000))
    assert fitted(*pairs[0]).diagonal().min() > 0.6 > Similarity()(*pairs[0]).diagonal().mean()


def test_encoders_that_cannot_be_loaded(tmp_path, monkeypatch):
    folder = Path(build(tmp_path / "encoder"))
    config = json.loads((folder / "config.json").read_text())

    def refused(message, name=folder, **options):
        with pytest.raises(SynalignError, match=message):
            Aligner.pretrained(name, **options)

    refused("no such folder", tmp_path / "missing")
    refused("cannot load the encoder", tmp_path)
    refused("has 3 layers", layer=4)
    refused("bad setting encoder.layer", layer=0)
    (folder / "config.json").write_text(json.dumps(config | {"num_hidden_layers": 12}))
    refused("weights lack")
    (folder / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    own = {"model_type": "mine", "auto_map": {"AutoConfig": "mine.A", "AutoModel": "mine.B"}}
    (folder / "config.json").write_text(json.dumps(config | own))
    refused("never runs")
    assert not (tmp_path / "ran").exists()
    monkeypatch.setitem(sys.modules, "transformers", None)
    refused(r"synalign\[neural\]")
