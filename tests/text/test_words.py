"""Cutting raw text, and folding words, in many scripts."""

import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st
from icu4py.breakers import WordBreaker

from synalign import Aligner
from synalign.text.folding import fold
from synalign.text.tokens import Tokens, is_unspaced, split_raw_text

WORDS = [
    "м'ясо", "під’їзд", "сям'я", "П'ЯТЬ", "intel·ligent", "o'qituvchi", "Qo‘qon", "tog'a",
    "Farg'ona", "ng'ambo", "ta'lim", "O'Neill", 'עו"ד', "צ'יפס", "סנדוויץ'", "ארה״ב", "ինչպե՞ս",
    "ᠬᠠᠳᠠ\u180eᠠ", "Wort\u2060teil", "٣٫١٤", "١٬٢٥٠٬٠٠٠", "و٢٬٥٠٠", "۷٫۲۵", "१२,३४,५६७.८", "๑,๕๐๐",
    "12'500", "２，５００", "3⁄4",
]  # fmt: skip


@pytest.mark.parametrize("word", WORDS)
def test_a_word_stays_whole_as_it_does_in_icu(word):
    line = f"({word}), {word}."
    assert split_raw_text(line) == ["(", word, ")", ",", word, "."]
    assert split_raw_text(line) == [one for one in WordBreaker(line, "") if one != " "]


@pytest.mark.parametrize(
    "tokens",
    [
        "l ' hiver", "qu ’ elle", "D ' ABORD", "nell ' acqua", "d ' Écosse", "απ ' το", "isn ' t",
        "we ' ll", "king ' s", "Ankara ' ya", "' слово '", "' בית '", "U . K .", "a _ b", "a : b",
        "2001 ， 45 人", "3 ; 4", "ꆈ ꌠ", "ฉัน ชอบ กิน ข้าว 2 จาน", "ใช้ Linux ได้", "ខ្ញុំ ទៅ ផ្សារ",
        "https://shop.test 에서", "주소는 www.shop.test 입니다", "http://shop.test/cart 를",
        "문의는 help@shop.test 로", "shop . test 에서", "ที่ www.shop.test/a ได้", "و www.shop.test",
        "www.shop.test ' te", "www.shop.test : ssä", "www.shop.test - en", "www.shop.test を",
        "https://магазин.рф/корзина", "https://shop.test/wiki/부산", "http://my-host:80/a?b=c .",
        "https://shop.test/wiki/5월_축제", "ftp://me:word@shop.test/", "почта@магазин.рф",
    ],
)  # fmt: skip
def test_where_text_without_spaces_is_cut(tokens):
    assert split_raw_text(tokens.replace(" ", "")) == tokens.split()


@given(st.text(st.sampled_from("aL1٢٫'’·.,\"/@ שяก่ខ가京ｰཀ་\u0301"), max_size=20))
def test_tokens_are_the_text_less_its_spaces(text):
    tokens = Tokens.within(text, split_raw_text(text))
    assert "".join(tokens.forms).replace(" ", "") == text.replace(" ", "")


@pytest.mark.parametrize(
    "line",
    ["ཁོ་ཚོ་ཁྲོམ་ལ་ཕྱིན་སོང་།", "ꦲꦏꦸꦩꦔꦤ꧀ꦱꦼꦒꦒꦺꦴꦫꦺꦁ", "ꉢꌠꆈꌠꉙꄜꐛꇁꀋꉬ", "ᨠᩣᩴᨾᩮᩬᩥᨦᩃ᩶ᩣ᩠ᨶᨶᩣ", "ᦂᦱᧄᦺᦑᦟᦹᧉᦵᦙᦲᧂ"],
)
def test_every_script_without_spaces_draws_the_warning(line, caplog):
    Aligner.train([("they went out", line)])
    assert "no spaces" in caplog.text


def test_scripts_with_spaces_are_not_unspaced():
    assert not any(map(is_unspaced, "aя·한ㅋاहதአ😀—"))


@pytest.mark.parametrize(
    "forms",
    [
        ("iyi", "İyi", "İYİ", "I\u0307yi"),
        ("м'ясо", "М’ясо", "мʼясо"),
        ("strasse", "Stra\u00adße", "\u200eSTRASSE"),
        ("ΐδιος", unicodedata.normalize("NFD", "ΐδιος").upper()),
    ],
)
def test_spellings_of_one_word_fold_alike(forms):
    assert len(set(map(fold, forms))) == 1


def test_folding_keeps_other_words_apart_and_none_empty():
    assert fold("kır") != fold("kir")
    assert fold("\u200b\u200b") == "\u200b\u200b"
    assert fold("İyi", lowercase=False) == "İyi"


def test_a_capital_i_is_dotless_where_the_corpus_says_so():
    pairs = [("light", "ışık"), ("Light", "Işık"), ("I", "ben"), ("field dirt", "kır kir")] * 2
    aligner = Aligner.train(pairs)
    source, target = aligner._pipeline.indexer.words
    assert ("i" in source.index, set(target.index)) == (True, {"ışık", "ben", "kır", "kir"})
    small, capitals = aligner.align([("light", "ışık"), ("light", "IŞIK")])
    assert small.score == capitals.score
