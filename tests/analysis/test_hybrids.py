import re
import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest

from synalign.analysis.hybrids import hybrid_references
from tests.corpora import tree

FIRST = "(S (NP (NN Machine) (NN translation)) (VP (VV develops) (ADV constantly)))"
SECOND = "(S (NP (NN MT)) (VP (VV progresses) (ADV persistently)))"
PARTS = ("Machine translation", "MT"), ("develops", "progresses"), ("constantly", "persistently")
EIGHT = sorted(map(" ".join, product(*PARTS)))


def hybrids(*trees, limit=99):
    return [" ".join(words) for words in hybrid_references(list(map(tree, trees)), limit)]


def test_the_papers_eight_references():
    found = hybrids(FIRST, SECOND)
    assert sorted(found) == EIGHT
    assert found[:2] == ["Machine translation develops constantly", "MT progresses persistently"]
    assert hybrids(FIRST, SECOND, limit=5) == found[:5]


def test_nothing_is_exchanged_below_children_that_differ():
    assert len(hybrids(FIRST, "(S (VP (VV progresses) (ADV persistently)) (NP (NN MT)))")) == 2
    assert hybrids(FIRST, FIRST) == ["Machine translation develops constantly"]


def test_a_node_takes_its_equivalents_from_all_references():
    three = [f"(S (A a{n}) (B b{n}))" for n in range(3)]
    assert sorted(hybrids(*three)) == [f"a{a} b{b}" for a in range(3) for b in range(3)]


def test_the_cap_bounds_the_work():
    wide = ["(S " + " ".join(f"(A {word}{n})" for n in range(200)) + ")" for word in "ab"]
    assert len(set(hybrids(*wide, limit=20))) == 20


def test_the_files_are_parallel_and_have_no_blank_line(cli):
    Path("one").write_text(f"{FIRST}\n(S (A a))\n()\n")
    Path("two").write_text(f"{SECOND}\n(S (B b))\n()\n")
    Path("one.txt").write_text("Machine translation develops constantly\na\nc d\n")
    Path("two.txt").write_text("MT progresses persistently\nb\ne f\n")
    command = ["hybridize", "one", "two", "-o", "ref", "--text", "one.txt", "two.txt"]
    assert cli(*command).status == 0
    rows = zip(*(file.read_text().splitlines() for file in Path().glob("ref.*")), strict=True)
    assert [sorted(set(row)) for row in rows] == [EIGHT, ["a", "b"], ["c d", "e f"]]
    assert Path("ref.2").read_text() == Path("two.txt").read_text()
    assert "ref.4 is left from before" in cli(*command, "--max-references", 3).err
    Path("two").write_text(SECOND)
    assert "two: 1 sentences, but one has 3" in cli(*command[:5]).err


def test_sacrebleu_reads_the_files_and_gives_a_hybrid_full_marks(cli):
    pytest.importorskip("sacrebleu")
    Path("one").write_text(f"{FIRST}\n(S (A a) (B b) (C c) (D d))\n")
    Path("two").write_text(f"{SECOND}\n(S (E e) (F f))\n")
    assert cli("hybridize", "one", "two", "-o", "ref").status == 0
    everything = sorted(Path().glob("ref.*"))

    def scores(output, references):
        Path("output").write_text(output)
        command = [sys.executable, "-m", "sacrebleu", *references, "-i", "output"]
        printed = subprocess.check_output([*command, "-m", "bleu", "chrf", "-b", "-w", "4"])
        return [float(one) for one in re.findall(rb"[\d.]+", printed)]

    hybrid = "Machine translation progresses constantly\na b c d\n"
    assert scores(hybrid, everything) == [100, 100]
    assert max(scores(hybrid, everything[:2])) < 90
    # The second sentence has only two references, and repeating them changes nothing.
    flawed = "MT progresses persistently\na b c d x f\n"
    assert scores(flawed, everything) == scores(flawed, everything[:2])
