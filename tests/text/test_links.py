import pytest
from hypothesis import given
from hypothesis import strategies as st

from synalign import SynalignError
from synalign.text.links.formats import read_records
from synalign.text.links.sets import (
    GoldLinks,
    format_links,
    parse_links,
    read_gold,
    translation_units,
)

EXPECTED = [GoldLinks({(0, 1)}, {(0, 1), (2, 0)}), GoldLinks(), GoldLinks({(0, 0)}, {(0, 0)})]


@pytest.fixture
def gold(tmp_path):
    def read(text, **options):
        (tmp_path / "gold").write_text(text)
        return read_gold(tmp_path / "gold", **options)

    return read


@given(st.sets(st.tuples(st.integers(0, 2000), st.integers(0, 2000))))
def test_links_round_trip(links):
    assert parse_links(format_links(links), "links", 1) == links


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0-1 2?0\n\n0-0\n", {}),
        ("0-1 2p0\n\n0-0\n\n", {}),
        ("0-1-S 2-0-P\n\n0-0", {}),
        ("1-2 3?1\n\n1-1\n", {"base": 1}),
        ("2-1 1p3\n\n1-1\n", {"base": 1, "target_first": True}),
        ("0003 1 1\n0001 1 2 S\n0001 3 1 P 0.5\n0002 0 1 S\n", {}),
    ],
)
def test_gold_dialects(gold, text, options):
    assert gold(text, **options).covering(10) == EXPECTED


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("1-1\n2-4\n", "read as one-based"),
        ("0-0\n3-1\n", "read as in the other order"),
        ("0-0\n9-9\n", "belongs to this text"),
    ],
)
def test_a_link_out_of_range_suggests_the_reading(gold, text, hint):
    with pytest.raises(SynalignError, match=f"gold:2: .*{hint}"):
        gold(text).within([(2, 2), (2, 4)])


def test_bad_gold(gold):
    with pytest.raises(SynalignError, match="gold:2: expected a link such as 0-1, found '1:2'"):
        gold("0-0\n1:2\n")
    with pytest.raises(SynalignError, match=r"gold:1: .* not one-based"):
        gold("0-1\n", base=1)
    with pytest.raises(SynalignError, match="gold:2: the gold covers 2 pairs"):
        gold("0-0\n0-0\n").covering(1)


def test_a_blank_line_is_a_pair_in_pharaoh_but_not_in_json_lines(tmp_path):
    def read(*lines):
        (tmp_path / "links").write_text("\n".join(lines))
        return [record.links for record in read_records(tmp_path / "links")]

    assert read("0-1", "", "1-0") == [{(0, 1)}, set(), {(1, 0)}]
    assert read('{"links": [[0, 1]]}', " ", '{"links": []}') == [{(0, 1)}, set()]


@pytest.mark.parametrize(
    "text",
    [
        "1\t0-1 2?0\n2\t\n3\t0-0\n",
        "0: 0s1 2p0\n2: 0-0\n",
        "SENT: 0\nS 0 1\nP 2 0\nP 0 1\n\nSENT: 1\n\nSENT: 2\nS 0 0\n",
        "SENT: 3\nS 0 0\nSENT: 1\nS 0 1\nP 2 0\n",
        "0 1 2 S\n0 3 1 P\n2 1 1 S\n",
        "a b c\tx y\t0-1 2?0\nd\tz\t\ne\tw\t0-0\n",
        "a b c ||| x y ||| 0-1 2?0 ||| -3.5\n\ne ||| w ||| 0-0 ||| -1\n",
    ],
)
def test_gold_with_sentence_numbers_or_text(gold, text):
    assert gold(text).covering(10) == EXPECTED


def test_zero_based_columns_are_noticed(gold, caplog):
    gold("1 0 2 S\n1 1 1 S\n")
    assert not caplog.text
    gold("1 0 0 S\n1 1 1 S\n")
    assert "null is linked to null at line 1" in caplog.text


def by_closure(links):
    units = [({i}, {j}) for i, j in links]
    for _ in links:
        units = [
            tuple(
                set().union(*(b[side] for b in units if a[0] & b[0] or a[1] & b[1]))
                for side in (0, 1)
            )
            for a in units
        ]
    return sorted({tuple(tuple(sorted(side)) for side in unit) for unit in units})


@given(st.sets(st.tuples(st.integers(0, 8), st.integers(0, 8)), max_size=10))
def test_translation_units_are_the_connected_groups(links):
    assert translation_units(links) == by_closure(links)
