"""A flag of the commands that need no aligner takes effect, or gets one warning."""

import re
from pathlib import Path

import numpy as np
import pytest

from synalign.reorder import Reorderer
from synalign.reorder.methods.orientation import OrientationMethod, OrientationState
from synalign.reorder.model_file import StoredArray

SOURCE, TARGET = "(NP (JJ blue) (NN house))", "(NP (NN maison) (JJ bleue))"
FILES = {
    "en": "blue house",
    "fr": "maison bleue",
    "both": "blue house ||| maison bleue",
    "en.ptb": SOURCE,
    "fr.ptb": TARGET,
    "links": "0-1 1-0",
    "orders": "1 0",
    "jsonl": '{"source":["blue","house"],"target":["maison","bleue"],"links":[[0,1],[1,0]]}',
}
TEXT, EN, FR = "-s en -t fr", "--source-trees en.ptb", "--target-trees fr.ptb"
PHRASES = f"extract phrases -a links {EN} -t fr"
TRAIN, APPLY = f"reorder train -a links --save new {EN}", f"reorder apply {EN} --model rules"


def _trained(method, target_trees=None):
    return Reorderer.train([SOURCE], [FILES["fr"]], ["0-1 1-0"], method, target_trees=target_trees)


def _classifier(features):
    state = OrientationState(features, ["src0:blue"], StoredArray.of(np.ones(1, "float32")), 0.0)
    return Reorderer("orientation", OrientationMethod(state))


def _idle(log):
    return " ".join(re.findall(r"(\S+) has no effect: \S", log))


@pytest.fixture(autouse=True)
def _files(cli):
    for name, line in FILES.items():
        Path(name).write_text(f"{line}\n" * 2)
    Path("gold").write_text("0-1 1-0\n")
    _trained("rules", [TARGET]).save("rules")
    _trained("subtree").save("subtree")
    _classifier("src").save("orientation")


@pytest.mark.parametrize(
    ("command", "idle"),
    [
        ("score gold links --columns 1,2 --tokenize", "--columns --tokenize"),
        (f"score gold links {EN} -s en --tokenize", "--source --tokenize"),
        (f"score gold links {FR} -t fr --columns 1,2", "--target --columns"),
        (f"score gold links {EN} {FR} --tokenize", "--tokenize"),
        (f"score gold links {EN} {FR} -i both --columns 1,2 --tokenize --gold-base 0", ""),
        (f"score gold links {EN}", ""),
        ("diagnose links --columns 1,2 --tokenize", "--columns --tokenize"),
        (f"diagnose links -i both {EN} {FR}", "--source-trees --target-trees"),
        (f"diagnose links {EN} {FR} --tokenize", "--tokenize"),
        (f"diagnose links {EN} -t fr", ""),
        (f"diagnose links {EN} {TEXT} --tokenize", ""),
        ("view jsonl --gold-base 0 --gold-order source-target", "--gold-base --gold-order"),
        ("view jsonl --gold gold --lines 2", "--gold"),
        ("view jsonl --gold gold --gold-base 0 --lines 1-2", ""),
        ("view jsonl --columns 1,2 --tokenize", "--columns --tokenize"),
        (f"view jsonl {EN}", "--source-trees"),
        (f"view jsonl {EN} -o report", ""),
        (f"view links {TEXT} {FR}", "--target-trees"),
        (f"view links {TEXT} {FR} -o report", ""),
        (f"view links {EN} {FR}", ""),
        (f"extract lexicon -a links {TEXT} {EN} --escape minimal", "--source-trees --escape"),
        (f"extract lexicon -a links {TEXT} --escape full --moses lex", ""),
        (f"extract lexicon -a links {TEXT}", ""),
        (f"{PHRASES} {FR} --max-length 2 --escape full", "--target-trees"),
        (f"{PHRASES} --syntax tree-to-tree-string --max-length 7", "--max-length"),
        (f"{PHRASES} {FR} --syntax tree-to-tree-string", ""),
        (f"{PHRASES} {FR} --syntax tree-to-tree --combine direct --max-length 2", ""),
        (f"extract rules -a links {TEXT} {EN} {FR}", "--target-trees"),
        (f"extract rules -a links {TEXT} {EN} {FR} --side target", "--source-trees"),
        (f"extract rules -a links {EN} {FR} --tokenize", "--tokenize"),
        (f"{TRAIN} -t fr {FR} --method subtree", "--target-trees"),
        (f"{TRAIN} {FR} --method subtree", ""),
        (f"{TRAIN} -t fr {FR} --method reordering-rules-2009", ""),
        (f"{APPLY} -t fr {FR} --tokenize", "--target --target-trees --tokenize"),
        (f"{APPLY} -s en --tokenize --columns 1,2", "--columns"),
        (f"{APPLY} -i both --tokenize --columns 1,2", ""),
        (f"{APPLY} --escape full", "--escape"),
        (f"{APPLY} --format text --escape minimal", "--escape"),
        (f"{APPLY} --format text --escape full", ""),
        (f"{APPLY} --format plf -n 2 --escape minimal", "--nbest"),
        (f"{APPLY} --format nbest -n 2", ""),
        (f"{APPLY} --format plf -n 2 --model subtree", ""),
        (f"reorder rate {EN} --model subtree --order orders -t fr", "--target"),
        (f"reorder orient {EN} --model orientation -a links -t fr {FR}", "--target-trees"),
        (f"reorder orient {EN} --model orientation -a links -t fr", ""),
    ],
)
def test_just_the_idle_flags_get_a_warning(cli, command, idle):
    run = cli(*command.split())
    assert (run.status, _idle(run.err)) == (0, idle)


@pytest.mark.parametrize("command", ["view old", "score gold links --against old"])
def test_the_encoding_serves_every_file_of_links(cli, command):
    Path("old").write_text(FILES["jsonl"].replace("bleue", "bleutée") + "\n", "latin-1")
    assert cli(*command.split()).status == 1
    assert cli(*command.split(), "--encoding", "latin-1").status == 0


@pytest.mark.parametrize(
    ("make", "call", "idle"),
    [
        (lambda: _trained("subtree", [TARGET]), lambda one: one.lattice(SOURCE, 2), "target_trees"),
        (lambda: _trained("rules", [TARGET]), lambda one: one.lattice(SOURCE, 10), "n"),
        (lambda: _trained("rules", [TARGET]), lambda one: one.lattice(SOURCE), ""),
        (lambda: _classifier("src"), lambda one: one.orientations(SOURCE, [], "la"), "target"),
        (lambda: _classifier("src"), lambda one: one.orientations(SOURCE, []), ""),
        (lambda: _classifier("src+tgt"), lambda one: one.orientations(SOURCE, [], "la"), ""),
    ],
)
def test_an_idle_argument_in_python_gets_one_warning(caplog, make, call, idle):
    reorderer = make()
    call(reorderer)
    call(reorderer)
    assert _idle(caplog.text) == idle
