import json
from itertools import product
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from synalign.analysis.restrictions import Restrictions
from tests.corpora import write_bitext


@given(st.dictionaries(st.tuples(st.integers(0, 2), st.integers(0, 3)), st.booleans()))
def test_the_properties_equal_definition_1_1(marks):
    links, unsure = set(marks), {link for link in marks if marks[link]}
    touching = [
        (a, b) for a, b in product(links, links) if a != b and (a[0] == b[0] or a[1] == b[1])
    ]
    source = all(any(i == word for i, _ in links) for word in range(3))
    target = all(any(j == word for _, j in links) for word in range(4))
    assert Restrictions.of(links, unsure, (3, 4)) == (
        all((k, m) in links for (i, m), (k, j) in product(links, links) if (i, j) in links),
        not touching,
        source,
        target,
        source and target,
        all(marks[a] == marks[b] for a, b in touching),
    )


def test_islands_need_the_text(cli):
    write_bitext("text", [("a b", "x y"), ("a b", "x y z"), ("a b", "x y"), ("no", "gold")])
    Path("gold").write_text("0-0 1-1\n0-0 1?1\n0-0 0?1 1-1\n")
    figures = json.loads(cli("diagnose", "gold", "-i", "text", "--json").out)
    assert [figures[name] for name in Restrictions._fields] == [2, 2, 3, 2, 2, 2]
    assert json.loads(cli("diagnose", "gold", "--json").out)["island_free"] is None
    cli("diagnose", "gold", "-i", "text", "--sure", "--per-pair", "kinds")
    assert (
        Path("kinds").read_text().splitlines()[1] == "well_formed one_to_one sure_possible_sorted"
    )
    Path("gold").write_text("0-2\n")
    assert "gold:1: link 0-2 is outside" in cli("diagnose", "gold", "-i", "text").err
