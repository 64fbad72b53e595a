"""What an encoder is given to read."""

import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from synalign.text.pieces import PieceModel
from synalign.text.plain_writing import plainly_written
from tests.corpora import ROOT, sample_pairs


@pytest.mark.parametrize(
    ("tokens", "text", "forms"),
    [
        ("a light@@ house .", "a lighthouse .", "a light house ."),
        ("a light ##house", "a lighthouse", "a light house"),
        ("a light￭ house ￭.", "a lighthouse.", "a light house ."),
        ("<2fi> ▁a ▁light house ▁ 42 .", "<2fi> a lighthouse 42.", "<2fi> a light house 4 42 ."),
        ("l&apos; &#91; R&amp;D &#x5d; caf&eacute;", "l' [ R&D ] café", "l' [ R&D ] café"),
        ("it &ap@@ os@@ ;s", "it 's", "it ' ' 's"),
        ("-LRB- up @-@ hill -rrb-", "( up - hill )", "( up - hill )"),
        ("\x02\ufeffone t\xadwo\u200f", "one two", "one two"),
        (unicodedata.normalize("NFD", "물 Việt"), "물 Việt", "물 Việt"),
        ("cafe@@ \u0301s", "cafés", "café és"),
        ("ذَهَبَ الطَّالِ@@ بُ", "ذهب الطالب", "ذهب الطال ب"),
        ("جمـــيل", "جميل", "جميل"),
        ("הַכֶּ֣לֶב רָץ", "הכלב רץ", "הכלב רץ"),
        ("« GROßE STRAßE » 5 m", "« Große straße » 5 m", "« Große straße » 5 m"),
        ("GO TO www.shop.test FOR IT", "Go to www.shop.test for it", "Go to www.shop.test for it"),
        ("KAPIYI İTİNİZ", "Kapıyı itiniz", "Kapıyı itiniz"),
        ("Ο ΔΡΟΜΟΣ", "Ο δρομος", "Ο δρομος"),
        ("ང་ འགྲོ", "ང་འགྲོ", "ང་ འགྲོ"),
    ],
)
def test_what_tools_and_styles_did_is_undone(tokens, text, forms):
    writing = plainly_written(tokens.split(" "))
    assert (writing.text, writing.forms) == (text, forms.split())


@pytest.mark.parametrize(
    "line",
    [
        "NATO and the EU met", "USA", "the C ## language", "## Heading", "@@ -1 +1 @@", "a ▁ b",
        "AT&T &notes; &", "شكرًا جزيلًا على هذه المساعدة", "می\u200cروم", "👩\u200d🚀 ❤\ufe0f",
        "NHK와 BBC는 방송국이다", "بـ 5",
    ],
)  # fmt: skip
def test_ordinary_text_stays_as_it_is(line):
    writing = plainly_written(line.split(" "))
    assert (writing.text, writing.forms) == (line, line.split(" "))


def test_the_ready_made_aligner_reads_its_training_words_as_they_are():
    for file in (ROOT / "models/multilingual/pairs").glob("*.txt"):
        for line in file.read_text("utf-8").splitlines():
            for side in line.split(" ||| "):
                words = [word.partition("|")[0] for word in side.split()]
                assert plainly_written(words).forms == words


def test_sentencepiece_is_undone():
    lines = [side for pair in sample_pairs(100) for side in pair]
    model = PieceModel.train(lines, 70)
    assert [plainly_written(model.pieces(line)).text for line in lines] == lines


PARTS = [
    "a",
    "BC",
    "İ",
    "@@",
    "##",
    "▁",
    "￭",
    "&",
    "lt;",
    "\x07",
    "\u0301",
    "بَ",
    "京",
    " ",
    "\u1100",
]


@given(st.lists(st.lists(st.sampled_from(PARTS), max_size=4).map("".join)), st.booleans())
def test_every_token_has_a_span_and_they_are_in_order(tokens, spaced):
    text, spans = plainly_written(tokens, spaced)
    assert len(spans) == len(tokens)
    assert all(0 <= start <= end <= len(text) for start, end in spans)
    assert all(list(edges) == sorted(edges) for edges in zip(*spans, strict=True))
