from itertools import combinations

import nltk
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synalign import Aligner, SynalignError
from synalign.data.cache import read_corpus
from synalign.text.inputs import Inputs
from synalign.text.trees.dependencies import Dependencies, top_down
from synalign.text.trees.reshape import reshape, with_function_heads
from synalign.text.trees.tree import ROOT, Tree
from tests.corpora import SAMPLE, brackets, conllu, sample_pairs, sample_trees, tree

CLEAN = "(S (NP (DT the) (NN cat)) (VP (VBZ sleeps)))"


@pytest.fixture
def read(tmp_path):
    """Return the source trees of a tree file, beside a text or standing for it."""

    def read_trees(trees, text=None, count=1):
        (tmp_path / "trees").write_text(trees, "utf-8")
        (tmp_path / "text").write_text("\n".join(text or ["x"] * count) + "\n", "utf-8")
        file = str(tmp_path / "text")
        inputs = Inputs(source=text and file, target=file, source_trees=str(tmp_path / "trees"))
        return [pair.source_tree for pair in inputs.read_pairs()]

    return read_trees


@pytest.mark.parametrize(
    "text",
    [
        f"( {CLEAN} )",
        f"(ROOT {CLEAN})",
        f"(TOP\n  {CLEAN.replace(' (', chr(10) + '  (')})\n",
        "(S-1 (NP-SBJ=2 (DT the)(NN cat)) (VP (VBZ sleeps) (NP (-NONE- *T*-1))))",
    ],
)
def test_bracket_dialects(read, text):
    assert [brackets(one) for one in read(f"{text}\n" * 3, count=3)] == [CLEAN] * 3


def test_relations_stay_with_their_words_through_the_cache_and_changes_of_shape(tmp_path):
    rows = ["1 in _ ADP IN _ 3 case", "2 old _ ADJ _ _ 3 _", "3 Uji _ PROPN NNP _ 0 obl:Loc"]
    (file := tmp_path / "trees").write_text("# text = failed\n\n" + "\n".join(rows))
    inputs = Inputs(source_trees=str(file), target_trees=str(file))
    for cache in (None, str(tmp_path / "cache")):
        corpus = read_corpus(inputs, False, cache)
        failed, parsed = (corpus.pair(n).source_tree for n in (0, 1))
        assert failed.relations is None
        for one in (parsed, with_function_heads(parsed), reshape(parsed, 2, True)):
            assert (one.fine_tags, one.relations) == (["IN", "", "NNP"], ["case", "", "obl:Loc"])


def test_the_sample_reads_as_in_nltk(read):
    text = (SAMPLE / "corpus.fr.ptb").read_text("utf-8")
    theirs = [nltk.Tree.fromstring(line) for line in text.splitlines()]
    for ours, other in zip(read(text, count=len(theirs)), theirs, strict=True):
        assert (ours.words, ours.labels) == (
            other.leaves(),
            [node.label() for node in other.subtrees()],
        )
        assert [len(span) for span in ours.spans()] == [
            len(node.leaves()) for node in other.subtrees()
        ]


def test_escapes_bare_words_and_spelling(read):
    assert brackets(read("(NP (-LRB- -LRB-) a b)")[0]) == "(NP (-LRB- () (X a) (X b))"
    assert read(CLEAN, ["The CAT slept"])[0].words == ["The", "CAT", "slept"]


def test_failed_parses_become_flat_trees_under_one_warning(read, caplog):
    trees = read(f"()\n(())\n\n{CLEAN}\n", ["a b", "c d", "e f", "g h i"])
    assert [brackets(one) for one in trees[:3]] == [
        f"(X (X {a}) (X {b}))" for a, b in ("ab", "cd", "ef")
    ]
    assert [message.split(": ", 1)[1] for message in caplog.messages] == [
        "flat trees stand in for failed parses (3): lines 1, 2, 3"
    ]


@pytest.mark.parametrize(
    "trees", [f"{CLEAN}\n\n{CLEAN}\n", f"{CLEAN}\n{CLEAN}\n", conllu([2, 0, 2]) * 2]
)
def test_an_empty_sentence_needs_no_tree(read, trees):
    assert [len(one.words) for one in read(trees, ["a b c", "", "a b c"])] == [3, 0, 3]


CONTRACTED = """# newdoc
# text = du 10 000
1-2\tdu\t_\t_\t_\t_\t_\t_\t_\t_
1\tde\t_\tADP\t_\t_\t3\tcase\t_\t_
2\tle\t_\tDET\t_\t_\t3\tdet\t_\t_
2.1\tgone\t_\tVERB\t_\t_\t_\t_\t_\t_
3\t10 000\t_\tNUM\t_\t_\t0\troot\t_\t_
"""


@pytest.mark.parametrize(
    ("text", "heads"),
    [(None, [2, 2, ROOT]), (["de le 10 000"], [2, 2, ROOT, 2]), (["du 10\u00a0000"], [1, ROOT])],
)
def test_conllu_follows_the_tokens_of_the_text(read, text, heads):
    assert read(CONTRACTED, text)[0].heads == heads


def test_projection_by_hand():
    assert brackets(tree(conllu([2, 0, 2, 0]))) == "(ROOT (TP (T w1) (T w2) (T w3)) (T w4))"
    # "A hearing is scheduled on it": the arc from "hearing" to "it" crosses the verb.
    assert (
        brackets(tree(conllu([2, 4, 4, 0, 6, 2])))
        == "(TP (TP (T w1) (T w2)) (T w3) (T w4) (TP (T w5) (T w6)))"
    )


@given(st.permutations(range(7)), st.lists(st.integers(0, 99), min_size=7, max_size=7))
def test_any_dependency_tree_projects_to_phrases_in_word_order(order, choices):
    heads = [ROOT] * 7
    for place, word in enumerate(order):
        heads[word] = [*order[:place], ROOT][choices[place] % (place + 1)]
    names = list("abcdefg")
    projected = Dependencies(names, names, heads, []).project()
    assert [
        label
        for label, below in zip(projected.labels, projected.children(), strict=True)
        if not below
    ] == names
    arcs = [sorted(arc) for arc in enumerate(heads)]
    if not any(a < c < b < d or c < a < d < b for (a, b), (c, d) in combinations(arcs, 2)):
        spans = dict(zip(projected.labels, projected.spans(), strict=True))
        assert all(
            word in spans[names[head] + "P"] for word, head in enumerate(heads) if head != ROOT
        )


@pytest.mark.parametrize(
    ("tags", "heads", "expected"),
    [
        # Figure 1 of Nakazawa and Kurohashi (2009), from its Universal Dependencies.
        ("NOUN ADP ADP NOUN ADP VERB", [5, 0, 0, 5, 3, -1], [1, 2, 5, 4, 5, -1]),
        ("DET NOUN AUX VERB ADP DET NOUN", [1, 3, 3, -1, 6, 6, 3], [1, 2, -1, 2, 3, 6, 4]),
        # A preposition that is a head already stays below its verb.
        ("VERB ADP NOUN", [-1, 0, 1], [-1, 0, 1]),
        ("VERB ADP VERB NOUN", [-1, 0, 1, 2], [-1, 0, 1, 2]),
    ],
)
def test_function_words_become_heads(tags, heads, expected):
    parse = Dependencies(tags.split(), tags.split(), heads, [])
    assert with_function_heads(parse.project()) == parse._replace(heads=expected).project()


@given(
    st.permutations(range(7)),
    st.lists(st.integers(0, 99), min_size=7, max_size=7),
    st.lists(st.sampled_from(["ADP", "NOUN", "VERB"]), min_size=7, max_size=7),
)
def test_function_heads_leave_one_tree(order, choices, tags):
    heads = [ROOT] * 7
    for place, word in enumerate(order[1:], 1):
        heads[word] = order[choices[place] % place]
    converted = Dependencies(tags, tags, heads, []).with_function_heads().heads
    assert converted.count(ROOT) == 1
    assert sorted(top_down(converted)) == list(range(7))


def test_a_checkpoint_keeps_function_heads_and_knows_their_labels(tmp_path):
    pairs, trees, overrides = sample_pairs(30), sample_trees(30), ["text.function_heads=true"]
    Aligner.train(pairs, "syntactic_hmm", overrides=overrides, **trees).save(tmp_path / "model")
    aligner = Aligner.load(tmp_path / "model")
    parses = [tree(text) for text in trees["source_trees"]]
    expected = [with_function_heads(parse).heads for parse in parses]
    assert expected != [parse.heads for parse in parses]
    batch = aligner.batch(pairs, **trees).source.tree_batch
    assert [
        row[: len(one)] for row, one in zip(batch.heads.tolist(), expected, strict=True)
    ] == expected
    assert batch.label[batch.end > 0].all()
    with pytest.raises(SynalignError, match="function_heads needs CoNLL-U"):
        Aligner.train(
            [("the cat sleeps", "x")], "syntactic_hmm", source_trees=[CLEAN], overrides=overrides
        )


def test_depth_and_width_do_not_overflow(read):
    size = 20_000
    for text in (
        "(A " * size + "(B w)" + ")" * size,
        "(A " + "(B w)" * size + ")",
        conllu(range(size)),
    ):
        [deep] = read(text)
        assert isinstance(deep, Tree)
        assert len(deep.labels) > size
        assert deep.spans()[0] == range(len(deep.words))


@pytest.mark.parametrize(
    ("trees", "message"),
    [
        (
            f"{CLEAN}\n(S (A a) (B b))\n",
            "trees:2: the tree has 2 leaves, but the source of pair 2 has 3",
        ),
        (f"{CLEAN}\n", "trees:1: the trees end here"),
        (f"{CLEAN}\n" * 3, "trees:3: this tree has no sentence"),
        (f"{CLEAN[:-1]}\n{CLEAN}\n", "trees:1: unbalanced"),
        (f"{CLEAN}\n{CLEAN})\n", "trees:2: unbalanced"),
        (conllu([0, 1, 1]) + conllu([0, 3, 2]), "trees:[67]: the heads form a cycle"),
        (conllu([0, 7, 1]), "trees:2: the head 7 is outside"),
        (conllu([0, 1, 1]).rstrip() + "\n" + conllu([0]), "trees:4: expected word 4"),
        ("plain text\n", "trees:1: expected a bracketed tree, or"),
    ],
)
def test_bad_trees(read, trees, message):
    with pytest.raises(SynalignError, match=message):
        read(trees, ["a b c", "d e f"])


def test_trees_as_text_must_match_the_other_side(read):
    with pytest.raises(SynalignError, match="trees:5: sentence 2 has no partner"):
        read(conllu([0, 1, 1]) * 2)
    with pytest.raises(SynalignError, match="text:2: sentence 2 has no partner"):
        read(CLEAN, count=2)
