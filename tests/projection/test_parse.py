"""The parse against enumeration."""

from itertools import combinations, product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from synalign.projection.parse import Node, Option, parse


@st.composite
def forests(draw):
    nodes = []
    for index in range(draw(st.integers(1, 5))):
        sizes = st.just(0) if draw(st.integers(0, 3)) == 0 else st.integers(1, 4)
        places = draw(st.sets(st.tuples(st.integers(0, 5), sizes), max_size=4))
        options = [Option(a, a + size, draw(st.integers(-3, 9))) for a, size in sorted(places)]
        parent = draw(st.sampled_from([None, None, *range(index)]))
        nodes.append(Node(options, draw(st.integers(-4, 1)), parent))
    return nodes


def is_allowed(nodes, taken):
    for node, option in zip(nodes, taken, strict=True):
        outer = Option(0, 99, 0) if node.parent is None else taken[node.parent]
        if option and not (outer and outer.start <= option.start and option.stop <= outer.stop):
            return False
    return all(
        a.stop <= b.start or b.stop <= a.start
        for (one, a), (other, b) in combinations(zip(nodes, taken, strict=True), 2)
        if a and b and one.parent == other.parent
    )


def score(nodes, taken):
    return sum(one.score if one else node.lost for node, one in zip(nodes, taken, strict=True))


@settings(max_examples=400)
@given(forests())
def test_the_parse_is_the_best_of_all_that_keep_the_brackets(nodes):
    every = product(*([None, *node.options] for node in nodes))
    best = max(score(nodes, taken) for taken in every if is_allowed(nodes, taken))
    taken = parse(nodes)
    assert is_allowed(nodes, taken)
    assert score(nodes, taken) == pytest.approx(best)


def test_siblings_may_come_in_an_order_that_no_itg_has():
    nodes = [Node([Option(0, 4, 2), Option(place, place + 1, 1)], 0) for place in (1, 3, 0, 2)]
    assert [one.start for one in parse(nodes)] == [1, 3, 0, 2]


def test_many_siblings_that_want_the_same_words_all_get_some():
    options = [Option(place, place + 1, 5 - place / 100) for place in range(24)]
    assert sorted(one.start for one in parse([Node(options, 0)] * 20)) == list(range(20))
