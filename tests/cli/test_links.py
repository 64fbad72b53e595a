"""Every command that reads links reads every format, and notices misread links."""

from pathlib import Path

import pytest

from synalign.cli.main import main
from synalign.text.links.sets import format_links, read_links
from tests.corpora import SAMPLE, SAMPLE_TEXT

GOLD = SAMPLE / "dev.gold"
# Each format, and the one whose links it holds.
FORMATS = {
    "naacl": "pharaoh",
    "jsonl": "pharaoh",
    "spans": "pharaoh",
    "biparse": "pharaoh",
    "giza-forward": "forward",
    "giza-reverse": "reverse",
}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    flags = [
        part
        for name in {*FORMATS, "forward", "reverse"}
        for part in ("--also", name, folder / name)
    ]
    model = ["--model", "sbitg", "decode.method=viterbi", "decode.combine=intersect"]
    main(list(map(str, ["align", *SAMPLE_TEXT, *model, "-o", folder / "pharaoh", *flags])))
    return folder


@pytest.mark.parametrize("name", FORMATS)
def test_a_format_reads_back(cli, written, name):
    commands = [
        ["score", GOLD, "{}", *SAMPLE_TEXT, "--against", "{}", "--json"],
        ["extract", "lexicon", *SAMPLE_TEXT, "-a", "{}"],
        ["view", "{}", *SAMPLE_TEXT, "--lines", "1-9"],
    ]
    if name != "spans":
        commands.append(["score", GOLD, "{}"])
    if name not in ("spans", "giza-forward"):
        commands.append(["symmetrize", written / "forward", "{}"])
    if name not in ("spans", "giza-reverse"):
        commands.append(["diagnose", "{}"])
    for command in commands:
        found, expected = (
            cli(*(written / one if part == "{}" else part for part in command))
            for one in (name, FORMATS[name])
        )
        assert found.status == 0, found.err
        assert found.out.replace(f"{name}:", f"{FORMATS[name]}:") == expected.out
        assert "warning" not in found.err


@pytest.mark.parametrize("name", ["giza-reverse", "spans"])
def test_links_to_force_and_gold_are_fitted_to_the_text(cli, written, name):
    command = ["align", *SAMPLE_TEXT, "--model", "ibm1", "--force-links"]
    assert cli(*command, written / name).out == cli(*command, written / FORMATS[name]).out != ""
    scored = cli("score", written / name, written / FORMATS[name], *SAMPLE_TEXT)
    assert (
        "gold must be links between tokens" in scored.err
        if name == "spans"
        else "AER 0.0" in scored.out
    )


def test_spans_need_the_text_and_phrases_are_links(cli, written):
    assert "spans:1: character spans can only" in cli("diagnose", written / "spans").err
    Path("phrases").write_text("0,1-2 2-0,1\n")
    assert list(read_links("phrases")) == [{(0, 2), (1, 2), (2, 0), (2, 1)}]


def test_pairs_without_links_may_end_a_numbered_file(cli):
    Path("text").write_text("a ||| x\nb ||| y\n")
    Path("gold").write_text("0-0\n0-0\n")
    Path("links").write_text("0001 1 1 S 0.9\n")
    assert "recall 50.0" in cli("score", "gold", "links").out
    assert cli("extract", "lexicon", "-i", "text", "-a", "links").status == 0
    assert cli("symmetrize", "gold", "links", "--method", "intersect").out == "0-0\n\n"
    Path("gold").write_text("9999999 1 1 S\n")
    Path("links").write_text("0-0\n")
    assert "covers 9999999 pairs" in cli("score", "gold", "links").err


def rewritten(file, change):
    Path("changed").write_text(
        "".join(format_links(map(change, own)) + "\n" for own in read_links(file))
    )
    return "changed"


@pytest.mark.parametrize(
    ("change", "advice", "flags"),
    [
        (lambda link: (link[0] + 1, link[1] + 1), "--gold-base 1", ["--gold-base", "1"]),
        (lambda link: link[::-1], "--gold-order", ["--gold-order", "target-source"]),
    ],
)
def test_misread_gold_is_noticed(cli, written, change, advice, flags):
    command = ["score", rewritten(GOLD, change), written / "pharaoh"]
    [warning] = cli(*command).err.splitlines()
    assert advice in warning
    assert not cli(*command, *flags).err


def test_gold_that_is_a_line_off_is_noticed(cli, written):
    Path("gold").write_text(GOLD.read_text().partition("\n")[2])
    assert "moved by one line" in cli("score", "gold", written / "pharaoh").err


def test_a_transposed_reverse_file_is_noticed(cli, written):
    command = [
        "symmetrize",
        written / "forward",
        rewritten(written / "reverse", lambda link: link[::-1]),
    ]
    assert "--swap-reverse" in cli(*command).err
    assert cli(*command, "--swap-reverse")[1:] == cli(*command[:2], written / "reverse")[1:]


def test_a_failed_parse_without_text_is_skipped(cli):
    Path("trees").write_text("(S (A a) (B b))\n(())\n")
    Path("target").write_text("x y\nx y\n")
    Path("links").write_text("0-0 1-1\n0-0 1-1\n")
    result = cli("extract", "rules", "--source-trees", "trees", "-t", "target", "-a", "links")
    assert len(result.out.splitlines()) == 3
    assert "a failed parse has no words" in result.err
