from hypothesis import given
from hypothesis import strategies as st

from synalign.analysis.frontier import AlignedTree
from synalign.analysis.rules import extract_rules
from synalign.analysis.syntax import SyntaxScores
from tests.corpora import tree

# Figure 1 of DeNero and Klein (2007).
TREE = tree("(S (NP (DT the) (NNS jobs)) (VP (AUX are) (ADJP (NN career) (VBN oriented))) (. .))")
FRENCH = ["les", "emplois", "sont", "axés", "sur", "la", "carrière", "."]
GOOD = {(0, 0), (1, 1), (2, 2), (4, 3), (3, 6), (5, 7)}
BAD = GOOD | {(0, 5)}


def rules(links, max_size=1):
    return [" -> ".join(rule) for rule in extract_rules(AlignedTree(TREE, FRENCH, links), max_size)]


def test_one_bad_link_makes_the_phrases_interior():
    assert AlignedTree(TREE, FRENCH, GOOD).frontier == set(range(len(TREE.labels)))
    assert {TREE.labels[node] for node in AlignedTree(TREE, FRENCH, BAD).interior} == {
        "DT",
        "NP",
        "VP",
        "ADJP",
    }


def test_the_rules_that_the_bad_link_costs():
    assert set(rules(GOOD)) - set(rules(BAD)) == {
        'DT("the") -> "les"',
        "NP(x0:DT x1:NNS) -> x0 x1",
        'ADJP(x0:NN x1:VBN) -> x1 "sur" "la" x0',
        "VP(x0:AUX x1:ADJP) -> x0 x1",
        "S(x0:NP x1:VP x2:.) -> x0 x1 x2",
    }
    assert set(rules(BAD)) - set(rules(GOOD)) == {
        'S(NP(DT("the") x0:NNS) VP(x1:AUX ADJP(x2:NN x3:VBN)) x4:.)'
        ' -> "les" x0 x1 x3 "sur" "la" x2 x4'
    }
    scores = SyntaxScores()
    scores.add(AlignedTree(TREE, FRENCH, BAD), AlignedTree(TREE, FRENCH, GOOD))
    assert (scores.correct_rules, scores.proposed_rules, scores.gold_rules) == (5, 6, 10)


def test_composed_rules():
    assert len(rules(GOOD, 2)) == 10 + 9  # One for each node, and one for each edge.
    assert 'NP(DT("the") NNS("jobs")) -> "les" "emplois"' in set(rules(GOOD, 3)) - set(
        rules(GOOD, 2)
    )
    # Connected subtrees: 1 at each leaf, 4 at NP and ADJP, 2 x 5 at VP, 5 x 11 x 2 at S.
    assert len(set(rules(GOOD, 10))) == 6 + 4 + 4 + 10 + 110


@given(st.sets(st.tuples(st.integers(0, 5), st.integers(0, 7)), min_size=1, max_size=7))
def test_frontier_follows_its_definition_and_rules_cover_each_word_once(links):
    aligned = AlignedTree(TREE, FRENCH, links)
    for node, span in enumerate(TREE.spans()):
        own = [j for i, j in links if i in span]
        invaded = bool(own) and any(min(own) <= j <= max(own) for i, j in links if i not in span)
        assert (node in aligned.frontier, node in aligned.interior) == (
            bool(own) and not invaded,
            invaded,
        )
    strings = " ".join(string for _, string in extract_rules(aligned)).split()
    assert sorted(word.strip('"') for word in strings if word[0] == '"') == sorted(FRENCH)


def test_a_deep_tree_and_odd_words():
    deep = tree("(A " * 5000 + '(B "x0)' + ")" * 5000)
    found = list(extract_rules(AlignedTree(deep, ["x0"], [(0, 0)]), 2))
    assert found[0] == (r'B("\"x0")', '"x0"')
    assert len(found) == 10_001
