"""Parsers' own columns, and their tokens of spaces."""

import pytest

from synalign import SynalignError
from synalign.text.bitext import as_pairs
from synalign.text.parses import ParsedSide, with_trees
from synalign.text.tokens import cut_at, tokenizer
from tests.corpora import brackets, conllu

WORDS = [("Old", "JJ", 2, "amod"), ("boats", "NNS", 3, "nsubj"), ("sank", "VBD", 0, "root")]
LAYOUTS = {
    "CoNLL-X": "{n} {w} {w} {t} {t} _ {h} {r} {h} {r}",
    "CoNLL-U, cut short": "{n} {w} _ _ {t} _ {h} {r}",
    "CoNLL-U with roles": "{n} {w} _ {t} {t} _ {h} {r} _ _ _ A0 _ _",
    "CoreNLP": "{n} {w} {w} {t} O {h} {r}",
    "CoreNLP, with a gap at the end": "{n} {w} {w} {t} O {h} {r} ",
    "CoNLL-2008": "{n} {w} {w} {t} {t} {w} {w} {t} {h} {r} _ _",
    "CoNLL-2009": "{n} {w} {w} {w} {t} X sg _ {h} 0 {r} x _ _ _",
    "CoNLL-2009 by hand": "{n} {w} {w} _ {t} _ _ _ {h} _ {r} _ _ _",
    "CoNLL-2009 predicted": "{n} {w} _ {w} _ {t} _ sg -1 {h} _ {r} _ _",
}


def table(row, words=WORDS, gap="\t"):
    rows = (row.format(n=n, w=w, t=t, h=h, r=r) for n, (w, t, h, r) in enumerate(words, 1))
    return "\n".join(rows).replace(" ", gap)


def laid(parse, line, raw):
    pairs = as_pairs([(line, "x")], tokenizer(raw))
    [pair] = with_trees(pairs, ParsedSide([parse], "source"), None, raw)
    return pair.source_tree


def check(parse):
    [tree] = ParsedSide([parse], "source").sentences()
    assert brackets(tree) == "(VBDP (NNSP (JJ Old) (NNS boats)) (VBD sank))"
    assert (tree.heads, tree.relations) == ([1, 2, -1], ["amod", "nsubj", "root"])


@pytest.mark.parametrize("gap", ["\t", "  "])
@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_tree(name, gap):
    check(table(LAYOUTS[name], gap=gap))


@pytest.mark.parametrize("start", ["# global.columns = ", ""])
def test_columns_may_be_named(start):
    check(f"{start}FORM ID DEPREL HEAD XPOS\n" + table("{w} {n} {r} {h} {t}"))


@pytest.mark.parametrize(
    "row", ["{n} {w} {t} {h} {r}", "{n} {w} {t} {h} {r} _ _ _", "{n} {w} _ {t} _ {h} {r} _ _"]
)
def test_other_columns_are_an_error_and_no_failed_parse(row):
    with pytest.raises(SynalignError, match=r":1: .*global\.columns"):
        list(ParsedSide([table(row)], "source").sentences())


@pytest.mark.parametrize("row", ["{n} {w} _ {t} O _ _", "{n} {w} _ _ _ {t} sg _ _ _ _ _ _ _"])
def test_a_sentence_without_heads_has_failed_in_any_layout(row, caplog):
    [tree] = ParsedSide([table(row)], "source").sentences()
    assert (tree.words, tree.is_parsed) == (["Old", "boats", "sank"], False)
    assert "failed parses" in caplog.text


@pytest.mark.parametrize("space", ["\xa0", "\u202f", "\u3000", " ", "  ", "\t", ""])
@pytest.mark.parametrize("raw", [False, True])
def test_a_word_of_spaces_is_left_out_and_its_dependents_move_up(space, raw):
    parse = conllu([3, 3, 0, 3, 4], ["qu'", "il", "parte", space, "!"])
    tree = laid(parse, f"qu'il parte{space}!" if raw else "qu' il parte !", raw)
    assert (tree.words, tree.heads) == (["qu'", "il", "parte", "!"], [2, 2, -1, 2])


def test_a_space_that_is_a_token_of_the_text_stays():
    parse = conllu([0, 1, 1, 1], ["oui", "\xa0", " ", "!"])
    assert laid(parse, "oui \xa0 !", raw=False).heads == [-1, 0, 0]
    assert next(ParsedSide([parse], "source").sentences()).words == ["oui", "\xa0", "!"]
    with pytest.raises(SynalignError, match="2 leaves"):
        laid(parse, "oui , oui !", raw=False)


@pytest.mark.parametrize("node", ["(X (_SP \xa0))", "(_SP  )"])
def test_a_leaf_of_spaces_is_left_out(node):
    assert brackets(laid(f"(S (A oui) {node} (B !))", "oui\xa0!", raw=True)) == "(S (A oui) (B !))"


def test_a_blank_line_may_have_a_tree_of_its_space():
    parses = ParsedSide([conllu([0], [" "]), conllu([0], ["a"])], "source")
    pairs = with_trees(as_pairs([(" ", "x"), ("a", "x")]), parses, None)
    assert [pair.source_tree.heads for pair in pairs] == [None, [-1]]


def test_a_word_with_a_no_break_space_may_be_two_tokens():
    assert laid(conllu([2, 0], ["2\xa01/2", "cups"]), "2 1/2 cups", False).heads == [2, 0, -1]


def test_raw_text_is_cut_whatever_the_parser_respelt():
    words = ["-LRB-", "5\xa0000", "cafés", "...", "--", "final", "-RRB-"]
    tokens = ["(", "5\u202f000", "cafe\u0301s", "…", "—", "ﬁ\xadnal", ")"]
    assert cut_at("\u200e" + "\u200b".join(tokens) + "\u200f", words) == tokens
    assert cut_at("a b c", ["a", "b"]) is cut_at("a", ["a", "b"]) is None


def test_a_tree_that_lies_over_other_tokens_draws_a_warning(caplog):
    laid(conllu([2, 0, 2], ["the", "color", "."]), "The colour.", raw=True)
    assert not caplog.text
    laid(conllu([3, 3, 0, 3], ["we", "will", "go", "home"]), "We'll go", raw=True)
    assert "laid over other tokens" in caplog.text
