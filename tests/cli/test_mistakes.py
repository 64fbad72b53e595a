"""What users get wrong, and what their tools do to files."""

import csv
import json
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest
import torch

from synalign import Aligner, SynalignError
from synalign.text.dictionary import read_dictionary
from synalign.text.inputs import Inputs
from synalign.text.tokens import split_at_spaces, split_raw_text
from tests.corpora import ROOT, SAMPLE_TEXT, conllu, sample_pairs, tree, write_bitext

PAIRS = sample_pairs(20)


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        (lambda n, line: f"{n + 7}\t{line}", "start with their numbers"),
        (lambda n, line: f"{n + 1}. {line}", "start with their numbers"),
        (
            lambda n, line: line.replace(" .", "\u202f!") if n > 17 else line,
            "pair 19 holds a no-break",
        ),
        (lambda n, line: f'"{line}"', "quoted as in a spreadsheet"),
        (lambda n, line: "ฉันกินข้าวที่บ้านทุกวัน", "subwords.align=pieces"),
        (lambda n, line: f'" {1990 + n % 3} 京都 の 寺 " {line}', None),
    ],
)
def test_suspicious_text_gets_one_warning(cli, hmm, caplog, change, advice):
    sources = [change(n, source) for n, (source, _) in enumerate(PAIRS)]
    Path("source").write_text("\n".join(sources), "utf-8")
    Path("target").write_text("\n".join(target for _, target in PAIRS), "utf-8")
    Path("links").write_text("0-0\n" * 20)
    warnings = cli("extract", "lexicon", "-s", "source", "-t", "target", "-a", "links").err
    Aligner.train(zip(sources, (target for _, target in PAIRS), strict=True), "ibm1")
    for found in (
        warnings.splitlines(),
        [r.message for r in caplog.records if r.levelname == "WARNING"][-1:],
    ):
        assert [advice in warning for warning in found] == [True] * bool(advice)


def test_swapped_sides_and_other_languages_are_noticed_once(cli, hmm, caplog):
    hmm.save("model")
    assert not cli("align", *SAMPLE_TEXT, "--checkpoint", "model").err
    swapped = write_bitext("swapped", [pair[::-1] for pair in PAIRS])
    for flags in ([], ["--line-buffered"]):
        assert (
            cli("align", "-i", swapped, "--checkpoint", "model", *flags).err.count("look swapped")
            == 1
        )
    Aligner.load("model").align([(source, target[::-1]) for source, target in sample_pairs(40)])
    assert "% of the target words" in caplog.text


@pytest.mark.parametrize(
    "token",
    [
        '<a href="x?a=1&b=2" class=\'c\'>', "<br />", "<x id=3/>", "&amp;", "{0}",
        "{{ name }}", "${user}",
        "%s", "%1$d", "%(count)d", "%.2f", "https://example.org/a_(b)?c=1#d", "www.example.org",
        "first.last+tag@mail.example.org", "ｶﾞｯｺｰ", '<a href="x" download>', "<input disabled>",
        "<0>", "<!-- c -->", "{}", "{0:,.2f}", "%ld", "%-5s", "&Eacute;", "müller@example.de",
        "o'brien@x.com", "HTTP://X.COM/a", "https://example.org/wiki/京都",
    ],
)  # fmt: skip
def test_the_tokeniser_keeps_markup_whole(token):
    assert split_raw_text(f"(See {token}), {token}.") == ["(", "See", token, ")", ",", token, "."]


def test_the_tokeniser_still_cuts_plain_text():
    assert split_raw_text("a<b and c>d") == ["a", "<", "b", "and", "c", ">", "d"]
    assert split_raw_text("a<b and 5%s c>d, 50% off") == [
        "a", "<", "b", "and", "5", "%", "s", "c", ">", "d", ",", "50", "%", "off",
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("(S (A a) (L () (B b) (R )))", ["a", "(", "b", ")"]),
        ("(S (A a) (R )) (B f(x)))", ["a", ")", "f(x)"]),
        ("(S (L () (: :))", ["(", ":"]),
        ("( (S (A a) (NP (-NONE- *T*)) ) )", ["a"]),
        *((mark, []) for mark in ("SENTENCE_SKIPPED_OR_UNPARSABLE", "null", "(ROOT ())", "(TOP)")),
    ],
)
def test_parentheses_as_words_and_failed_parses(text, words):
    assert tree(text).words == words


def test_raw_text_is_cut_where_the_parser_cut_it(cli):
    Path("text").write_text("“Dogs can't  fly” ||| x\n", "utf-8")
    Path("trees").write_text(conllu([5, 5, 5, 5, 0, 5], ["``", "Dogs", "ca", "n't", "fly", "''"]))
    flags = ["align", "-i", "text", "--source-trees", "trees"]
    assert "with --tokenize" in cli(*flags).err
    record = json.loads(cli(*flags, "--tokenize", "--format", "jsonl").out)
    assert record["source"] == ["“", "Dogs", "ca", "n't", "fly", "”"]
    assert record["source_offsets"][3:5] == [[8, 11], [13, 16]]


def test_tables_load_whole_and_read_back(cli):
    words = ['"', 'a"b', "=1+1", "-", "'@x", "\x1b[2J", "\\u0041", "plain"]
    write_bitext("text", [(word, word) for word in words])
    Path("links").write_text("0-0\n" * len(words))
    Path("trees").write_text("".join(f"(S (W {word}))\n" for word in words))
    common = ["-i", "text", "-a", "links", "--source-trees", "trees"]
    for table, rows in (("lexicon", len(words) + 1), ("rules", len(words) + 1)):
        cli("extract", table, *common, "-o", table)
        with Path(table).open(newline="") as file:
            cells = list(csv.reader(file, delimiter="\t"))
        assert len(cells) == len(pandas.read_csv(table, sep="\t", header=None)) == rows
        assert not any(cell[0] in "=+-@" or "\x1b" in cell for row in cells for cell in row)
    assert ['W("plain")', '"plain"', "1"] in cells
    assert {pair.source[0] for pair, _ in read_dictionary("lexicon", None, split_at_spaces)} == set(
        words
    )
    assert '\n"\t"\t1\t' in cli("extract", "lexicon", *common, "--raw").out


def test_dictionaries_of_eflomal_and_with_a_bad_weight(tmp_path):
    (file := tmp_path / "words").write_text("LEX\tcat\tchat\t5\nHMMF\t1\t9\nFERR\tchat\t1\t3\n")
    assert [(pair.texts, weight) for pair, weight in read_dictionary(file, None, str.split)] == [
        (("cat", "chat"), 5)
    ]
    file.write_text("cat\tchat\t2,5\n")
    with pytest.raises(SynalignError, match="words:1: the weight '2,5'"):
        list(read_dictionary(file, None, str.split))


def test_every_output_is_written(cli):
    cli(
        "align",
        "-i",
        write_bitext("text", PAIRS),
        "--also",
        "pharaoh",
        "a",
        "--also",
        "pharaoh",
        "b.zst",
    )
    assert cli("symmetrize", "a", "b.zst").out == Path("a").read_text() != ""


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("ending", ["-o /dev/full", "> /dev/full", ">&-"])
def test_a_full_disk_or_a_closed_stream_is_one_line(tmp_path, ending):
    (tmp_path / "a").write_text("0-0\n")
    command = f"'{sys.executable}' -m synalign symmetrize '{tmp_path}/a' '{tmp_path}/a' {ending}"
    result = subprocess.run(command, shell=True, capture_output=True, text=True, cwd=ROOT)
    [line] = result.stderr.splitlines()
    assert (result.returncode, "cannot write here" in line) == (1, True)


def test_a_pair_past_a_limit_is_skipped_and_named(cli):
    order = random.Random(0).sample(range(140), 140)
    Path("links").write_text(" ".join(f"{i}-{j}" for i, j in enumerate(order)))
    assert json.loads(cli("diagnose", "links", "--json").out)["unsearched"] == 1
    Path("trees").write_text("(S " + " ".join(["(W w)"] * 140) + ")")
    write_bitext("text", [["w " * 140] * 2])
    result = cli(
        "extract",
        "rules",
        "-i",
        "text",
        "--source-trees",
        "trees",
        "-a",
        "links",
        "--max-size",
        "5",
    )
    assert "too many composed rules" in result.err
    assert len(result.out.splitlines()) == 2
    write_bitext("text", [("a", "x"), ["w " * 200_000] * 2])
    assert (
        json.loads(cli("align", "-i", "text", "--format", "jsonl").out.splitlines()[1])["links"]
        == []
    )
    Path("links").write_text("0-0\n0-0\n")
    assert "line 2 is not drawn" in cli("view", "links", "-i", "text", "--lines", "1-2").err


def test_options_take_numpy_numbers_and_nothing_infinite(cli, hmm):
    for option in (
        "model.lexicon.smoothing=inf",
        "model.stages.hmm.pooling=nan",
        "decode.neighbours=inf",
    ):
        assert "expected a finite number" in cli("align", *SAMPLE_TEXT, option).err
    hmm.save("model")
    aligner = Aligner.load("model")
    aligner.set_decoding(
        threshold=np.float32(0.25), competitive=np.True_, neighbours=torch.tensor(1)
    )
    assert len(aligner.k_best(PAIRS[0], np.int64(2))) == 2
    aligner.save("model")
    assert torch.load("model", weights_only=True)["decode"]["threshold"] == 0.25


def test_a_released_checkpoint_with_an_infinite_option_still_opens(tmp_path):
    saved = torch.load(ROOT / "models" / "sample-v1-sbitg.ckpt")
    saved["model"]["stages"]["sbitg"]["max_cost"] = float("inf")
    torch.save(saved, tmp_path / "model")
    assert Aligner.load(tmp_path / "model").align(PAIRS[:1])[0].links


def test_rows_of_a_data_set_are_aligned_by_their_values(hmm):
    expected = [result.links for result in hmm.align(PAIRS)]
    rows = [
        {"en": a, "fr": b} if n % 2 == 0 else {"fr": b, "en": a} for n, (a, b) in enumerate(PAIRS)
    ]
    for pairs in (
        rows,
        [{"id": "7", "translation": row} for row in rows],
        pandas.DataFrame(rows),
        np.array(PAIRS),
    ):
        assert [result.links for result in hmm.align(pairs)] == expected
    more = [{"de": row["en"]} | row for row in rows]
    assert [result.links for result in hmm.align(more, columns=("en", "fr"))] == expected
    for pairs in (
        more,
        PAIRS[0],
        None,
        [set(PAIRS[0])],
        [("a", {"b": 1})],
        [("a", 0.5)],
        dict(PAIRS),
    ):
        with pytest.raises(SynalignError, match=r"expected|columns="):
            hmm.align(pairs)


@pytest.mark.parametrize(
    "lines",
    [
        [b"a\tb\tc", b"he sees ||| il voit", b"x\ty", b"\0", b"", b"he ||| il"],
        [
            b"no separator",
            b"he sees ||| il voit",
            b"a ||| b ||| c",
            b"\xff ||| x",
            b"",
            b"he ||| il",
        ],
        [
            b"",
            b'{"en": "he sees", "fr": "il voit"}',
            b"{",
            b'{"en": 1}',
            b"",
            b'{"en": "he", "fr": "il"}',
        ],
    ],
)
def test_a_co_process_goes_on_after_a_bad_line(cli, hmm, lines):
    hmm.save("model")
    Path("requests").write_bytes(b"\n".join(lines))
    result = cli("align", "-i", "requests", "--checkpoint", "model", "--line-buffered")
    assert (result.status, result.out) == (0, "\n0-0 1-1\n\n\n\n0-0\n")
    assert "requests:3: " in result.err


def test_a_sweep_reports_the_jobs_that_finished(cli):
    write_bitext("données (1).txt", PAIRS)
    result = cli(
        "train",
        "-m",
        "model=ibm1,syntactic_hmm,hmm",
        "data.bitext=données (1).txt",
        "hydra.sweep.dir=all",
    )
    assert result.status == 1
    assert "needs trees" in result.err
    assert sorted(pandas.read_csv("all/results.tsv", sep="\t")["model"]) == ["hmm", "ibm1"]


def test_columns_work_in_configs_and_the_sample_is_named(cli):
    Path("text").write_text("".join(f"{n}\t{b}\t{a}\n" for n, (a, b) in enumerate(PAIRS)), "utf-8")
    assert [pair.texts for pair in Inputs("text", columns=[3, 2]).read_pairs()] == PAIRS
    for columns in ("3,2", "[3,2]"):
        assert (
            cli("train", "data.bitext=text", f"data.columns={columns}", "hydra.run.dir=run").status
            == 0
        )
    assert "synthetic sample" in cli("eval", "checkpoint=run/model.ckpt").err
