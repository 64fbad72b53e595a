import math
from itertools import permutations

import pytest

from synalign.reorder import Reorderer

BALANCED = "(S (L (A a) (B b)) (R (C c) (D d)))"
LEANING = "(S (M (L (A a) (B b)) (C c)) (D d))"


def trained(*samples, **options):
    """Each sample is a tree, the target position of each of its words, and a count."""
    rows = [(tree, places) for tree, places, count in samples for _ in range(count)]
    links = [[(i, int(j)) for i, j in enumerate(places) if j != "-"] for _, places in rows]
    targets = ["x " * 9] * len(rows)
    return Reorderer.train([tree for tree, _ in rows], targets, links, "subtree", **options)


@pytest.fixture
def figure_4():
    """S, L and R are monotone with the probabilities 0.8, 0.4 and 0.7."""
    counts = {"0123": 4, "1023": 3, "1032": 1, "3210": 2}
    return trained(*((BALANCED, *one) for one in counts.items()))


@pytest.mark.parametrize(
    ("tree", "expected"),
    [
        (BALANCED, "1234 2134 1243 2143 3412 3421 4312 4321"),
        (LEANING, "1234 2134 3124 3214 4123 4213 4312 4321"),
    ],
)
def test_the_papers_eight_orders_of_four_words(figure_4, tree, expected):
    orders = sorted([int(digit) - 1 for digit in one] for one in expected.split())
    assert [list(one) for one in permutations(range(4)) if Reorderer.allows(tree, one)] == orders
    best = figure_4.n_best(tree, 24)
    assert sorted(order for order, _ in best) == orders
    assert sum(math.exp(score) for _, score in best) == pytest.approx(1)
    assert [figure_4.score(tree, order) for order, _ in best] == pytest.approx([s for _, s in best])


def test_the_papers_probability_with_a_phrase(figure_4):
    def probability(*arguments):
        return math.exp(figure_4.score(BALANCED, *arguments))

    assert probability([0, 1, 3, 2], [(0, 2)]) == pytest.approx(0.144)
    assert probability([0, 1, 3, 2]) == pytest.approx(0.8 * 0.4 * 0.3)
    assert probability([0, 1, 2, 3], [(0, 4)]) == pytest.approx(0.8 * 0.6 * 0.7)
    assert probability([0, 2, 1, 3]) == probability([1, 0, 2, 3], [(1, 3)]) == 0
    assert figure_4.order(BALANCED) == [1, 0, 2, 3]


def test_a_node_that_no_rotation_explains_is_left_out_and_its_children_are_not():
    model = trained((BALANCED, "0231", 10), (BALANCED, "0---", 5)).model.state
    assert dict(model.types) == {
        ("L", "A", "B"): 1,
        ("R", "C", "D"): 0,
    }


def test_types_under_ten_samples_share_a_probability_with_unseen_ones():
    first, second, third = (f"({label} (A a) (B b))" for label in "PQR")
    model = trained((first, "01", 10), (second, "10", 9), (third, "01", 3))
    trees = first, second, third, "(NEW (A a) (B b))"
    assert [math.exp(model.score(one, [0, 1])) for one in trees] == pytest.approx([1, *[0.25] * 3])


def test_a_wide_node_takes_the_swap_that_its_pairs_favour():
    tree = "(S (A a) (B b) (C c))"
    model = trained((tree, "012", 4), (tree, "021", 5), (tree, "210", 1))
    assert model.order(tree) == [0, 2, 1]
    assert [math.exp(s) for _, s in model.n_best(tree)] == pytest.approx([0.6] * 5 + [0.4])
