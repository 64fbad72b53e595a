import csv
import json
from pathlib import Path

import pytest

from synalign import Aligner
from tests.corpora import SAMPLE, SAMPLE_TEXT, conllu, sample_pairs

SOURCE_TREES = ["--source-trees", SAMPLE / "corpus.en.ptb"]
TARGET_TREES = ["--target-trees", SAMPLE / "corpus.fr.conllu"]


@pytest.mark.parametrize("model", ["syntactic_hmm", "tree_to_string"])
def test_train_reload_and_the_python_interface_agree(cli, model):
    trained = cli(
        "align", *SOURCE_TREES, "-t", SAMPLE / "corpus.fr", "--model", model, "--save", "model"
    )
    assert cli("align", *SAMPLE_TEXT, *SOURCE_TREES, "--checkpoint", "model").out == trained.out
    trees = (SAMPLE / "corpus.en.ptb").read_text("utf-8").splitlines()
    results = Aligner.load("model").align(sample_pairs(), source_trees=trees)
    assert list(map(str, results)) == trained.out.splitlines()
    assert "pass --source-trees" in cli("align", *SAMPLE_TEXT, "--checkpoint", "model").err
    assert "pass --source-trees" in cli("align", *SAMPLE_TEXT, "--model", model).err


def test_score_and_eval_add_the_syntactic_figures(cli):
    cli("train", "model=syntactic_hmm", "hydra.run.dir=run")
    arguments = [
        "score",
        SAMPLE / "dev.gold",
        "run/links.txt",
        "--source-trees",
        SAMPLE / "corpus.en.conllu",
        *TARGET_TREES,
    ]
    assert cli("eval", "checkpoint=run/model.ckpt").out == cli(*arguments).out
    figures = json.loads(cli(*arguments, "--json").out)["target_trees"]
    assert 50 < figures["rules"]["f1"] < 100
    assert figures["interior"]["count"] == sum(
        row["count"] for row in figures["interior_by_label"].values()
    )


def test_score_needs_only_the_trees(cli):
    alone = cli("score", SAMPLE / "dev.gold", SAMPLE / "dev.gold", *SOURCE_TREES, "--json")
    with_text = cli(
        "score", SAMPLE / "dev.gold", SAMPLE / "dev.gold", *SOURCE_TREES, *SAMPLE_TEXT, "--json"
    )
    assert (
        json.loads(alone.out)["source_trees"]["interior"]
        == json.loads(with_text.out)["source_trees"]["interior"]
    )


def test_extract_rules(cli):
    Path("trees").write_text("(NP (JJ blue) (NN house))\n(NP (JJ red) (NN house))\n")
    Path("text").write_text("maison bleue\nmaison rouge\n")
    Path("links").write_text("0-1 1-0\n0-1 1-0\n")
    arguments = ["extract", "rules", "-a", "links", "--min-count", 2]
    expected = 'NN("house")\t"maison"\t2\nNP(x0:JJ x1:NN)\tx1 x0\t2\n'
    assert cli(*arguments, "--raw", "--source-trees", "trees", "-t", "text").out == expected
    assert cli(*arguments, "--raw", "--target-trees", "trees", "-s", "text").out == expected
    table = cli(*arguments, "--source-trees", "trees", "-t", "text").out
    rows = csv.reader(table.splitlines(), delimiter="\t")
    assert list(rows) == [line.split("\t") for line in expected.splitlines()]
    Path("links").write_text("0-1 1-0\n0-2\n")
    assert (
        "links:2: link 0-2 is outside"
        in cli(*arguments, "--source-trees", "trees", "-t", "text").err
    )


def test_a_checkpoint_keeps_its_phrase_table(cli):
    trees = ["--source-trees", SAMPLE / "corpus.en.conllu", *TARGET_TREES]
    trained = cli(
        "align", *trees, "experiment=nakazawa_kurohashi", "--save", "model", "--format", "phrases"
    )
    assert cli("align", *trees, "--checkpoint", "model", "--format", "phrases").out == trained.out
    [result] = Aligner.load("model").align(
        [("he sees my potato", "il voit ma pomme de terre")],
        source_trees=[conllu([2, 0, 4, 2])],
        target_trees=[conllu([2, 0, 4, 2, 4, 4])],
    )
    assert ((3,), (3, 4, 5)) in result.phrases


@pytest.mark.parametrize(
    ("trees", "flag"),
    [
        ([*SOURCE_TREES, *TARGET_TREES], "--source-trees"),
        (["--source-trees", SAMPLE / "corpus.en.conllu"], "--target-trees"),
    ],
)
def test_missing_dependencies_say_what_to_pass(cli, trees, flag):
    message = cli("align", *SAMPLE_TEXT, *trees, "--model", "dependency_phrase").err
    assert f"pass {flag}" in message
    assert "parse_with_spacy" in message
