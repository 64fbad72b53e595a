import json
import pickle
import shutil
import subprocess
import sys
from itertools import permutations
from pathlib import Path

import msgspec
import numpy as np
import pytest

from synalign import SynalignError
from synalign.reorder import Reorderer
from synalign.reorder.methods.sibling_targets import word_pair_weights
from synalign.reorder.reorderer import METHODS
from tests.corpora import SAMPLE, SAMPLE_TEXT
from tests.reorder.test_orders import plf_paths

TREES = ["--source-trees", SAMPLE / "corpus.en.conllu"]
SHORT = "(S (NP (DT the) (JJ blue) (NN house)) (VP (VBZ falls) (RB now)))"


@pytest.fixture(scope="module")
def models(tmp_path_factory, hmm):
    """Each method, trained on the sample without its dev pairs."""
    folder = tmp_path_factory.mktemp("reorder")
    source, target = (
        (SAMPLE / f"corpus.{n}").read_text("utf-8").splitlines() for n in ("en", "fr")
    )
    results = hmm.align(list(zip(source, target, strict=True)))
    (folder / "links").write_text("".join(f"{one}\n" for one in results))
    trees, others = (
        (SAMPLE / f"corpus.{n}.conllu").read_text("utf-8").strip().split("\n\n")[100:]
        for n in ("en", "fr")
    )
    for name in METHODS:
        model = Reorderer.train(trees, target[100:], results[100:], name, target_trees=others)
        model.save(folder / name)
    return folder


@pytest.mark.parametrize("name", METHODS)
def test_each_method_gains_on_unseen_pairs_and_its_formats_agree(cli, models, name):
    apply = ["reorder", "apply", *TREES, "--model", models / name]
    cli(*apply, "--format", "order", "-o", "orders")
    figures = json.loads(cli("reorder", "score", SAMPLE / "dev.gold", "orders", "--json").out)
    assert figures["tau"] > figures["original"]["tau"]
    assert figures["crossing_links"] < figures["original"]["crossing_links"]
    orders = Path("orders").read_text().splitlines()
    sentences = [line.split() for line in (SAMPLE / "corpus.en").read_text("utf-8").splitlines()]
    texts = [
        [words[int(n)] for n in one.split()] for words, one in zip(sentences, orders, strict=True)
    ]
    assert [line.split() for line in cli(*apply, "--format", "text").out.splitlines()] == texts
    rows = [line.split(" ||| ") for line in cli(*apply, "--format=nbest", "-n", 3).out.splitlines()]
    firsts = list({row[0]: row for row in reversed(rows)}.values())[::-1]
    assert [row[2] for row in firsts] == orders
    rated = cli("reorder", "rate", *apply[2:], "--order", "orders").out.splitlines()
    assert rated == [f"{row[3]}\tallowed" for row in firsts]
    for line, words in zip(cli(*apply, "--format=plf").out.splitlines(), texts, strict=True):
        paths = plf_paths(line)
        assert paths[tuple(words)] == 1 == max(paths.values())
        assert all(sorted(path) == sorted(words) for path in paths)


@pytest.mark.parametrize("name", ["siblings", "orientation", "subtree"])
def test_the_n_best_equal_enumeration(models, name):
    model = Reorderer.load(models / name)
    allowed = [one for one in permutations(range(5)) if model.allows(SHORT, one)]
    scores = sorted((model.score(SHORT, one) for one in allowed), reverse=True)
    for n in (1, 7, 50):
        assert [score for _, score in model.n_best(SHORT, n)] == pytest.approx(scores[:n])


@pytest.mark.parametrize("name", METHODS)
def test_every_sentence_gets_a_whole_permutation(cli, models, name):
    wide, deep = "(S" + " (NN a)" * 300 + ")", "(S (NN a) " * 1100 + "(NN a)" + ")" * 1100
    Path("trees").write_text("\n".join([SHORT, "(())", "", "(NN one)", wide, deep, SHORT]) + "\n")
    lengths = [5, 3, 0, 1, 300, 1101, 5]
    Path("text").write_text("".join("w " * n + "\n" for n in lengths))
    apply = ["reorder", "apply", "--source-trees", "trees", "--model", models / name]
    run = cli(*apply, "-s", "text")
    orders = [list(map(int, line.split())) for line in run.out.splitlines()]
    assert [sorted(one) for one in orders] == [list(range(n)) for n in lengths]
    assert (orders[1], orders[4]) == ([0, 1, 2], list(range(300)))
    assert "keeps their order: line 5" in run.err
    assert "failed parses" in run.err
    assert cli(*apply, "--format", "plf", "-n", 2).out.splitlines()[1:3] == ["()", "()"]


def test_the_command_trains_the_same_model_from_any_form_of_the_text(cli, models):
    train = ["reorder", "train", *TREES, "-a", models / "links", "--method", "orientation"]
    target = ["-t", SAMPLE / "corpus.fr"]
    cli(*train, *target, "--save", "first")
    cli(*train, *target, "-s", SAMPLE / "corpus.en", "--save", "second")
    assert Path("first").read_bytes() == Path("second").read_bytes()
    run = cli("reorder", "orient", *train[2:-2], *target, "--model", "first")
    assert run.out.count("\n") == 500
    assert run.out.startswith("-1,-1,0:0.0")
    assert "majority class" in run.err


def test_applying_needs_no_torch(models):
    arguments = ["reorder", "apply", *map(str, TREES), "--model", str(models / "siblings")]
    script = (
        f"import sys; from synalign.cli.main import main; main({arguments});"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_the_weights_of_word_pairs():
    links, weights = np.array([[0, 3], [1, 0], [1, 4], [3, 1], [4, 2]]), np.array([1, 1, 1, 0.5, 1])
    # The words stand at 3, 2, nowhere, 1 and 2.
    spans = np.array([[0, 2, 2, 5], [3, 4, 4, 5]])
    assert word_pair_weights(5, links, weights, spans).tolist() == [[0, 2], [0.5, 0]]


def test_links_go_to_the_reordered_text_and_back(cli):
    Path("orders").write_text("2 0 1\n\n1 0\n")
    Path("links").write_text("0-0 1?2 2-1\n\n0-1\n")
    cli("reorder", "links", "-a", "links", "--order", "orders", "--to", "reordered", "-o", "new")
    assert Path("new").read_text() == "0-1 1-0 2?2\n\n1-1\n"
    assert (
        cli("reorder", "links", "-a", "new", "--order", "orders").out == Path("links").read_text()
    )


def test_align_reorders_the_source_and_gives_links_over_the_original(cli):
    assert cli("align", *SAMPLE_TEXT, *TREES, "--reorder", "-o", "links").status == 0
    cli("align", *SAMPLE_TEXT, "-o", "first")
    cli("reorder", "train", *TREES, *SAMPLE_TEXT, "-a", "first", "--save", "model")
    for name in ("order", "text"):
        cli("reorder", "apply", *TREES, "--model", "model", "--format", name, "-o", name)
    cli("align", "-s", "text", *SAMPLE_TEXT[2:], "-o", "second")
    assert Path("second").read_text() != Path("links").read_text()
    assert (
        cli("reorder", "links", "-a", "second", "--order", "order").out == Path("links").read_text()
    )
    assert "pass --source-trees" in cli("align", *SAMPLE_TEXT, "--reorder").err
    assert "with --save" in cli("align", *SAMPLE_TEXT, *TREES, "--reorder", "--save", "x").err


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


def test_a_model_file_runs_no_code_and_has_a_version(cli, models):
    def error(data):
        Path("model").write_bytes(data)
        run = cli("reorder", "apply", *TREES, "--model", "model", "-o", "out")
        assert (run.status, run.err.count("\n"), Path("out").exists()) == (1, 1, False)
        return run.err

    good = (models / "siblings").read_bytes()
    fields = msgspec.msgpack.decode(good)
    assert "not a model" in error(pickle.dumps(Trap()))
    assert not Path("ran").exists()
    assert "damaged" in error(good[:-9])
    assert "damaged" in error(good[:500] + bytes([good[500] ^ 1]) + good[501:])
    assert "format version 3" in error(msgspec.msgpack.encode(fields | {"version": 3}))
    assert "damaged" in error(msgspec.msgpack.encode(fields | {"method": "rules"}))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train -t text -a links --save m", "pass --source-trees"),
        ("train --source-trees trees -a links --save m", "the target is missing"),
        ("train --source-trees trees -t text -a far --save m", "far:1: link 5-0 is outside"),
        ("train --source-trees trees -t text -a blank --save m", "nothing to learn from"),
        ("train --source-trees trees -t text -a links --save links", "it is also an input"),
        ("train --source-trees trees -t text -a links --save m --method rules", "--target-trees"),
        ("train --source-trees trees -t text -a links --save m --method x", "choose from siblings"),
        ("train --source-trees trees -t text -a links --save m --features src", "has no option"),
        ("apply --source-trees trees --model subtree -n 2", "--nbest needs"),
        ("orient --source-trees trees -t text -a links --model subtree", "the method orientation"),
        ("rate --source-trees trees --model subtree --order long", "long:1: the order has 3"),
        ("score links twice", "twice:1: the order lacks 1"),
        ("score links text", "text:1: expected an index"),
        ("score far long", "far:1: link 5-0 is outside the 3 words"),
        ("links -a far --order long", "far:1: link 5-0 is outside an order"),
    ],
)
def test_a_mistake_gets_one_message(cli, models, command, message):
    files = {"trees": "(S (A a) (B b))", "text": "x y", "links": "0-1 1-0", "far": "0-1 5-0"}
    for name, line in (files | {"blank": "", "long": "0 1 2", "twice": "0 0"}).items():
        Path(name).write_text(line + "\n")
    shutil.copy(models / "subtree", ".")
    run = cli("reorder", *command.split())
    assert (run.status, run.out, Path("m").exists()) == (1, "", False)
    assert message in run.err


@pytest.mark.parametrize(
    ("target", "links", "message"),
    [
        (["x y"] * 2, ["0-0"] * 2, "the source trees end before pair 2"),
        (["x y"], [], "the links end before pair 1"),
        (["x y"], [[(0, -1)]], "links:1: expected pairs of zero-based"),
        (["x y"], [[(0, 2)]], "links:1: link 0-2 is outside"),
    ],
)
def test_mistakes_in_python(target, links, message):
    with pytest.raises(SynalignError, match=message):
        Reorderer.train([SHORT], target, links, "subtree")
