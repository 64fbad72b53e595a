from pathlib import Path

import pytest

from synalign.analysis.frontier import AlignedTree
from synalign.analysis.rules import classified_rules, extract_rules
from synalign.text.links.sets import parse_links
from tests.corpora import tree


def classes(source, target, links):
    aligned = AlignedTree(tree(source), target.split(), parse_links(links, "links", 1))
    found = list(classified_rules(aligned, 4))
    assert [rule[:2] for rule in found] == list(extract_rules(aligned, 4))
    return {f"{left} -> {right}".replace('"', ""): own for left, right, own in found}


def test_the_two_rules_of_figure_3_differ_under_definition_3():
    love = classes("(S (PN 我) (VV 爱) (PN 你))", "I love you", "0-0 1-1 2-2")
    light = classes("(VP (VV 关) (NN 灯))", "switch light off", "0-0 0-2 1-1")
    assert love["S(PN(我) x0:VV PN(你)) -> I x0 you"] == "PLex"
    assert light["VP(VV(关) x0:NN) -> switch x0 off"] == "PLex SRR-NT-T DPR"
    assert light["VP(VV(关) NN(灯)) -> switch light off"] == "FLex"


@pytest.mark.parametrize(
    ("target", "links", "rule", "expected"),
    [
        ("x y z", "0-0 1-1 2-2", "S(x0:A x1:B x2:C) -> x0 x1 x2", "ULex"),
        ("x y z", "0-1 1-0 2-2", "S(x0:A x1:B x2:C) -> x1 x0 x2", "ULex SRR-NT2"),
        ("x y z", "0-2 1-1 2-0", "S(A(a) x0:B x1:C) -> x1 x0 z", "PLex SRR-NT2 SRR-NT-T"),
        # Figure 5(b): two words on either side of a variable, with no link between them.
        ("x y z", "0-0 1-2 2-1", "S(A(a) B(b) x0:C) -> x x0 z", "PLex SRR-NT-T"),
        ("x y", "0-0 2-0 1-1", "S(A(a) x0:B C(c)) -> x x0", "PLex SRR-NT-T DPR"),
        ("x y z w", "0-0 1-1 2-2", "S(x0:A x1:B x2:C) -> x0 x1 x2 w", "PLex"),
        ("x y", "0-0 2-1", "S(x0:A B(b) x1:C) -> x0 x1", "PLex"),
    ],
)
def test_each_class(target, links, rule, expected):
    assert classes("(S (A a) (B b) (C c))", target, links)[rule] == expected


def test_the_command_adds_a_column_and_prints_totals(cli):
    Path("trees").write_text("(VP (V v) (N n))\n" * 3)
    Path("text").write_text("x y z\n" * 3)
    Path("links").write_text("0-0 0-2 1-1\n" * 2 + "1-1\n")
    command = ["extract", "rules", "--source-trees", "trees", "-t", "text", "-a", "links", "--raw"]
    run = cli(*command, "--classes")
    rows = [line.rsplit("\t", 1) for line in run.out.splitlines()]
    assert [row[0] for row in rows] == cli(*command).out.splitlines()
    assert [row[1] for row in rows] == ["FLex", "PLex SRR-NT-T DPR"]
    totals = {line.split()[0]: line.split()[1:5] for line in run.err.splitlines()}
    assert totals["DPR"] == ["1", "50.0%", "3", "50.0%"]
    assert (totals["ULex"][0], totals["all"]) == ("0", ["2", "6"])
