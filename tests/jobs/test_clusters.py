"""Tasks with the variables of srun or torchrun, all on this machine's loopback."""

import os
import socket
import sys
from pathlib import Path
from signal import SIGKILL, SIGTERM
from unittest import mock

import pytest
import torch

from synalign import Aligner
from synalign.cli.main import main
from synalign.distributed import cluster, group, ranks
from synalign.distributed.devices import Machine, resolve_device
from synalign.distributed.launch import run_on_ranks
from synalign.models.hmm import HMM
from tests.corpora import SAMPLE_TEXT, sample_pairs
from tests.jobs.processes import pause

CPU = "trainer.accelerator=cpu"
ALIGN = ["align", *map(str, SAMPLE_TEXT), CPU]


@pytest.fixture
def variables():
    """Return a function that gives a task its launcher's variables."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def of(rank, launcher="srun", size=2, **more):
        values = {
            "MASTER_PORT": port,
            "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
        }
        if launcher == "srun":
            slurm = {"NTASKS": size, "PROCID": rank, "LOCALID": rank, "JOB_ID": 7, "STEP_ID": 0}
            values |= {f"SLURM_{key}": one for key, one in slurm.items()}
            values["SLURM_NODELIST"] = "127.0.0.1"
        else:
            values |= {"RANK": rank, "LOCAL_RANK": rank, "WORLD_SIZE": size}
            values |= {"LOCAL_WORLD_SIZE": size, "MASTER_ADDR": "127.0.0.1"}
        return {key: str(one) for key, one in (values | more).items()}

    return of


def run(*arguments):
    sys.argv[1:] = arguments
    main()


@pytest.mark.parametrize("devices", ["1", "auto"])
def test_tasks_with_one_command_are_one_job(start, variables, cli, devices):
    command = [*ALIGN, f"trainer.devices={devices}"]
    tasks = [start(run, *command, variables=variables(rank)) for rank in range(2)]
    assert [task.end() for task in tasks] == [0, 0]
    assert [task.output for task in tasks] == [cli(*ALIGN).out, ""]
    assert tasks[1].lines == []


def test_each_job_of_a_sweep_joins_anew(start, variables, tmp_path):
    command = "train", "-m", CPU, "model=ibm1", "decode.threshold=0.4,0.5,0.6", "hydra.sweep.dir=s"
    tasks = [start(run, *command, variables=variables(rank)) for rank in range(2)]
    assert [task.end() for task in tasks] == [0, 0]
    assert [sum("saved the model" in line for line in task.lines) for task in tasks] == [3, 0]


def align_shard(*arguments):
    shard = f"shard{os.environ['SLURM_PROCID']}"
    Path(shard).write_text("a house ||| une maison\n" * (2 + int(shard[-1])))
    sys.stdin = open(shard)  # noqa: SIM115
    run("align", CPU, *(one.replace("SHARD", shard) for one in arguments))


@pytest.mark.parametrize("text", ["-i SHARD", "-i -", "-i - --checkpoint model"])
def test_tasks_with_their_own_text_work_alone(start, variables, hmm, tmp_path, text):
    hmm.save(tmp_path / "model")
    tasks = [start(align_shard, *text.split(), variables=variables(rank)) for rank in range(2)]
    assert [task.end() for task in tasks] == [0, 0]
    assert [len(task.output.splitlines()) for task in tasks] == [2, 3]
    assert not [line for task in tasks for line in task.lines if "alone" in line]


@pytest.mark.parametrize("rank", [0, 1])
@pytest.mark.parametrize(("devices", "status"), [(1, 0), (2, 1)])
def test_the_wait_for_other_tasks_is_bounded(start, variables, rank, devices, status):
    given = variables(rank, SYNALIGN_JOIN_SECONDS=1)
    task = start(run, *ALIGN, "-q", f"trainer.devices={devices}", variables=given)
    assert task.end() == status
    [line] = task.lines
    assert f"not all 2 tasks came to 127.0.0.1:{given['MASTER_PORT']} within 1 seconds" in line
    assert bool(task.output) == line.endswith("works alone") == (devices == 1)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, True),
        ({"SLURM_JOB_NAME": "bash", "ENVIRONMENT": "BATCH"}, True),
        ({"ENVIRONMENT": "BATCH", "SLURM_STEP_ID": None}, False),
        ({"SLURM_STEP_ID": "4294967290"}, False),
        ({"SLURM_PTY_PORT": "4000"}, False),
        ({"SLURM_PROCID": None}, False),
        ({"SLURM_NTASKS": "1"}, False),
    ],
)
def test_scripts_and_shells_are_not_tasks(variables, changes, expected):
    given = {key: one for key, one in (variables(0) | changes).items() if one}
    with mock.patch.dict(os.environ, given, clear=True):
        assert cluster.is_under_srun() == expected


@pytest.mark.parametrize("launcher", ["srun", "torchrun"])
def test_the_api_with_one_device_never_joins(variables, launcher):
    with (
        mock.patch.dict(os.environ, variables(1, launcher)),
        mock.patch.object(cluster.Task, "here") as here,
    ):
        assert Aligner.train(sample_pairs(10), "ibm1").history
    assert not here.called


def claim_a_gpu(visible):
    """Stand in for GPUs, and keep to gloo."""
    connect = group.connect
    group.connect = lambda device, **rendezvous: connect(torch.device("cpu"), **rendezvous)
    torch.cuda.device_count, torch.cuda.set_device = lambda: visible, print
    before = dict(os.environ)
    assert run_on_ranks(Machine("cuda", "auto"), lambda: ranks.gather(ranks.rank())) == [0, 1]
    assert dict(os.environ) == before


@pytest.mark.parametrize("launcher", ["srun", "torchrun"])
@pytest.mark.parametrize(("visible", "second"), [(1, "cuda:0\n"), (2, "cuda:1\n")])
def test_a_task_takes_a_gpu_that_it_can_see(start, variables, launcher, visible, second):
    tasks = [start(claim_a_gpu, visible, variables=variables(rank, launcher)) for rank in range(2)]
    assert [(task.end(), task.output) for task in tasks] == [(0, "cuda:0\n"), (0, second)]


@pytest.mark.parametrize("launcher", ["srun", "torchrun"])
@pytest.mark.parametrize(("rank", "visible", "own"), [(0, 4, 0), (3, 4, 3), (3, 2, 1), (3, 1, 0)])
def test_tasks_that_work_alone_share_out_the_gpus(variables, launcher, rank, visible, own):
    machine, gpu = Machine("cuda", 1), torch.device("cuda", own)
    with (
        mock.patch.dict(os.environ, variables(rank, launcher, 4)),
        mock.patch.object(torch.cuda, "device_count", return_value=visible),
        mock.patch.object(torch.cuda, "set_device") as set_device,
    ):
        assert run_on_ranks(machine, machine.device) == resolve_device("cuda") == gpu
        assert resolve_device("cuda:0").index == 0
    set_device.assert_any_call(gpu)


@pytest.mark.parametrize(
    ("has_nccl", "backend", "then"),
    [(True, "cpu:gloo,cuda:nccl", ["reduce", "broadcast"]), (False, "gloo", [])],
)
def test_nccl_starts_at_once_and_gloo_serves_without_it(monkeypatch, has_nccl, backend, then):
    monkeypatch.setattr(group, "distributed", fake := mock.Mock())
    monkeypatch.setattr(group, "torch", mock.MagicMock())
    fake.is_nccl_available.return_value = has_nccl
    group.connect(torch.device("cuda", 1))
    assert fake.init_process_group.call_args.args == (backend,)
    assert [call[0] for call in fake.method_calls[2:]] == then


def stall_in_m_step():
    HMM.maximize = lambda *_: pause()
    run(*ALIGN, "-q", "-o", "links.txt", "trainer.devices=auto")


@pytest.mark.parametrize(
    ("launcher", "rank", "number"),
    [
        ("srun", 0, SIGTERM),
        ("srun", 2, SIGKILL),
        ("torchrun", 1, SIGTERM),
        ("torchrun", 0, SIGKILL),
    ],
)
def test_each_task_ends_with_one_line_when_another_does(start, variables, launcher, rank, number):
    tasks = [start(stall_in_m_step, variables=variables(one, launcher, 3)) for one in range(3)]
    tasks[0].reach()
    victim = tasks.pop(rank)
    victim.signal(number)
    expected = (143, ["synalign: error: stopped by SIGTERM"]) if number == SIGTERM else (-9, [])
    assert (victim.end(30), victim.lines) == expected
    for task in tasks:
        assert task.end(30) == 1
        [line] = task.lines
        assert line.startswith("synalign: error: rank ")
        assert line.endswith("stops too")
    assert not victim.leftovers()
