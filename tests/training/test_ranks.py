"""Jobs of several real processes, over gloo."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from synalign import Aligner, SynalignError
from synalign.config import compose_for_caller
from synalign.distributed import ranks
from synalign.distributed.devices import Machine
from synalign.distributed.launch import run_on_ranks
from synalign.training.em.loop import EMLoop
from synalign.training.fit import fit
from synalign.training.history import History
from synalign.training.run import Run
from synalign.training.settings import TrainSettings
from tests.corpora import MODELS, SAMPLE_TEXT, sample_corpus, sample_pairs, untrained
from tests.jobs.processes import is_running, wait_until

CPU = "trainer.accelerator=cpu"


def train_all():
    """Train each model on many small batches, and the HMM on fewer pairs than ranks."""
    results = {}
    for model, count in [*((name, 100) for name in MODELS), ("hmm", 1)]:
        config = compose_for_caller(
            model, [CPU, "trainer.batch_cells=5000", "model.lexicon.step_tokens=900"]
        )
        (pipeline, record), data = fit(
            sample_corpus(count), TrainSettings.parse(config, ""), None, []
        )
        likelihoods = [row["log_likelihood"] for row in record["history"]]
        results[model, count] = (
            likelihoods,
            pipeline.cascade.lexicon.totals,
            pipeline.links(data, count),
        )
    pipeline, data = untrained(sample_pairs())
    shard = [
        int(n)
        for batch in EMLoop(Run(pipeline, data, [], History())).train_dataloader()
        for n in batch
    ]
    cost = int(pipeline.cascade.model.cells(data.corpus.lengths[shard]).sum())
    return ranks.gather((results, shard, cost))


@pytest.mark.parametrize("devices", [2, 3])
def test_ranks_equal_one_process(devices):
    [(alone, _, _)] = train_all()
    results, shards, costs = zip(*run_on_ranks(Machine("cpu", devices), train_all), strict=True)
    assert sorted(pair for shard in shards for pair in shard) == list(range(500))
    assert max(costs) < 1.03 * min(costs)
    for key, (likelihoods, totals, links) in alone.items():
        assert results[0][key][0] == pytest.approx(likelihoods, rel=1e-3, abs=1e-4), key
        assert_close(results[0][key][1], totals, rtol=1e-3, atol=1e-3)
        assert sum(a != b for a, b in zip(results[0][key][2], links, strict=True)) <= 1, key
        assert results[-1][key][2] == results[0][key][2]


def threads_after_training():
    settings = TrainSettings.parse(compose_for_caller("ibm1", [CPU]), "")
    os.environ.pop("OMP_NUM_THREADS", None)
    fit(sample_corpus(10), settings, None, [])
    return ranks.gather(torch.get_num_threads())


def test_each_rank_keeps_to_its_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # So that it is put back afterwards.
    assert run_on_ranks(Machine("cpu", 2, threads=1), threads_after_training) == [1, 1]


def test_align_writes_in_corpus_order_and_only_links(cli):
    alone = cli("align", *SAMPLE_TEXT, CPU, "--save", "model")
    together = cli("align", *SAMPLE_TEXT, CPU, "trainer.devices=2")
    assert together.out == alone.out
    assert len(together.err.splitlines()) == len(alone.err.splitlines()) - 1
    applied = cli("align", *SAMPLE_TEXT, "--checkpoint", "model", CPU, "trainer.devices=2")
    assert applied.out == alone.out


def stumble(how):
    if not ranks.is_leader():
        if how == "killed":
            os.kill(os.getpid(), signal.SIGKILL)
        raise SynalignError("my own trouble")
    ranks.sum_to_leader(torch.ones(3))


@pytest.mark.parametrize(("how", "message"), [("killed", "signal 9"), ("raises", "own trouble")])
def test_a_dead_rank_ends_the_job(how, message):
    with pytest.raises(SynalignError, match=f"rank 1 failed: .*{message}"):
        run_on_ranks(Machine("cpu", 2), stumble, how)
    assert ranks.size() == 1


@contextlib.contextmanager
def process(*arguments):
    """Run a Python module in a process group that ends with the block."""
    started = subprocess.Popen([sys.executable, "-m", *arguments], start_new_session=True)
    try:
        yield started
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(started.pid, signal.SIGKILL)
        started.wait()


def test_a_killed_run_leaves_no_rank_behind_and_resumes_on_fewer(cli):
    slow = [CPU, "trainer.batch_cells=300", "model.stages.hmm.iterations=3"]
    with process("synalign", "train", "hydra.run.dir=killed", "trainer.devices=2", *slow) as job:
        wait_until(Path("killed/checkpoints/iteration-04.ckpt").exists)
        job.kill()
        job.wait()
        wait_until(lambda: not is_running(job.pid))
    assert not Path("killed/model.ckpt").exists()
    last = max(Path("killed/checkpoints").glob("*.ckpt"))
    assert cli("train", "hydra.run.dir=resumed", f"resume={last}", *slow[::2]).status == 0
    cli("train", "hydra.run.dir=whole", *slow[::2])
    assert Path("resumed/links.txt").read_text() == Path("whole/links.txt").read_text()


def test_two_torchrun_nodes(cli, monkeypatch):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    torchrun = f"torch.distributed.run --nnodes=2 --master-addr=127.0.0.1 --master-port={port}"
    job = f"-m synalign train trainer=ddp {CPU} hydra.run.dir=node"
    with (
        process(*f"{torchrun} --node-rank=0 {job}0".split()) as first,
        process(*f"{torchrun} --node-rank=1 {job}1".split()) as second,
    ):
        assert (first.wait(240), second.wait(240)) == (0, 0)
    cli("train", "hydra.run.dir=alone", CPU)
    assert Path("node0/links.txt").read_text() == Path("alone/links.txt").read_text()
    assert not Path("node1/links.txt").exists()


def test_the_python_api_trains_on_ranks(hmm):
    aligner = Aligner.train(sample_pairs(), overrides=[CPU, "trainer.devices=2"])
    assert_close(aligner.model.lexicon.totals, hmm.model.lexicon.totals, rtol=1e-3, atol=1e-3)
