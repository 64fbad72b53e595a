"""A signal to any rank, in any phase, ends the job with one message and leaves nothing behind."""

import asyncio
import ctypes
import functools
import itertools
import os
import signal
import sys
import threading
import time
from pathlib import Path
from signal import SIGHUP, SIGINT, SIGKILL, SIGTERM, SIGUSR1

import pytest
from torch import distributed

from synalign import Aligner, SynalignError
from synalign.checkpoint import Checkpoint
from synalign.cli.main import main
from synalign.cli.process import command
from synalign.distributed import ranks, stopping
from synalign.distributed.devices import Machine
from synalign.jobs.outputs import Outputs
from synalign.models.hmm import HMM
from synalign.text.io.output import atomic_file
from synalign.training.gradient.loop import GradientLoop
from tests.corpora import sample_pairs
from tests.jobs.processes import fork_followers, note_pid, pause

CPU, TWO = "trainer.accelerator=cpu", "trainer.devices=2"
SHORT = [CPU, "model.stages.hmm.iterations=2"]
# Which rank stalls, and in what. The other then waits for it, mostly in a collective.
PHASES = {
    "starting": (1, Machine, "claim"),
    "connecting": (1, distributed, "init_process_group"),
    "e-step": (1, HMM, "expect"),
    "m-step": (0, HMM, "maximize"),
    "checkpoint": (0, os, "fsync"),
    "gradient": (1, GradientLoop, "training_step"),
    "aligning": (1, Outputs, "write"),
}


def stall(phase):
    """Make one rank stall in a phase, and each note its process id."""
    fork_followers()
    leader, (slow, owner, name) = os.getpid(), PHASES[phase]
    os.register_at_fork(after_in_child=lambda: note_pid(1))
    original = getattr(owner, name)

    @functools.wraps(original)
    def stalling(*arguments, **options):
        is_due = phase != "checkpoint" or Path("run/checkpoints/iteration-01.ckpt").exists()
        if is_due and slow == (os.getpid() != leader):
            time.sleep(0.2)
            pause()
        return original(*arguments, **options)

    setattr(owner, name, stalling)
    return lambda: setattr(owner, name, original)


def train_until(phase, *overrides):
    stall(phase)
    epochs = ["model.stages.hmm.epochs=1"] * (phase == "gradient")
    main(["train", "hydra.run.dir=run", *SHORT, *epochs, *overrides])


def messages(job):
    """Return the lines other than the usual log, and DDP's advice on unused parameters."""
    usual = "no text", "reading", "pairs: ", "ibm1 ", "hmm ", "saved"
    return [one for one in job.lines if not one.startswith(usual) and "find_unused" not in one]


@pytest.mark.parametrize(
    ("phase", "rank", "number"),
    [
        (*case, number)
        for case, number in zip(
            itertools.product(PHASES, [0, 1]), itertools.cycle([SIGTERM, SIGINT, SIGUSR1])
        )
    ]
    + [("e-step", 0, SIGHUP), ("m-step", 1, SIGKILL)],
)
def test_a_signal_to_one_rank_ends_all(start, phase, rank, number):
    job = start(train_until, phase, TWO)
    job.reach()
    job.signal(number, rank)
    assert job.end(30) == 128 + number
    problem = f"rank 1 failed: killed by signal {number:d}" if rank else f"stopped by {number.name}"
    assert messages(job) == [f"synalign: error: {problem}"]
    assert not job.leftovers()
    assert not (job.folder / "run/links.txt").exists()
    saved = sorted(job.folder.glob("run/checkpoints/*"))
    assert bool(saved) == (phase not in ("starting", "connecting"))
    for count, file in enumerate(saved, 1):
        assert len(Checkpoint.load(file).training["history"]) == count


def test_a_job_stopped_while_it_saves_resumes(start, cli):
    job = start(train_until, "checkpoint", TWO)
    job.reach()
    os.killpg(job.process.pid, SIGUSR1)  # As Slurm does it.
    assert job.end(30) == 128 + SIGUSR1
    assert messages(job) == ["synalign: error: stopped by SIGUSR1"]
    [last] = Path("run/checkpoints").iterdir()
    assert cli("train", "hydra.run.dir=resumed", f"resume={last}", *SHORT).status == 0
    cli("train", "hydra.run.dir=whole", *SHORT)
    assert Path("resumed/links.txt").read_text() == Path("whole/links.txt").read_text()


def test_followers_clean_up_after_a_leader_that_was_killed(start):
    job = start(train_until, "m-step", TWO)
    job.reach()
    job.signal(SIGKILL)
    assert job.end(30) == -SIGKILL
    assert not messages(job)
    assert not job.leftovers()


def sweep():
    stall("m-step")
    main(["train", "-m", *SHORT, TWO, "decode.threshold=0.4,0.5"])


def test_a_sweep_outlives_a_follower_but_not_its_own_signal(start):
    job = start(sweep)
    job.reach()
    (job.folder / "paused").unlink()
    job.signal(SIGKILL, rank=1)
    job.reach()
    job.signal(SIGTERM)
    assert job.end(30) == 143
    assert [line for line in messages(job) if "HYDRA" not in line] == [
        "synalign: warning: this job has failed: rank 1 failed: killed by signal 9",
        "synalign: error: stopped by SIGTERM",
    ]
    assert not job.leftovers()


SCRIPT = """
import pathlib, time
if __name__ != "__main__":
    pathlib.Path("paused").touch()
    time.sleep(600)
from synalign.cli.main import run
run()
"""


def run_script():
    Path("script.py").write_text(SCRIPT)
    os.execv(sys.executable, [sys.executable, "script.py", "train", CPU, TWO])


def test_ctrl_c_while_a_spawned_follower_imports(start):
    job = start(run_script)
    job.reach()
    os.killpg(job.process.pid, SIGINT)
    assert job.end(30) == 130
    assert messages(job) == ["synalign: error: stopped by SIGINT"]
    assert not job.leftovers()


def run_program():
    endless = "hydra.run.dir=run", "model.stages.hmm.iterations=9999"
    os.execv(sys.executable, [sys.executable, "-m", "synalign", "train", CPU, TWO, *endless])


def test_sigterm_to_the_program_as_users_run_it(start):
    job = start(run_program)
    job.reach("run/checkpoints/iteration-05.ckpt")
    job.signal(SIGTERM)
    assert job.end(30) == 143
    assert messages(job) == ["synalign: error: stopped by SIGTERM"]
    # Importing Lightning makes torch create its compiler's cache folder.
    assert all(one.name.startswith("torchinductor") for one in job.leftovers())


def call_api(phase, devices, in_thread=False):
    def call():
        overrides = [*SHORT, f"trainer.devices={devices}"]
        try:
            Aligner.train(sample_pairs(50), overrides=overrides)
        except (KeyboardInterrupt, SynalignError) as error:
            print(repr(error))
        go_on()
        assert signal.getsignal(SIGINT) is signal.default_int_handler
        assert ranks.size() == 1
        print(len(Aligner.train(sample_pairs(50), overrides=overrides).history) > 2)

    go_on = stall(phase)
    if in_thread:
        (thread := threading.Thread(target=call)).start()
        thread.join()
    else:
        call()


@pytest.mark.parametrize(("phase", "devices"), [("m-step", 1), ("e-step", 2), ("connecting", 2)])
def test_ctrl_c_raises_and_the_caller_can_train_again(start, phase, devices):
    job = start(call_api, phase, devices)
    job.reach()
    job.signal(SIGINT)
    assert (job.end(), job.output, job.lines) == (0, "KeyboardInterrupt()\nTrue\n", [])
    assert not job.leftovers()


@pytest.mark.parametrize(("phase", "devices"), [("m-step", 1), ("e-step", 2)])
def test_sigterm_ends_the_callers_process_as_usual(start, phase, devices):
    job = start(call_api, phase, devices)
    job.reach()
    job.signal(SIGTERM)
    assert (job.end(30), job.output, job.lines) == (-SIGTERM, "", ["stopped by SIGTERM"])
    assert not job.leftovers()


@pytest.mark.parametrize(
    ("phase", "in_thread"), [("e-step", False), ("e-step", True), ("connecting", True)]
)
def test_a_terminated_follower_is_one_error_for_the_caller(start, phase, in_thread):
    job = start(call_api, phase, 2, in_thread)
    job.reach()
    job.signal(SIGTERM, rank=1)
    assert job.end(60) == 0
    assert (job.output, job.lines) == (
        "RankError('rank 1 failed: killed by signal 15')\nTrue\n",
        [],
    )
    assert not job.leftovers()


def lose_the_interruption():
    class Finalised:
        def __del__(self):
            pause()

    with command():
        Finalised()
        try:
            time.sleep(600)
        finally:
            print("unwound")


def clean_up_slowly():
    with command():
        try:
            pause()
        finally:
            for number in (SIGINT, SIGTERM):
                signal.raise_signal(number)
            time.sleep(0.3)
            print("unwound")


def block_outside_python():
    stopping._GRACE_SECONDS = 0.5
    lock, library = ctypes.create_string_buffer(128), ctypes.CDLL(None)
    library.pthread_mutex_init(lock, None)
    library.pthread_mutex_lock(lock)
    with command(), atomic_file("links.txt"):
        threading.Timer(0.3, Path("paused").touch).start()
        library.pthread_mutex_lock(lock)


@pytest.mark.parametrize(
    ("work", "output"),
    [
        (lose_the_interruption, "unwound\n"),
        (clean_up_slowly, "unwound\n"),
        (block_outside_python, ""),
    ],
)
def test_a_command_ends_whatever_its_main_thread_does(start, work, output):
    job = start(work)
    job.reach()
    job.signal(SIGTERM)
    assert (job.end(30), job.output) == (143, output)
    assert job.lines == ["synalign: error: stopped by SIGTERM"]
    assert not job.leftovers()


def keep_own_signals():
    async def serve():
        heard = asyncio.Event()
        asyncio.get_running_loop().add_signal_handler(SIGTERM, heard.set)
        with stopping.Watch():
            for number in (SIGTERM, SIGHUP):
                signal.raise_signal(number)
            if not (child := os.fork()):
                signal.raise_signal(SIGUSR1)
                os._exit(0)
            assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -SIGUSR1
        await asyncio.wait_for(heard.wait(), 20)

    signal.signal(SIGHUP, signal.SIG_IGN)
    asyncio.run(serve())


def test_the_callers_handlers_and_children_keep_their_signals(start):
    job = start(keep_own_signals)
    assert (job.end(), job.lines) == (0, [])
