import math
from collections import Counter
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from synalign.reorder import Reorderer
from synalign.reorder.methods.rule_table import InitialRule, RuleTable
from synalign.reorder.syntax import Syntax
from tests.corpora import tree
from tests.reorder.test_orders import plf_paths

HOTEL = (
    "(S (DT h*A) (VP (PRP hW) (NP (NN fndq) (NP (NNP +k)))))",
    "(S (DT this) (VP (VBZ is) (NP (PRP your) (NN hotel))))",
    "0-0 1-1 2-3 3-2",
)


def trained(rows):
    sources, targets, links = zip(*rows, strict=True)
    words = [tree(one).words for one in targets]
    return Reorderer.train(sources, words, links, "rules", target_trees=targets)


def flat(tagged, places):
    """One node on each side, from words such as `A/a` and each one's target position."""
    leaves = ["({} {})".format(*word.split("/")) for word in tagged.split()]
    links = [(i, int(j)) for i, j in enumerate(places)]
    return f"(S {' '.join(leaves)})", f"(S {'(T t) ' * len(leaves)})", links


def rules(model, text):
    return [str(rule) for _, rule in model.model.rules_for(Syntax.of(tree(text)), 0)]


def test_the_expansion_of_figure_3_and_the_unary_chain_of_figure_1():
    model, swap = trained([HOTEL] * 3), "NN@0 NP@1 -> NP@1 NN@0"
    words = product(("fndq", "other"), ("+k", "other"))
    assert [rules(model, f"(NP (NN {a}) (NP {b}))") for a, b in words] == [
        [f"{swap} | NN@0 << fndq >> NP@1 << +k >>"],
        [f"{swap} | NN@0 << fndq >> NP@1 << - >>"],
        [f"{swap} | NN@0 << - >> NP@1 << +k >>"],
        [swap],
    ]
    assert rules(model, "(NP (NN fndq) (NNP +k))") == [
        "NN@0 NNP@1 -> NNP@1 NN@0 | NN@0 << fndq >> NNP@1 << +k >>"
    ]
    assert model.reorder(HOTEL[0]) == ["h*A", "hW", "+k", "fndq"]


@pytest.mark.parametrize("count", [1, 2, 3])
def test_each_level_has_its_own_threshold(count):
    model = trained([HOTEL] * count)
    trees = [f"(NP (NN {a}) (NP {b}))" for a, b in (("fndq", "+k"), ("fndq", "x"), ("x", "x"))]
    assert [model.order(one) for one in trees] == [[1, 0]] * count + [[0, 1]] * (3 - count)


def test_a_rule_needs_a_node_in_the_targets_tree():
    model = trained([(HOTEL[0], "(S (DT this) (VBZ is) (PRP your) (NN hotel))", HOTEL[2])] * 3)
    assert model.order(HOTEL[0]) == [0, 1, 2, 3]


def test_the_longest_rule_wins_and_then_the_most_lexical():
    model = trained(
        [flat(f"NN/n{n} JJ/j{n}", "10") for n in range(5)]
        + [flat(f"NN/m{n} JJ/k{n} RB/r{n}", "021") for n in range(3)]
        + [flat("NN/fixed JJ/phrase", "01")]
    )
    assert model.order(flat("NN/n0 JJ/j0 RB/x", "")[0]) == [0, 2, 1]
    assert model.order(flat("DT/x NN/x JJ/x NN/fixed JJ/phrase", "")[0]) == [0, 2, 1, 3, 4]


def test_of_two_rules_that_undo_each_other_the_rarer_goes():
    model = trained([flat("NP/a VP/b", "10")] * 4 + [flat("VP/c NP/d", "10")] * 3)
    orders = [model.order(flat(one, "")[0]) for one in ("NP/x VP/x", "VP/x NP/x", "VP/c NP/d")]
    assert orders == [[1, 0], [0, 1], [1, 0]]


def test_a_rule_of_sixty_items_is_not_expanded_in_full():
    words = [f"T{n}/w{n}" for n in range(60)]
    model = trained([flat(" ".join(words), range(59, -1, -1))] * 2)
    assert model.order(flat(" ".join(["T0/new", *words[1:]]), "")[0]) == list(range(59, -1, -1))


ITEMS = st.tuples(*[st.sampled_from("xyz")] * 4)


@given(st.lists(st.tuples(ITEMS, st.sampled_from([(0, 1, 2, 3), (3, 1, 0, 2)])), max_size=9), ITEMS)
def test_the_table_equals_the_full_expansion(seen, query):
    def expansions(items):
        return product(*((item, None) for item in items))

    counts = Counter((one, turn) for items, turn in seen for one in expansions(items))
    wanted = set(expansions(query))
    kept = {
        (items, turn): (4 - items.count(None), count)
        for (items, turn), count in counts.items()
        if items in wanted and count >= {0: 1, 4: 3}.get(items.count(None), 2)
    }
    chains = tuple((label,) for label in "ABCD")
    table = RuleTable(InitialRule(chains, *rule, count) for rule, count in Counter(seen).items())
    rule = table.find(tuple("ABCD"), query)
    assert (rule and kept[rule.items, rule.rotation]) == max(kept.values(), default=None)


def test_the_lattice_has_detours_for_the_crossings_that_rules_leave():
    source, target = "(S (L (A a) (B b)) (R (C c) (D d)))", "(S (T t) (T t) (T t) (T t))"
    model = trained(
        [(source, target, "0-0 1-2 2-1 3-3")] * 3 + [(source, target, "0-0 1-1 2-2 3-3")]
    )
    assert plf_paths(model.lattice(source)) == {tuple("abcd"): 1, tuple("acbd"): 3 / 5}
    assert model.n_best(source) == [([0, 1, 2, 3], 0), ([0, 2, 1, 3], math.log(3 / 5))]
    assert model.score(source, [0, 2, 1, 3]) == math.log(3 / 5)
    assert model.score(source, [1, 0, 2, 3]) == -math.inf
