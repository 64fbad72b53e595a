from itertools import product

from hypothesis import given
from hypothesis import strategies as st

from benchmarks.attached_rules import Rule, attached_rules
from synalign.analysis.frontier import AlignedTree
from synalign.analysis.rules import extract_rules
from tests.corpora import tree

TREE = tree("(S (NP (D a) (N b)) (VP (V c) (N d)))")
WORDS = list("uvwxyz")
LINKS = st.sets(st.tuples(st.integers(0, 3), st.integers(0, 5)), min_size=1, max_size=4)
SIZES = st.integers(1, 3)


def by_derivations(links, max_size):
    """Give each unlinked word to each node in turn, and keep what leaves all spans unbroken."""
    aligned = AlignedTree(TREE, WORDS, links)
    nodes = sorted(aligned.frontier)

    def ancestors(node):
        return [node, *ancestors(TREE.parents[node])] if node >= 0 else []

    above = {node: [one for one in ancestors(node)[1:] if one in nodes] for node in nodes}
    loose = [j for j in range(len(WORDS)) if all(j != link[1] for link in links)]
    rules = set()
    for owners in product(nodes, repeat=len(loose)):
        covered = {
            node: {j for i, j in links if i in aligned.spans[node]}
            | {j for j, owner in zip(loose, owners, strict=True) if node in ancestors(owner)}
            for node in nodes
        }
        if any(len(words) != max(words) - min(words) + 1 for words in covered.values()):
            continue
        for root in nodes:
            groups = {frozenset([root])}
            for _ in range(max_size - 1):
                groups |= {g | {n} for g in groups for n in nodes[1:] if above[n][0] in g}
            for group in groups:
                variables = [n for n in nodes[1:] if above[n][0] in group and n not in group]
                symbols = {j: -node for node in variables for j in covered[node]}
                string = dict.fromkeys(symbols.get(j, j) for j in sorted(covered[root]))
                rules.add(Rule(root, tuple(string)))
    return rules


@given(LINKS, SIZES)
def test_the_rules_are_those_of_all_derivations(links, max_size):
    assert attached_rules(TREE, WORDS, links, max_size) == by_derivations(links, max_size)


@given(LINKS, SIZES)
def test_with_no_word_moved_they_are_the_ordinary_rules(links, max_size):
    ordinary = [string for _, string in extract_rules(AlignedTree(TREE, WORDS, links), max_size)]
    ours = attached_rules(TREE, WORDS, links, max_size, max_moved=0)
    assert sorted(
        [f'"{WORDS[j]}"' if j >= 0 else "x" for j in rule.string] for rule in ours
    ) == sorted([part.rstrip("0123") for part in string.split()] for string in ordinary)


def test_the_limit_counts_the_words_that_a_rule_gains():
    def of_first_word(limit):
        rules = attached_rules(TREE, WORDS, {(0, 1), (3, 4)}, max_moved=limit)
        return {rule.string for rule in rules if rule.root == 2}

    assert of_first_word(1) == {(1,), (0, 1), (1, 2)}
    assert of_first_word(2) - of_first_word(1) == {(0, 1, 2), (1, 2, 3)}
