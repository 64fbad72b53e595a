import ast
import math
from itertools import combinations, permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from synalign import SynalignError
from synalign.reorder import reorder_links, restore_links, score_orders
from synalign.reorder.lattice import lattice_of, plf
from synalign.reorder.methods.linear_ordering import best_order, best_orders, total_score
from synalign.reorder.metrics import Confusions
from synalign.reorder.orders import ScoredOrder


def plf_paths(text):
    """Return the best weight of each sentence in a lattice, which is read as Python."""
    nodes = ast.literal_eval(text)
    reached = [{(): 1.0}, *({} for _ in nodes)]
    for start, arcs in enumerate(nodes):
        for word, weight, distance in arcs:
            assert distance > 0
            for path, before in reached[start].items():
                ends = reached[start + distance]
                ends[*path, word] = max(before * weight, ends.get((*path, word), 0))
    return reached[-1]


@given(st.sets(st.tuples(st.integers(0, 4), st.integers(0, 5))), st.permutations(range(5)))
def test_scores_equal_their_definitions(links, order):
    moved = [(order.index(i), j) for i, j in links]
    assert reorder_links(links, order) == sorted(moved)
    assert restore_links(moved, order) == sorted(links)
    targets = [own for word in order if (own := [j for i, j in links if i == word])]
    means = [sum(own) / len(own) for own in targets]
    if not (signs := [1 if a < b else -1 for a, b in combinations(means, 2) if a != b]):
        with pytest.raises(SynalignError, match="no pair has links"):
            score_orders([links], [order])
        return
    crossing = [(a, b) for a, b in combinations(moved, 2) if (a[0] - b[0]) * (a[1] - b[1]) < 0]
    assert score_orders([links, []], [order, [0]]) == pytest.approx(
        (
            sum(signs) / len(signs),
            100 * len({link for both in crossing for link in both}) / len(links),
            100 * len(crossing) / math.comb(len(links), 2),
            1,
        )
    )


def test_tau_is_a_mean_over_pairs():
    assert score_orders([[(0, 1), (1, 0)], [(n, n) for n in range(9)]]).tau == 0


def test_the_figures_of_a_classifier():
    seen = Confusions({(False, False): 6, (False, True): 2, (True, True): 1, (True, False): 1})
    assert seen.figures() == pytest.approx((80, 70, (80 + 40) / 2))


@given(st.integers(1, 6), st.randoms(use_true_random=False), st.integers(1, 30))
def test_the_search_equals_enumeration(size, random, n):
    scores = [[random.randint(-3, 3) for _ in range(size)] for _ in range(size)]
    expected = sorted((total_score(scores, one) for one in permutations(range(size))), reverse=True)
    found = best_orders(scores, n)
    assert [score for score, _ in found] == expected[:n]
    assert len({order for _, order in found}) == len(found)
    assert found[0][1] == best_order(scores)


def test_a_wide_node_full_of_cycles_gets_a_whole_order():
    scores = [[(a * 7 + b * b) % 11 for b in range(30)] for a in range(30)]
    order = best_order(scores)
    assert sorted(order) == list(range(30))
    assert total_score(scores, order) > total_score(scores, range(30))


@given(st.lists(st.permutations(range(5)), min_size=1, max_size=6, unique_by=tuple))
def test_a_lattice_has_its_orders_and_only_permutations(orders):
    words = ["l'", "a\\", "|", "b c", ")"]
    written = ["l'", "a\\", "&#124;", "b&#32;c", ")"]
    scored = [ScoredOrder(order, -1.0 - rank) for rank, order in enumerate(orders)]
    paths = plf_paths(plf(lattice_of(scored), words))
    assert all(sorted(path) == sorted(written) for path in paths)
    assert max(paths, key=paths.get) == tuple(written[index] for index in orders[0])
    for rank, order in enumerate(orders):
        assert tuple(written[index] for index in order) in paths, rank
