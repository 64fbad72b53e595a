import csv
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from synalign import Aligner
from synalign.config import CONFIG_FOLDER, compose_for_caller
from synalign.training.settings import TrainSettings
from tests.corpora import SAMPLE, sample_pairs

CONFIGS = sorted(f"{file.parent.name}={file.stem}" for file in CONFIG_FOLDER.glob("*/*.yaml"))


def tensors(file):
    return torch.load(file, weights_only=True)["tensors"]


def likelihoods(folder):
    with Path(folder, "metrics.csv").open() as file:
        return [row["log_likelihood"] for row in csv.DictReader(file)]


@pytest.mark.parametrize("choice", CONFIGS)
def test_every_config_composes(choice):
    assert TrainSettings.parse(compose_for_caller(None, [choice]), "").model.stage_settings()


def test_a_run_leaves_logs_checkpoints_and_links_that_eval_confirms(cli):
    trained = cli("train", "hydra.run.dir=run")
    history = Aligner.load("run/model.ckpt").history
    assert (
        len(likelihoods("run")) == len(list(Path("run/checkpoints").iterdir())) == len(history) > 1
    )
    assert trained.err.count("dev AER") == len(history)
    assert cli("eval", "checkpoint=run/model.ckpt").out == trained.out
    assert cli("score", SAMPLE / "dev.gold", "run/links.txt").out == trained.out
    assert cli("eval", "checkpoint=run/model.ckpt", "decode.threshold=0.999").out != trained.out
    assert [file.name for file in Path().iterdir()] == ["run"]


@pytest.mark.parametrize("select", ["last", "best"])
def test_a_resumed_run_equals_an_unbroken_one(cli, select):
    cli("train", "hydra.run.dir=whole", f"select={select}")
    for number, file in enumerate(sorted(Path("whole/checkpoints").iterdir())):
        assert (
            cli("train", f"hydra.run.dir=run{number}", f"resume={file}", f"select={select}").status
            == 0
        )
        assert_close(
            tensors(f"run{number}/model.ckpt"), tensors("whole/model.ckpt"), atol=0, rtol=0
        )
        assert Path(f"run{number}/links.txt").read_text() == Path("whole/links.txt").read_text()
    assert likelihoods("run1") == likelihoods("whole")


def test_resume_refuses_other_text_or_settings(cli):
    cli("train", "hydra.run.dir=run")
    again = ["train", "hydra.run.dir=again", "resume=run/model.ckpt"]
    assert "model.stages.hmm.joint was True" in cli(*again, "model.stages.hmm.joint=false").err
    Path("other").write_text("a ||| b\n")
    assert "trained on other text" in cli(*again, "data.bitext=other").err
    assert "hmm 9:" in cli(*again, "model.stages.hmm.iterations=9").err


def test_select_best_goes_back_to_the_best_iteration(cli):
    cli(
        "train",
        "hydra.run.dir=first",
        "model.stages.hmm.iterations=0",
        "model.stages.ibm1.iterations=1",
    )
    # Against the first iteration's own links as gold, no later one can be as good.
    result = cli("train", "hydra.run.dir=run", "data.gold=first/links.txt", "select=best")
    assert "AER 0.0" in result.out
    assert len(Aligner.load("run/model.ckpt").history) == 1


def test_gold_does_not_change_training(hmm):
    watched = Aligner.train(sample_pairs(), overrides=[f"data.gold='{SAMPLE / 'dev.gold'}'"])
    assert "aer" in watched.history[-1]["dev"]
    assert_close(watched.model.state_dict(), hmm.model.state_dict(), atol=0, rtol=0)
