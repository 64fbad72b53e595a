import csv
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from synalign import Aligner, SynalignError
from synalign.config import compose_for_caller
from synalign.distributed.devices import Machine
from synalign.distributed.launch import run_on_ranks
from synalign.training.fit import fit
from synalign.training.history import History, Iteration, Phase
from synalign.training.settings import TrainSettings
from tests.corpora import MODELS, sample_corpus, sample_pairs

SGD = ["gradient.optimizer._target_=torch.optim.SGD", "gradient.optimizer.lr=2.0"]


def train(model, *overrides, count=60):
    stage = f"model.stages.{model}"
    config = compose_for_caller(model, [f"{stage}.epochs=2", "trainer.accelerator=cpu", *overrides])
    (pipeline, record), _ = fit(sample_corpus(count), TrainSettings.parse(config, ""), None, [])
    return pipeline.cascade, [row for row in record["history"] if row["method"] == "gradient"]


@pytest.mark.parametrize("model", MODELS)
def test_every_model_trains_by_gradient_after_em(model):
    cascade, (first, second) = train(model, "gradient.batch_pairs=16", count=30)
    assert second["log_likelihood"] > first["log_likelihood"]
    assert not any(table.requires_grad for table in cascade.parameters())


def test_the_gradient_alone_learns_to_align(cli):
    result = cli(
        "train", "hydra.run.dir=run", "model.stages.ibm1=null", "model.stages.hmm.iterations=0",
        "model.stages.hmm.epochs=4", "gradient.optimizer.lr=0.2", "gradient=cosine",
    )  # fmt: skip
    assert "hmm epoch 4: log-likelihood" in result.err
    with Path("run/metrics.csv").open() as file:
        first, *_, last = csv.DictReader(file)
    assert float(last["held_out_log_likelihood"]) > float(first["held_out_log_likelihood"])
    assert float(last["dev_aer"]) < min(20, float(first["dev_aer"]))


def test_em_goes_on_after_a_stage_of_epochs_and_the_seed_is_left_alone():
    state = torch.get_rng_state()
    history = Aligner.train(sample_pairs(30), overrides=["model.stages.ibm1.epochs=1"]).history
    assert [row["method"] for row in history] == ["em"] * 3 + ["gradient"] + ["em"] * 4
    assert torch.get_rng_state().equal(state)


def on_ranks():
    # The last batch has one pair, which leaves a rank without any.
    options = [*SGD, "gradient.batch_pairs=8", "gradient.accumulate=2", "gradient.clip=0.5"]
    results = [train(model, *options, count=27) for model in ("hmm", "sbitg")]
    return [
        (cascade.tensors(), [(row["log_likelihood"], row["held_out"]) for row in history])
        for cascade, history in results
    ]


def test_two_ranks_equal_one_process():
    assert_close(run_on_ranks(Machine("cpu", 2), on_ranks), on_ranks(), atol=2e-3, rtol=1e-3)


def test_accumulated_batches_equal_one_large_batch():
    options = [*SGD, "gradient.validation=0"]
    whole, parts, steps = (
        train("hmm", *options, f"gradient.batch_pairs={size}", f"gradient.accumulate={count}")[0]
        for size, count in ((60, 1), (20, 3), (20, 1))
    )
    assert_close(parts.tensors(), whole.tensors(), atol=1e-4, rtol=1e-4)
    assert (steps.lexicon.null - whole.lexicon.null).abs().max() > 0.01


@pytest.mark.parametrize("model", ["syntactic_hmm", "dependency_phrase"])
def test_mixed_precision_leaves_the_dynamic_programs_alone(model):
    mixed, full = (
        train(model, f"gradient.precision={p}", count=10)[1] for p in ("bf16-mixed", "32-true")
    )
    assert mixed[-1]["log_likelihood"] == pytest.approx(full[-1]["log_likelihood"], abs=1e-4)


def test_a_resumed_run_goes_on_with_its_optimiser_and_schedule(cli):
    options = ["train", "model.stages.hmm.epochs=3", "gradient=cosine", "gradient.batch_pairs=200"]
    cli(*options, "hydra.run.dir=whole")
    resumed = cli(*options, "hydra.run.dir=again", "resume=whole/checkpoints/iteration-08.ckpt")
    assert "epoch 1:" not in resumed.err
    whole, again = (torch.load(f"{name}/model.ckpt")["tensors"] for name in ("whole", "again"))
    assert_close(again, whole, atol=1e-4, rtol=1e-4)


def test_patience_counts_the_epochs_since_the_best():
    def is_over(*scores):
        history = History(Iteration("hmm", 1, 0, 0, {}, "gradient", score) for score in scores)
        return history.is_over(Phase("hmm", "gradient"), epochs=5, patience=2)

    assert [is_over(), is_over(-3, -2, -4), is_over(-3, -4, -2, -5)] == [False] * 3
    assert [is_over(-2, -3, -4), is_over(-5, -4, -3, -2, -1)] == [True] * 2


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["gradient.optimizer._target_=torch.optim.Nope"], "Nope"),
        (["+gradient.optimizer.speed=1"], "speed"),
        (["gradient.patience=1", "gradient.validation=0"], "patience needs"),
        ([*SGD[:1], "+gradient.optimizer.weight_decay=0.1"], "diverged"),
    ],
)
def test_bad_settings_get_one_message(overrides, message):
    with pytest.raises(SynalignError, match=message):
        train("syntactic_hmm", *overrides, count=5)
