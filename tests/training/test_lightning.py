"""Lightning's callbacks, loggers and profilers, and a user's own model, from outside."""

import csv
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback
from pytorch_lightning.callbacks import EarlyStopping, ModelCheckpoint
from pytorch_lightning.loggers import CSVLogger
from torch.testing import assert_close

from synalign import Aligner, SynalignError
from synalign.training.gradient.loop import GradientLoop, run_gradient
from synalign.training.gradient.objectives import Loss
from synalign.training.history import Phase
from synalign.training.run import Training
from synalign.training.settings import GradientSettings
from tests.corpora import SAMPLE, SAMPLE_TEXT, sample_pairs

PAIRS = sample_pairs(100)
BAND = """
from synalign.models.directional import DirectionalModel, DirectionalSettings
from synalign.structs.choices import Choices


class Band(DirectionalModel[Choices], name="narrow"):
    class Settings(DirectionalSettings):
        width: int = 0

    def _struct(self, direction, given, generated, words, null):
        far = (generated.positions[:, None] - given.positions).abs() > self.settings.width
        return Choices(words.masked_fill(far, -1e4), null, generated.lengths, given.lengths)

    def _null_by_length(self, given):
        return 1 / (given.lengths + 1)
"""


class Watcher(Callback):
    def __init__(self):
        self.seen = []

    def on_train_epoch_end(self, trainer, loop):
        self.seen.append((*loop.phase, trainer.callback_metrics["log_likelihood"].item()))


class StopAtOnce(Callback):
    def on_train_batch_end(self, trainer, *_):
        trainer.should_stop = True


def test_a_callback_and_a_logger_see_every_phase_and_change_nothing(tmp_path):
    watcher, options = Watcher(), {"overrides": ["model.stages.ibm1.epochs=1"]}
    options["train_on"] = SAMPLE / "dev.gold"
    options["overrides"].append("gold.epochs=1")
    watched = Aligner.train(PAIRS, callbacks=[watcher], logger=CSVLogger(tmp_path), **options)
    rows = [
        (row["stage"], row["method"], pytest.approx(row["log_likelihood"]))
        for row in watched.history
    ]
    assert watcher.seen == rows
    with next(tmp_path.rglob("metrics.csv")).open() as file:
        assert len(list(csv.DictReader(file))) == len(rows) == 9
    quick = Aligner.train(PAIRS, **options)
    assert_close(watched.model.state_dict(), quick.model.state_dict(), atol=0, rtol=0)


def test_early_stopping_and_a_model_checkpoint_monitor_the_dev_error(tmp_path):
    saver = ModelCheckpoint(tmp_path, monitor="dev_aer")
    stopper = EarlyStopping("dev_aer", min_delta=100, patience=4)
    overrides = [f"data.gold='{SAMPLE / 'dev.gold'}'"]
    history = Aligner.train(PAIRS, overrides=overrides, callbacks=[saver, stopper]).history
    assert len(history) == 5
    best = Aligner.load(saver.best_model_path)
    assert best.history[-1]["dev"]["aer"] == min(row["dev"]["aer"] for row in history)
    assert best.align(PAIRS[:1])[0].links


@pytest.mark.parametrize("options", [{"callbacks": StopAtOnce()}, {"max_time": {"seconds": 0}}])
def test_a_stop_waits_for_the_iteration_and_ends_all_phases(options, caplog):
    overrides = ["trainer.batch_cells=2000", "model.stages.hmm.epochs=1"]
    stopped = Aligner.train(PAIRS, overrides=overrides, train_on=SAMPLE / "dev.gold", **options)
    assert "stopped training, and so has not used the gold" in caplog.text
    short = ["model.stages.ibm1.iterations=1", "model.stages.hmm=null"]
    assert len(stopped.history) == 1
    assert_close(
        stopped.model.state_dict(), Aligner.train(PAIRS, overrides=short).model.state_dict()
    )


def test_hydra_names_callbacks_a_profiler_and_a_time_limit(cli, caplog):
    target = "pytorch_lightning.callbacks.ModelCheckpoint"
    saver = f"+trainer.callbacks.saver={{_target_:{target},dirpath:kept}}"
    options = [saver, "trainer.profiler=simple", "trainer.max_time=00:00:00:00"]
    for command in (
        ["train", "hydra.run.dir=run"],
        ["align", *SAMPLE_TEXT, "logger.save_dir=logs"],
    ):
        result = cli(*command, *options)
        assert "Profiler Report" in result.err + caplog.text
        assert "ibm1 1:" in result.err
        assert "ibm1 2:" not in result.err
    assert len(result.out.splitlines()) == 500
    assert Path("logs/metrics.csv").exists()
    assert len(list(Path("kept").iterdir())) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_time": "soon"}, "expected DD:HH:MM:SS"),
        ({"profiler": "best"}, "choose from simple"),
        ({"callbacks": [print]}, "expected a Lightning Callback"),
        ({"overrides": ["+trainer.callbacks.x._target_=no.Such"]}, "no.Such"),
    ],
)
def test_a_bad_addition_gets_one_message(options, message):
    with pytest.raises(SynalignError, match=message):
        Aligner.train(PAIRS[:3], **options)


def test_a_model_of_ones_own_is_named_like_any_other(cli, monkeypatch):
    monkeypatch.setattr("sys.path", sys.path[:])
    Path("narrow_model.py").write_text(BAND)
    code = ["--code", "narrow_model.py"]
    ranks = ["trainer.accelerator=cpu", "trainer.devices=2"]
    trained = cli("align", *SAMPLE_TEXT, *code, "--model", "narrow", "--save", "model", *ranks)
    links = [link.split("-") for link in trained.out.split()]
    assert len(links) > 1000
    assert all(i == j for i, j in links)
    assert cli("align", *SAMPLE_TEXT, *code, "--checkpoint", "model").out == trained.out
    sweep = ["code=narrow_model.py", "model=narrow", "model.stages.narrow.width=0,3"]
    table = cli("train", "-m", *sweep, "hydra.sweep.dir=sweep").out.splitlines()
    assert [row.split()[1] for row in table] == ["model.stages.narrow.width", "3", "0"]
    Path("broken.py").write_text("import math\nmath.nope\n")
    assert "broken.py:2: AttributeError" in cli("align", *SAMPLE_TEXT, "--code", "broken.py").err


def test_the_gradient_loop_trains_any_module():
    class Mean(Loss):
        def __init__(self):
            super().__init__(np.arange(8))
            self.guess = torch.nn.Parameter(torch.zeros(()))

        def forward(self, indices):
            return (self.guess - torch.from_numpy(indices)).square().sum()

        def tokens(self, indices):
            return np.ones(len(indices), int)

    loss, optimizer = Mean(), {"_target_": "torch.optim.SGD", "lr": 0.5}
    settings = GradientSettings(optimizer=optimizer, batch_pairs=8)
    run_gradient(GradientLoop(Training(), loss, settings, Phase("mean", "gradient"), 1), [])
    assert loss.guess.item() == pytest.approx(3.5)


def test_info_describes_the_installation_and_a_checkpoint(cli):
    cli("align", *SAMPLE_TEXT, "decode.threshold=0.3", "--save", "model")
    facts = dict(line.split("  ", 1) for line in cli("info", "model").out.splitlines() if line)
    facts = {name: value.strip() for name, value in facts.items()}
    assert facts["torch"] == torch.__version__
    assert facts["cpu"].endswith("back end: Numba")
    assert facts["trained"] == "ibm1 (3 by em), hmm (4 by em)"
    assert "decode.threshold=0.3" in facts["options given"]
    assert facts["lexicon"] == f"{len(Aligner.load('model').model.lexicon.keys):,} entries"
    assert "not a synalign checkpoint" in cli("info", SAMPLE / "dev.gold").err
