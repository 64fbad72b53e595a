import pytest
from hypothesis import given
from hypothesis import strategies as st

from synalign import SynalignError
from synalign.text.links import GoldLinks, format_links, parse_links, read_gold
from synalign.text.records import read_records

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
