"""An error is reported before the group is aborted. NCCL is a stand-in that blocks as it can."""

import os
import signal
import sys
import threading
import time

import pytest
import torch
from torch import distributed

from synalign import SynalignError
from synalign.cli.process import command
from synalign.distributed import ranks, stopping
from synalign.distributed.devices import Machine
from synalign.distributed.launch import run_on_ranks
from tests.jobs.processes import fork_followers


def fail_on(rank, error):
    if ranks.rank() == rank:
        raise error
    ranks.gather(torch.ones(3))


def fail_with_a_group_that_never_closes(rank, error):
    def block(*_):
        print("closing", file=sys.stderr, flush=True)
        time.sleep(600)

    fork_followers()
    distributed.destroy_process_group = block
    threading.Thread(target=time.sleep, args=[600]).start()  # As the group would hold up the exit.
    with command():
        run_on_ranks(Machine("cpu", 3), fail_on, rank, error)


@pytest.mark.parametrize(
    ("rank", "error", "last_line"),
    [
        (0, SynalignError("trouble"), "synalign: error: trouble"),
        (2, SynalignError("trouble"), "synalign: error: rank 2 failed: trouble"),
        (0, RuntimeError("CUDA error"), "RuntimeError: CUDA error"),
    ],
)
def test_the_report_comes_first_and_the_command_ends(start, rank, error, last_line):
    job = start(fail_with_a_group_that_never_closes, rank, error)
    assert job.end(60) == 1
    assert job.lines[-2:] == [last_line, "closing"]
    assert len(job.lines) == 2 or isinstance(error, RuntimeError)
    assert not job.leftovers()


aborted = threading.Event()


def reduce_like_nccl():
    """Wait for a dead rank, deaf to the watcher's signal, until the group is aborted."""
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGURG])
    ranks.gather(None)
    if not ranks.is_leader():
        os._exit(3)
    aborted.wait()
    print("freed", flush=True)
    raise distributed.DistBackendError("NCCL communicator was aborted")


def wait_for_a_dead_rank(abort_works):
    fork_followers()
    stopping._GRACE_SECONDS = 20 if abort_works else 0.5
    distributed.ProcessGroup.abort = lambda _: aborted.set() if abort_works else time.sleep(600)
    with command():
        run_on_ranks(Machine("cpu", 2), reduce_like_nccl)


@pytest.mark.parametrize("abort_works", [True, False])
def test_a_leader_that_waits_for_a_dead_rank_is_freed(start, abort_works):
    job = start(wait_for_a_dead_rank, abort_works)
    assert (job.end(60), job.output) == (1, "freed\n" * abort_works)
    assert job.lines == ["synalign: error: rank 1 failed: exit status 3"]
    assert not job.leftovers()
