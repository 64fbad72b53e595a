"""Running a function on every rank: in processes started here, or in those of torchrun or srun.

The caller's process is the leader, since it holds standard input and wants the result. That rules
out the launchers of `torch.multiprocessing`, of torch elastic and Lightning's spawn, which make
every rank a child and watch them by blocking the caller. Lightning's other launcher replays the
command line, which restarts a sweep in each child. None frees a leader that waits in a collective.
"""

import hashlib
import logging
import os
import pickle
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np
import torch
from torch import distributed
from tqdm import tqdm

from synalign.distributed import ranks
from synalign.distributed.cluster import Task, is_under_srun, is_under_torchrun
from synalign.distributed.devices import Machine
from synalign.distributed.followers import Followers
from synalign.distributed.group import Group
from synalign.distributed.host import keeping_variables
from synalign.distributed.stopping import Watch
from synalign.errors import SynalignError
from synalign.text.io.output import temporary_folder

R = TypeVar("R")

_MAPPED_BYTES = 1 << 20


def run_on_ranks(
    machine: Machine,
    work: Callable[..., R],
    *arguments: Any,
    identity: Callable[[], object] | None = None,
) -> R:
    """Call `work` here, and at the same time in the job's other processes.

    A command passes `identity`, which describes its settings and text. Tasks of srun that ask for
    one device then form one job if they agree in that, in their command line and in their folder.
    """
    job = partial(work, *arguments)
    with Watch() as watch:
        watch.cleanup.enter_context(_keeping_devices())
        if machine.devices != 1 and (is_under_torchrun() or is_under_srun()):
            task = Task.here()
            store = None if distributed.is_initialized() else task.meet()
            return _work_in_cluster(task, store, machine, job, watch)
        if identity and is_under_srun():
            task, described = Task.here(), ascii((sys.argv[1:], os.getcwd(), identity()))
            if store := task.meet_if_alike(hashlib.sha256(described.encode()).hexdigest()):
                return _work_in_cluster(task, store, machine, job, watch)
        if machine.process_count() > 1:
            return _lead(machine, job, watch)
        if (device := machine.device()).type == "cuda":
            torch.cuda.set_device(device)
        return job()


def _work_in_cluster(
    task: Task,
    store: distributed.Store | None,
    machine: Machine,
    job: Callable[[], R],
    watch: Watch,
) -> R:
    # A launcher may show each task only the GPU that is meant for it.
    place = 0 if torch.cuda.device_count() == 1 else task.local_rank
    device = machine.claim(place, task.sharing)
    group = Group(watch, pulse=True)
    with group.connected(device, store=store, rank=task.rank, world_size=task.size):
        return _work(job, device)


def _lead(machine: Machine, job: Callable[[], R], watch: Watch) -> R:
    if distributed.is_initialized():
        raise SynalignError("this process is in a process group already: set trainer.devices=1")
    count = machine.process_count()
    with watch.undisturbed():
        folder = watch.cleanup.enter_context(temporary_folder())
        watch.cleanup.enter_context(keeping_variables("GLOO_SOCKET_IFNAME"))
    # All ranks are on this machine, so nothing need listen on the network.
    if loopback := next((name for _, name in socket.if_nameindex() if name in ("lo", "lo0")), None):
        os.environ["GLOO_SOCKET_IFNAME"] = os.environ.get("GLOO_SOCKET_IFNAME") or loopback
    with (folder / "job").open("wb") as file:
        _MappingPickler(file, folder).dump(partial(_follow, folder, machine, job))
    Followers(folder, watch).start(count)
    device, group = machine.claim(0, count), Group(watch, pulse=False)
    with group.connected(device, store=_store(folder), rank=0, world_size=count):
        return _work(job, device)


def _follow(folder: Path, machine: Machine, job: Callable[[], object], rank: int) -> None:
    # Its own lock is a named semaphore, whose leak Python reports if this process is killed.
    tqdm.set_lock(threading.RLock())
    count = machine.process_count()
    device = machine.claim(rank, count)
    (folder / f"ready-{rank}").touch()
    _work(job, device, store=_store(folder), rank=rank, world_size=count)


def _store(folder: Path) -> distributed.Store:
    path: Any = os.fsencode(folder / "meeting")  # A name need not be UTF-8.
    return distributed.FileStore(path, -1)


def _work(job: Callable[[], R], device: torch.device, **rendezvous: Any) -> R:
    """Work as a rank. Only the leader logs."""
    package = logging.getLogger("synalign")
    level = package.level
    with ranks.joined(device, **rendezvous):
        package.setLevel(level if ranks.is_leader() else logging.ERROR)
        try:
            return job()
        finally:
            package.setLevel(level)


@contextmanager
def _keeping_devices() -> Iterator[None]:
    threads = torch.get_num_threads()
    gpu = torch.cuda.current_device() if torch.cuda.is_initialized() else None
    try:
        yield
    finally:
        if torch.get_num_threads() != threads:
            torch.set_num_threads(threads)
        if gpu is not None:
            torch.cuda.set_device(gpu)


class _MappingPickler(pickle.Pickler):
    """Puts large arrays in files of their own, which all ranks map and so share."""

    def __init__(self, file: IO[bytes], folder: Path) -> None:
        super().__init__(file)
        self.folder = folder

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, np.ndarray) or value.nbytes < _MAPPED_BYTES:
            return NotImplemented
        np.save(file := self.folder / f"{id(value)}.npy", value)
        return _mapped, (file,)


def _mapped(file: Path) -> np.ndarray:
    return np.asarray(np.load(file, mmap_mode="c"))
