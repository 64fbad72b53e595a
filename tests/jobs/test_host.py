"""The library in another's process: forks, threads, and the state that it must leave alone."""

import logging
import os
import random
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
import torch
from hydra import compose, initialize_config_dir, version
from hydra.core.global_hydra import GlobalHydra
from hydra.core.singleton import Singleton
from omegaconf import OmegaConf
from omegaconf.basecontainer import BaseContainer

from synalign import Aligner, SynalignError
from synalign.config import compose_for_caller
from tests.corpora import ROOT, sample_pairs, sample_trees

CPU = "trainer.accelerator=cpu"


def host_state():
    root, package = logging.getLogger(), logging.getLogger("synalign")
    wakeup = signal.set_wakeup_fd(-1)
    signal.set_wakeup_fd(wakeup)
    hydra = {kind.__name__: one for kind, one in Singleton._instances.items()}
    return {
        "threads": (torch.get_num_threads(), numba.get_num_threads()),
        "our threads": [one for one in threading.enumerate() if "synalign" in one.name],
        "environment": dict(os.environ),
        "signals": ([signal.getsignal(number) for number in signal.valid_signals()], wakeup),
        "mask": signal.pthread_sigmask(signal.SIG_BLOCK, []),
        "hooks": (sys.excepthook, sys.unraisablehook),
        "logging": [(one.level, one.handlers[:], one.propagate) for one in (root, package)],
        "warnings": warnings.filters[:],
        "hydra": [hydra.get(name) for name in ("GlobalHydra", "JobRuntime", "VersionBase")],
        "resolvers": dict(BaseContainer._resolvers),
        "seeds": (
            torch.get_rng_state().tolist(),
            np.random.get_state()[1].tolist(),
            random.getstate(),
        ),
        "torch": (torch.is_grad_enabled(), torch.distributed.is_initialized()),
    }


def changes(before):
    after = host_state()
    return {key: (before[key], after[key]) for key in before if before[key] != after[key]}


def in_new_python(function):
    """Imports change state too, and only a process that was never forked has OpenMP's threads."""
    script = f"from tests.jobs.test_host import {function.__name__} as check; check()"
    variables = {"OMP_NUM_THREADS": "2", "NUMBA_NUM_THREADS": "3", "OMP_WAIT_POLICY": "passive"}
    kept = {
        key: one for key, one in os.environ.items() if not key.startswith(("PYTORCH", "TORCHIND"))
    }
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=ROOT,
        env=kept | variables,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr


def use_everything():
    numba.get_num_threads()  # This starts its pool, which resets torch's count.
    torch.set_num_threads(2)
    pairs, before = sample_pairs(50), host_state()
    for more in (["trainer.threads=1", "model.stages.hmm.epochs=1"], ["trainer.devices=2"]):
        aligner = Aligner.train(pairs, overrides=[CPU, *more])
        aligner.align(pairs)
        assert not changes(before), changes(before)
    with pytest.raises(SynalignError):
        Aligner.train(pairs, overrides=["trainer.threads=1", "select=best"])
    assert not changes(before), changes(before)


def test_the_api_leaves_its_host_as_it_was():
    in_new_python(use_everything)


def align_in_forks():
    def links(_):
        assert (torch.ones(1 << 20) + 1).sum() == 1 << 21  # Large enough for torch's threads.
        return [str(result) for result in aligner.align(pairs)]

    pairs = sample_pairs()
    aligner = Aligner.train(pairs, overrides=[CPU])
    expected = links(None)
    loader = torch.utils.data.DataLoader(
        range(2), num_workers=2, collate_fn=links, multiprocessing_context="fork", timeout=120
    )
    assert list(loader) == [expected] * 2

    # A plain fork, while one thread is within `train` and another aligns.
    def slow_pairs():
        is_training.set()
        has_forked.wait()
        yield from pairs

    is_training, has_forked = threading.Event(), threading.Event()
    with ThreadPoolExecutor() as pool:
        busy = [pool.submit(Aligner.train, slow_pairs()), pool.submit(links, None)]
        is_training.wait()
        if not (child := os.fork()):
            signal.alarm(120)
            os._exit(
                links(None) != expected or not Aligner.train(pairs[:9], overrides=[CPU]).history
            )
        has_forked.set()
        assert os.waitpid(child, 0)[1] == 0
    assert busy[0].result().history
    assert busy[1].result() == expected


def test_aligning_works_in_forked_children():
    in_new_python(align_in_forks)


@pytest.mark.parametrize("model", ["hmm", "syntactic_hmm"])
def test_threads_train_and_align_as_one_does(model, tmp_path):
    def train(_):
        return Aligner.train(pairs, model, overrides=[CPU], **trees)

    def links(aligner):
        return [str(result) for result in aligner.align(pairs, **trees)]

    pairs, trees = sample_pairs(60), sample_trees(60)
    (first := train(None)).save(tmp_path / "model")
    expected, before = links(first), host_state()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(links, pool.map(train, range(3)))) == [expected] * 3
        assert (
            list(pool.map(links, [Aligner.load(tmp_path / "model", "cpu")] * 8)) == [expected] * 8
        )
    assert not changes(before)


def test_the_callers_hydra_keeps_its_version_and_resolvers(tmp_path, monkeypatch):
    monkeypatch.setattr(BaseContainer, "_resolvers", dict(BaseContainer._resolvers))
    monkeypatch.setattr(Singleton, "_instances", dict(Singleton._instances))
    (tmp_path / "own.yaml").write_text("when: ${now:%Y}")
    Singleton._instances.pop(GlobalHydra, None)
    with initialize_config_dir(str(tmp_path), "theirs", version_base="1.2"):
        OmegaConf.register_new_resolver("now", lambda _: "theirs", replace=True)
        with ThreadPoolExecutor(4) as pool:
            assert len(list(pool.map(compose_for_caller, ["hmm"] * 4, [[]] * 4))) == 4
        assert str(version.getbase()) == "1.2"
        assert OmegaConf.create({"when": "${now:%Y}"}).when == "theirs"
        assert list(compose("own")) == ["when"]


def test_a_command_in_this_process_restores_logging_signals_and_variables(cli, hmm):
    before = host_state()
    assert cli("train", CPU, "model=ibm1", "trainer.threads=1").status == 0
    assert not set(changes(before)) & {"logging", "signals", "environment", "threads", "hooks"}
