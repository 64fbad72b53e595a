import json
from itertools import combinations, permutations
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from synalign.analysis.biparse import biparse
from synalign.analysis.bootstrap import paired_bootstrap
from synalign.analysis.diagnostics import Diagnostics
from synalign.analysis.unit_errors import phrase_error_rate, unit_error_rate
from synalign.text.links.sets import GoldLinks, translation_units


def diagnosed(links):
    diagnostics = Diagnostics()
    diagnostics.add(set(links))
    return diagnostics


def gold(links):
    return GoldLinks(set(links), set(links))


def test_the_papers_english_german_example():
    found = diagnosed([(1, 7), (2, 8), (3, 9), (4, 4), (5, 3), (6, 3), (7, 3), (8, 24), (9, 5)])
    assert (found.inside_out, found.inside_out_units, found.units_lost) == (12, 6, 1)


@given(st.sets(st.tuples(st.integers(0, 7), st.integers(0, 7)), max_size=10))
def test_inside_out_alignments_equal_enumeration(links):
    owners = {i: unit for unit in translation_units(links) for i in unit[0]}
    expected = [
        four
        for four in combinations(sorted(links), 4)
        if len({owners[i] for i, _ in four}) == 4
        and sorted(range(4), key=lambda n: four[n][1]) in ([1, 3, 0, 2], [2, 0, 3, 1])
    ]
    assert diagnosed(links).inside_out == len(expected)


def test_an_itg_fails_exactly_where_there_is_an_inside_out_alignment():
    for order in permutations(range(6)):
        parse = biparse(list("abcdef"), list("uvwxyz"), enumerate(order))
        assert (parse is None) == (diagnosed(enumerate(order)).units_lost > 0)


def test_discontinuous_and_cross_serial_units():
    crossing = diagnosed([(0, 0), (0, 2), (1, 1), (1, 3)])
    nested = diagnosed([(0, 0), (3, 0), (1, 1), (2, 1), (4, 2)])
    assert (crossing.discontinuous_units, crossing.cross_serial) == (2, 1)
    assert (nested.discontinuous_units, nested.cross_serial, nested.multiword_units) == (1, 0, 2)
    assert nested.bounds()["itg_tuer"] == pytest.approx(100 / 3)
    assert nested.bounds()["itg_tuer_strict"] == pytest.approx(
        unit_error_rate(
            [gold([(0, 0), (3, 0), (1, 1), (2, 1), (4, 2)])], [{(1, 1), (2, 1), (4, 2)}]
        )
    )


def test_part_of_a_unit_earns_nothing():
    assert unit_error_rate([gold([(0, 0), (1, 1), (1, 3)])], [{(0, 0), (1, 3)}]) == 50


@pytest.mark.parametrize("far", [0, 10**8])
def test_phrase_error_rate(far):
    # The gold has 6 phrase pairs. Swapping two words leaves the first, the last two, and all three.
    straight, swapped = ({(far + i, j) for i, j in enumerate(o)} for o in ((0, 1, 2), (0, 2, 1)))
    assert phrase_error_rate([gold(straight)], [swapped]) == pytest.approx(100 - 100 * 6 / 11)


def test_the_bootstrap_against_the_binomial():
    # Two of 40 pairs differ, so a sample shows no difference with probability (38 / 40) ^ 40.
    right, references = [{(0, 0)}] * 40, [gold([(0, 0)])] * 40
    comparison = paired_bootstrap(references, [{(1, 1)}] * 2 + right[2:], right)
    assert comparison.difference == pytest.approx(5)
    assert comparison.p_value == pytest.approx(2 * 0.95**40, abs=0.02)
    assert (comparison.low, comparison.high) == pytest.approx((0, 12.5))
    assert paired_bootstrap(references, right, right) == (0, 0, 0, 1)


def test_the_commands(cli):
    Path("gold").write_text("0-1 1-3 2-0 3?2\n" * 20)
    Path("worse").write_text("0-1 1-0\n" * 20)
    assert json.loads(cli("diagnose", "gold", "--json").out)["inside_out"] == 20
    assert "inside-out alignments  0" in cli("diagnose", "gold", "--sure").out
    figures = json.loads(cli("score", "gold", "gold", "--against", "worse", "--json").out)
    assert (figures["tuer"], figures["cper"], figures["against"]["difference"]) == (0, 0, -60)
    Path("worse").write_text("0-1\n")
    assert "worse:1: the links end here" in cli("score", "gold", "gold", "--against", "worse").err
