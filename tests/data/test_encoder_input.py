"""Text reaches every kind of encoder as a person would write it, and in windows that suit it."""

import json
import unicodedata
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from synalign import Aligner
from synalign.modules.encoder import Encoder
from tests.corpora import ROOT
from tests.encoders import FAMILIES, POSITIONS, build
from tests.text.test_plain_writing import PARTS

CLEAN = "He sees the house", "Il a vu l' été"
STYLES = [
    str.upper,
    lambda line: unicodedata.normalize("NFD", line),
    lambda line: line.replace("'", "&apos;"),
    lambda line: "\x01\u200e" + line.replace("ou", "o\xadu"),
]


@pytest.fixture(scope="module", params=FAMILIES)
def cutter(request, tmp_path_factory):
    return Encoder(build(tmp_path_factory.mktemp("encoder"), request.param)).cutter


@pytest.mark.parametrize("marked", ["the hou@@ se", "the hou ##se", "▁ the ▁hou se"])
def test_subwords_are_read_as_their_words(cutter, marked):
    whole, cut = cutter.cut([["the", "house"], marked.split()])
    assert cut.ids == whole.ids
    of_subwords = cut.pieces[cut.words >= len(marked.split()) - 2]
    assert set(of_subwords) == set(whole.pieces[whole.words == 1])


@given(st.lists(st.lists(st.sampled_from(PARTS), max_size=4).map("".join), min_size=1))
def test_every_token_has_a_piece(cutter, tokens):
    words = cutter.cut([tokens])[0].words.tolist()
    assert words == sorted(words)
    assert set(words) == set(range(len(tokens)))


def test_a_tuned_aligner_judges_every_style_alike():
    folder = ROOT / "models"
    aligner = Aligner.pretrained(
        folder / "sample-v3-tuned.ckpt", base=folder / "sample-v2-encoder", precision="float32"
    )
    pairs = [tuple(map(style, CLEAN)) for style in STYLES]
    clean, *others = aligner.align([CLEAN, *pairs])
    for pair, result in zip(pairs, others, strict=True):
        assert_close(result.posteriors, clean.posteriors, atol=1e-4, rtol=0)
        assert result.target == pair[1].split(" ")


def test_windows_have_the_length_that_the_encoder_was_trained_on(tmp_path):
    folder = Path(build(tmp_path))

    def longest_window():
        return max(len(one.ids) for one in Encoder(str(folder)).cutter.windows([9] * 99))

    assert longest_window() == POSITIONS
    saved = json.loads((folder / "tokenizer.json").read_text("utf-8"))
    saved["truncation"] = {"max_length": 24, "strategy": "LongestFirst", "stride": 0}
    (folder / "tokenizer.json").write_text(json.dumps(saved))
    assert longest_window() == 24
    for limit, expected in (("20", 20), ("999", 24), ("null", 24), ("", 24)):
        (folder / "sentence_bert_config.json").write_text(f'{{"max_seq_length": {limit}}}')
        assert longest_window() == expected
