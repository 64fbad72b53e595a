import io
import json
from pathlib import Path

import pytest
import sentencepiece
from hypothesis import given
from hypothesis import strategies as st

from synalign import Aligner, SynalignError
from synalign.text.pieces import PieceModel
from synalign.text.tokens import Tokens, split_raw_text
from tests.corpora import SAMPLE, SAMPLE_TEXT, sample_pairs, write_bitext

PARTS = [*"ab é\t▁ﬁ京😀\u200b\xa0¨\u0301.", "the ", "  "]
AWKWARD = st.lists(st.sampled_from(PARTS), max_size=12).map("".join)
OPTIONS = {
    "bytes": {"byte_fallback": True, "vocab_size": 330},
    "spaces": {"remove_extra_whitespaces": False, "vocab_size": 60},
    "phrases": {"split_by_whitespace": False, "vocab_size": 200},
}


@pytest.fixture(scope="module", params=OPTIONS)
def model_file(request, tmp_path_factory):
    content = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=(side for pair in sample_pairs() for side in pair),
        model_writer=content,
        minloglevel=2,
        **OPTIONS[request.param],
    )
    file = tmp_path_factory.mktemp("pieces") / f"{request.param}.model"
    file.write_bytes(content.getvalue())
    return file


@pytest.fixture(scope="module")
def over_pieces(hmm, model_file):
    hmm.save(model_file.with_suffix(".ckpt"))
    aligner = Aligner.load(model_file.with_suffix(".ckpt"))
    aligner.set_subwords(model_file, model_file)
    return aligner


@given(source=AWKWARD, target=AWKWARD)
def test_links_index_exactly_the_models_pieces(over_pieces, model_file, source, target):
    pair = f"he {source}", f"il {target}"
    [result] = over_pieces.align([pair])
    processor = sentencepiece.SentencePieceProcessor(model_file=str(model_file))
    assert [result.source, result.target] == [processor.encode(s, return_type=str) for s in pair]
    assert result.posteriors.shape == (len(result.source), len(result.target))
    for i, j in [*result.links, *result.forward.links, *result.reverse.links]:
        assert i < len(result.source)
        assert j < len(result.target)
    for text, spans in zip(pair, result.offsets, strict=True):
        assert all(0 <= start <= end <= len(text) for start, end in spans)


def test_each_piece_gets_the_links_of_its_word(hmm, over_pieces, model_file):
    def owners(pieces):
        return [sum(piece.count("▁") for piece in pieces[: n + 1]) - 1 for n in range(len(pieces))]

    pairs = [("he sees the 京都 house .", "il voit la maison 京都 ."), *sample_pairs(30)]
    for words, pieces in zip(hmm.align(pairs), over_pieces.align(pairs), strict=True):
        rows, columns = owners(pieces.source), owners(pieces.target)
        cells = [(i, j) for i in range(len(rows)) for j in range(len(columns))]
        expected = {(i, j) for i, j in cells if (rows[i], columns[j]) in words.links}
        # A piece of several words has the links of them all.
        assert set(pieces.links) >= expected
        assert set(pieces.links) == expected or model_file.stem == "phrases"


def test_pieces_trained_here_stay_in_the_checkpoint_and_give_word_links(cli):
    pieces = ["subwords.source=90", "subwords.target=90", "subwords.align=pieces"]
    trained = cli("align", *SAMPLE_TEXT, *pieces, "--save", "model", "-o", "links")
    assert trained.status == 0
    score = cli("score", SAMPLE / "dev.gold", "links", "--json", *SAMPLE_TEXT)
    assert json.loads(score.out)["aer"] < 25
    assert cli("align", *SAMPLE_TEXT, "--checkpoint", "model").out == Path("links").read_text()
    shown = cli(
        "align",
        *SAMPLE_TEXT,
        "--checkpoint",
        "model",
        "subwords.write=pieces",
        "--format",
        "bitext",
    )
    assert shown.out.startswith("▁")


def test_unsegmented_text_gets_character_spans(cli):
    words = sorted({word for _, target in sample_pairs() for word in target.split()})
    han = {word: chr(0x4E00 + 2 * n) + chr(0x4E01 + 2 * n) for n, word in enumerate(words)}
    pairs = [("he sees the blue house .", "il voit la maison bleue ."), *sample_pairs()]
    write_bitext("text", [(a, "".join(map(han.get, b.split()))) for a, b in pairs])
    pieces = ["subwords.target=420", "subwords.align=pieces", "subwords.write=pieces"]
    spans = cli("align", "-i", "text", *pieces, "--format", "spans").out.splitlines()[0].split()
    blue = [span.split("-")[1].split(":") for span in spans if span.startswith("12:16-")]
    assert (
        {8, 9}
        <= {n for start, end in blue for n in range(int(start), int(end))}
        <= set(range(6, 12))
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["subwords.write=pieces"], "pieces need a model"),
        (["subwords.source=100"], "say what the pieces are for"),
        (["subwords.source=5", "subwords.align=pieces"], "cannot train 5 pieces"),
        (["subwords.source=absent", "subwords.write=pieces"], "absent: no such file"),
        (["subwords.source=90", "subwords.align=pieces", "model=syntactic_hmm"], "over words"),
    ],
)
def test_bad_subword_settings(cli, arguments, message):
    result = cli("align", *SAMPLE_TEXT, *arguments)
    assert (result.status, result.out) == (1, "")
    assert message in result.err


@pytest.mark.parametrize("content", [b"", b"a\t-1.0\n"])
def test_other_files_are_no_piece_models(tmp_path, content):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(SynalignError, match="not a SentencePiece model"):
        PieceModel.load(tmp_path / "file")


@given(st.text(st.sampled_from("aé1.,'<b>/ \t\xa0京のホー😀हिं"), max_size=15))
def test_the_tokeniser_loses_nothing_but_spaces(text):
    tokens = Tokens.within(text, split_raw_text(text))
    assert "".join("".join(tokens.forms).split()) == "".join(text.split())
    assert all(form.strip() for form in tokens.forms)


def test_the_tokeniser_keeps_marks_and_joiners_with_their_words():
    words = ["हिंदी", "cafe\u0301", "می\u200cخواهم", "👩\u200d🚀", "1,000.50"]
    assert split_raw_text(" ".join(words)) == words


def test_spans_are_projected_through_raw_text(tmp_path):
    raw = [[side.replace(" .", ".") for side in pair] for pair in sample_pairs()]
    Aligner.train(raw, overrides=["text.tokenize=true"]).save(tmp_path / "model")
    source, target = "He sees  the blue house.", " Il voit la maison bleue."
    [result] = Aligner.load(tmp_path / "model").align([(source, target)])
    start = source.index("blue")
    assert target[slice(*result.project((start, start + 4)))] == "bleue"
    assert target[slice(*result.project((start, start + 10)))] == "maison bleue"
    assert source[slice(*result.project((4, 8), "target"))] == "sees"
    assert result.project((7, 9)) is None
