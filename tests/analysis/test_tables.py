from collections import Counter
from itertools import combinations, product
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from nltk.translate.phrase_based import phrase_extraction

from synalign.analysis import disk_sort
from synalign.analysis.phrase_table import PhraseExtractor
from synalign.analysis.phrases import consistent_phrases, syntactic_phrases
from synalign.text.bitext import Pair
from tests.corpora import SAMPLE, SAMPLE_TEXT, tree, write_bitext

LINKS = st.sets(st.tuples(st.integers(0, 4), st.integers(0, 5)), max_size=7)


@given(LINKS)
def test_phrases_equal_nltks_without_a_length_limit(links):
    theirs = phrase_extraction("a b c d e", "u v w x y z", list(links))
    assert sorted(consistent_phrases(links, 5, 6, 9)) == sorted((*a, *b) for a, b, _, _ in theirs)


@given(LINKS, st.integers(1, 4), st.booleans())
def test_phrases_equal_the_definition(links, limit, tight):
    expected = []
    for (a, b), (c, d) in product(combinations(range(6), 2), combinations(range(7), 2)):
        rows, columns = ({k for k in links if s <= k[n] < e} for n, s, e in ((0, a, b), (1, c, d)))
        edges = {a, b - 1} <= {i for i, _ in rows} and {c, d - 1} <= {j for _, j in rows}
        if rows and rows == columns and max(b - a, d - c) <= limit and (edges or not tight):
            expected.append((a, b, c, d))
    assert sorted(consistent_phrases(links, 5, 6, limit, tight)) == expected


@pytest.fixture
def tiny(cli):
    write_bitext("text", [("a b", "x y z"), ("a", "x"), ("a", "w"), ("b", "y"), ("", "q")])
    Path("links").write_text("0-0 1-1 1-2\n0-0\n0-0\n\n\n")
    return lambda *arguments: cli(
        "extract", *arguments, "-i", "text", "-a", "links"
    ).out.splitlines()


def test_a_phrase_table_worked_by_hand(tiny):
    # w(x|a) = 2/3, w(y|b) = w(z|b) = 1/3, w(b|y) = 1/2, w(b|z) = 1.
    assert tiny("phrases") == [
        "a b ||| x y z ||| 1 0.75 1 0.0740741 ||| 0-0 1-1 1-2 ||| 1 1 1",
        "a ||| w ||| 1 1 0.333333 0.333333 ||| 0-0 ||| 1 3 1",
        "a ||| x ||| 1 1 0.666667 0.666667 ||| 0-0 ||| 2 3 2",
        "b ||| y z ||| 1 0.75 1 0.111111 ||| 0-0 0-1 ||| 1 1 1",
    ]
    assert tiny("phrases", "--min-count", 2) == tiny("phrases")[2:3]


def test_a_lexicon_worked_by_hand(tiny):
    assert tiny("lexicon", "--moses", "lex")[1:3] == ["a\tx\t2\t0.6667\t1", "a\tw\t1\t0.3333\t1"]
    assert {"x a 0.6666667", "NULL b 0.3333333", "y NULL 1"} < set(
        Path("lex.f2e").read_text().split("\n")
    )
    assert {"a x 1", "b y 0.5", "NULL y 0.5"} < set(Path("lex.e2f").read_text().split("\n"))


def test_moses_lexicons_are_never_pruned(tiny):
    tiny("lexicon", "--moses", "all")
    assert len(tiny("lexicon", "--moses", "cut", "--min-count", 2)) == 2
    for suffix in ("f2e", "e2f"):
        assert Path(f"cut.{suffix}").read_text() == Path(f"all.{suffix}").read_text()


def test_escaping_merges_equal_entries_and_can_be_moses_own(cli):
    write_bitext("text", [("[", "x"), ("&#91;", "x"), ("[", "y"), ('l\' "R&D"', "z w")])
    Path("links").write_text("0-0\n0-0\n0-0\n0-0 1-1\n")
    files = ["-i", "text", "-a", "links"]
    cli("extract", "lexicon", *files, "--moses", "lex")
    merged = [line for line in Path("lex.f2e").read_text().splitlines() if "&#91;" in line]
    assert merged == ["x &#91; 0.6666667", "y &#91; 0.3333333"]
    assert "&#91; ||| x ||| 1 1 0.666667 0.666667" in cli("extract", "phrases", *files).out
    cli("extract", "lexicon", *files, "--moses", "lex", "--escape", "full")
    assert {"z l&apos; 1", "x &amp;#91; 1"} < set(Path("lex.f2e").read_text().splitlines())
    full = cli("extract", "phrases", *files, "--escape", "full")
    assert "l&apos; &quot;R&amp;D&quot; ||| z w |||" in full.out
    assert "escaped already: line 2" in full.err


def test_each_direction_takes_the_greatest_of_equally_frequent_links():
    pair = Pair(["a", "b", "c"], ["x", "y", "z"])
    # By target word these are 1 2 0 and 2 0 1, and by source word 2 0 1 and 1 2 0.
    first, second = {(1, 0), (2, 1), (0, 2)}, {(2, 0), (0, 1), (1, 2)}
    corpus = [(pair, first), (pair, second), *[(Pair(["a"], ["z"]), {(0, 0)})] * 2]
    [line] = [one for one in PhraseExtractor().lines(corpus) if one.startswith("a b c |")]
    _, _, scores, links, _ = line.split(" ||| ")
    assert links == "0-1 1-2 2-0"
    # w(a|z) w(b|x) w(c|y) by the first links, and w(x|c) w(y|a) w(z|b) by the second.
    assert list(map(float, scores.split()[1::2])) == [3 / 4 / 2 / 2, 1 / 2 / 4 / 2]


def test_a_reordering_table_worked_by_hand(cli):
    write_bitext("text", [("a b c", "x z y"), ("a b", "x y"), ("b", "y")])
    Path("links").write_text("0-0 1-2 2-1\n0-0 1-1\n0-0\n")
    command = ["extract", "phrases", "-i", "text", "-a", "links", "--reordering-table", "turns"]
    table = cli(*command).out
    assert table == cli(*command[:-2]).out
    rows = [line.rsplit(" ||| ", 1) for line in Path("turns").read_text().splitlines()]
    assert [row[0] for row in rows] == [line.rsplit(" ||| ", 3)[0] for line in table.splitlines()]
    scores = {phrases: list(map(float, own.split())) for phrases, own in rows}
    assert scores["c ||| z"] == [0.2, 0.2, 0.6, 0.2, 0.6, 0.2]
    assert scores["b c ||| z y"] == [0.6, 0.2, 0.2] * 2
    assert scores["b ||| y"] == pytest.approx([5 / 9, 3 / 9, 1 / 9, 5 / 9, 1 / 9, 3 / 9], 1e-5)
    assert "only one output" in cli(*command[:-1], "-").err


def test_no_token_corrupts_a_table():
    words = ["|||", "a|b", "10 000", "[x]", "\r"]
    corpus = [(Pair(words, words), {(n, n) for n in range(5)})]
    rows = [line.split("|||") for line in PhraseExtractor(max_length=1).lines(corpus)]
    assert [(len(row), len(row[0].split())) for row in rows] == [(5, 1)] * 5


def test_sorting_on_disk_changes_nothing_and_probabilities_sum_to_one(cli, monkeypatch):
    cli("align", *SAMPLE_TEXT, "-o", "links")
    command = ["extract", "phrases", *SAMPLE_TEXT, "-a", "links", "--max-length", 3]
    table = cli(*command).out.splitlines()
    monkeypatch.setattr(disk_sort, "RUN_LINES", 700)
    assert cli(*command).out.splitlines() == table == sorted(table, key=str.encode)
    sums = Counter()
    for source, target, scores, _, _ in (line.split(" ||| ") for line in table):
        sums["source", source] += float(scores.split()[2])
        sums["target", target] += float(scores.split()[0])
    assert list(sums.values()) == pytest.approx([1] * len(sums), abs=1e-4)


ENGLISH = tree("(S (NP (D the) (AP (A blue) (N house))) (V stands))")
FRENCH = tree("(P (GN (DF la) (NF maison) (AF bleue)) (GV (CL se) (VF dresse)))")
TREE_LINKS = {(0, 0), (1, 2), (2, 1), (3, 4)}


def test_nodes_align_to_the_lowest_match_or_are_projected():
    def phrases(project):
        return set(syntactic_phrases(ENGLISH, FRENCH, FRENCH.words, TREE_LINKS, project))

    assert phrases(False) == {
        ((0, 1, 0, 1), "D", "DF"),
        ((1, 2, 2, 3), "A", "AF"),
        ((2, 3, 1, 2), "N", "NF"),
        ((3, 4, 4, 5), "V", "VF"),
        ((0, 3, 0, 3), "NP", "GN"),
        ((0, 4, 0, 5), "S", "P"),
    }
    assert phrases(True) - phrases(False) == {((1, 3, 1, 3), "AP", "AP")}


def test_the_combinations_and_their_scores():
    def entries(combine):
        table = PhraseExtractor(syntax="tree-to-tree", combine=combine, labelled=True)
        corpus = [(Pair(ENGLISH.words, FRENCH.words, ENGLISH, FRENCH), TREE_LINKS)] * 2
        return [line.split(" ||| ", 1) for line in table.lines(corpus)]

    def of(source, combine):
        return [rest for own, rest in entries(combine) if own == source]

    assert of("stands", None) == ["dresse ||| V VF ||| 0.666667 0.666667 ||| 2"]
    assert of("stands", "prioritized") == of("stands", None)
    assert of("stands", "direct") == [
        "dresse ||| PHR PHR ||| 0.285714 0.4 ||| 2",
        "dresse ||| V VF ||| 0.285714 0.4 ||| 2",
        "se dresse ||| PHR PHR ||| 0.285714 0.666667 ||| 2",
    ]
    assert of("blue house", "prioritized") == of("blue house", "direct") != of("blue house", None)


def test_syntactic_tables_from_the_command_line(cli):
    cli("align", *SAMPLE_TEXT, "-o", "links")
    command = ["extract", "phrases", *SAMPLE_TEXT, "-a", "links", "--syntax"]
    assert "pass --source-trees" in cli(*command, "tree-to-tree-string").err
    command += ["tree-to-tree-string", "--source-trees", SAMPLE / "corpus.en.ptb", "--table=moses"]
    sizes = [
        cli(*command, *combine).out.count("\n")
        for combine in ([], ["--combine=prioritized"], ["--combine=direct"])
    ]
    assert 0 < sizes[0] < sizes[1] < sizes[2]
