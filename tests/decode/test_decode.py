from itertools import product

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from nltk.translate.gdfa import grow_diag_final_and

from synalign.decode.decoder import Decoder, link_lists
from synalign.decode.posterior import threshold_links
from synalign.decode.symmetrize import HEURISTICS
from synalign.text.links.sets import format_links

LINKS = st.sets(st.tuples(st.integers(0, 6), st.integers(0, 6)), max_size=10)


@pytest.mark.parametrize(
    ("combine", "columns"),
    [
        ("soft_union", [0, 1, 2]),
        ("hard_union", [0, 1, 2, 3]),
        ("soft_intersection", [0]),
        ("hard_intersection", [0, 1]),
        ("forward", [0, 1, 2]),
        ("reverse", [0, 1, 3]),
        ("intersect", [0, 1]),
        ("union", [0, 1, 2, 3]),
    ],
)
def test_combiners(combine, columns):
    forward, reverse = torch.tensor([[[[0.9, 0.6, 0.9, 0.1, 0.4]]], [[[0.9, 0.6, 0.2, 0.7, 0.4]]]])
    assert link_lists(Decoder(combine=combine, threshold=0.5, neighbours=0)(forward, reverse)) == [
        [(0, j) for j in columns]
    ]


@given(st.integers(0, 10**6), st.floats(0.1, 0.9))
def test_competitive_thresholding_follows_its_definition(seed, threshold):
    weights = torch.rand(5, 6, generator=torch.Generator().manual_seed(seed))

    def reaches_best(line, place):
        low, high = sorted([place, int(line.argmax())])
        return bool((line[low : high + 1] > threshold).all())

    expected = [
        (i, j)
        for i, j in product(range(5), range(6))
        if reaches_best(weights[i], j) and reaches_best(weights[:, j], i)
    ]
    assert link_lists(threshold_links(weights[None], threshold, competitive=True)) == [expected]


def test_heuristics_by_hand():
    both = {(0, 0), (1, 1)}
    forward, reverse = both | {(1, 2), (4, 4)}, both | {(0, 1), (6, 0)}
    assert HEURISTICS["grow-diag"](forward, reverse) == both | {(1, 2)}
    assert HEURISTICS["grow-diag-final-and"](forward, reverse) == both | {(1, 2), (4, 4)}
    assert HEURISTICS["grow-diag-final"](forward, reverse) == both | {(1, 2), (4, 4), (6, 0)}


@given(LINKS, LINKS)
def test_heuristics_are_nested_and_growth_is_complete(forward, reverse):
    result = {name: merge(forward, reverse) for name, merge in HEURISTICS.items()}
    assert (
        result["intersect"]
        <= result["grow-diag"]
        <= result["grow-diag-final-and"]
        <= result["union"]
    )
    assert result["grow-diag"] <= result["grow-diag-final"] <= result["union"]
    grown = result["grow-diag"]
    for i, j in result["union"] - grown:
        touches = any(abs(i - a) <= 1 and abs(j - b) <= 1 for a, b in grown)
        assert not touches or (any(a == i for a, _ in grown) and any(b == j for _, b in grown))


@given(st.permutations(range(7)), st.sets(st.integers(0, 6)), st.sets(st.integers(0, 6)))
def test_grow_diag_final_and_equals_nltks_where_no_links_compete(order, first, second):
    # NLTK's test for a free word is always true, so elsewhere it returns the union.
    forward, reverse = ({(i, order[i]) for i in rows} for rows in (first, second))
    theirs = grow_diag_final_and(7, 7, format_links(forward), format_links(reverse))
    assert HEURISTICS["grow-diag-final-and"](forward, reverse) == set(theirs)


def test_a_link_of_one_direction_needs_a_neighbour():
    forward, reverse = (
        torch.tensor([[[1.0, 1.0, 0.0, 1.0]]]),
        torch.tensor([[[1.0, 0.0, 0.0, 0.0]]]),
    )
    links = Decoder(threshold=0.52, neighbours=0.4)(forward, reverse)
    assert links.tolist() == [[[True, True, False, False]]]
    assert Decoder(threshold=0.52, neighbours=0)(forward, reverse).sum() == 1
