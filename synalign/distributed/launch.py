"""Running a function on every rank: in processes started here, or in those of torchrun.

Lightning's launchers are not used. One replays the command line, which restarts a sweep in each
child. The other returns weights by `load_state_dict`, which fails for a table that was pruned.
"""

import logging
import multiprocessing
import os
import pickle
import shutil
import signal
import socket
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np
import torch

from synalign.distributed import ranks
from synalign.distributed.devices import Machine
from synalign.errors import SynalignError

logger = logging.getLogger(__name__)
R = TypeVar("R")

# gloo reports a dead peer at once. NCCL would wait for it, so after this long the leader exits.
_GRACE_SECONDS = 60
_MAPPED_BYTES = 1 << 20


def run_on_ranks(machine: Machine, work: Callable[..., R], *arguments: Any) -> R:
    """Call `work` here, and at the same time in the job's other processes."""
    if machine.devices != 1 and is_under_torchrun():
        device = machine.claim(int(os.environ["LOCAL_RANK"]), int(os.environ["LOCAL_WORLD_SIZE"]))
        with ranks.joined(device), _only_leader_logs():
            return work(*arguments)
    if machine.process_count() == 1:
        return work(*arguments)

    threads = torch.get_num_threads()
    with tempfile.TemporaryDirectory(prefix="synalign-") as name:
        folder = Path(name)
        with (folder / "job").open("wb") as file:
            _MappingPickler(file, folder).dump((machine, work, arguments))
        try:
            with _followers(folder, machine.process_count()):
                return _work_as(0, folder, machine, work, arguments)
        finally:
            torch.set_num_threads(threads)


def is_under_torchrun() -> bool:
    """Tell whether a launcher has started this process as one of several."""
    return {"RANK", "WORLD_SIZE", "LOCAL_RANK", "LOCAL_WORLD_SIZE"} <= os.environ.keys()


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


def _work_as(
    rank: int, folder: Path, machine: Machine, work: Callable[..., R], arguments: Sequence[Any]
) -> R:
    count = machine.process_count()
    device = machine.claim(rank, count)
    (folder / f"ready-{rank}").touch()
    # All ranks are on this machine, so nothing need listen on the network.
    loopback = next((name for _, name in socket.if_nameindex() if name in ("lo", "lo0")), None)
    chosen = os.environ.get("GLOO_SOCKET_IFNAME")
    if loopback and not chosen:
        os.environ["GLOO_SOCKET_IFNAME"] = loopback
    try:
        meeting = (folder / "meeting").as_uri()
        with (
            ranks.joined(device, init_method=meeting, rank=rank, world_size=count),
            _only_leader_logs(),
        ):
            return work(*arguments)
    finally:
        if not chosen:
            os.environ.pop("GLOO_SOCKET_IFNAME", None)


@contextmanager
def _only_leader_logs() -> Iterator[None]:
    package = logging.getLogger("synalign")
    level = package.level
    package.setLevel(level if ranks.is_leader() else logging.ERROR)
    try:
        yield
    finally:
        package.setLevel(level)


def _follow(rank: int, folder: Path) -> None:
    """A follower's whole life. It leaves all messages, and Ctrl-C, to the leader."""

    def end_with_leader() -> None:
        if leader := multiprocessing.parent_process():
            leader.join()
            shutil.rmtree(folder, ignore_errors=True)
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_leader, daemon=True).start()
    try:
        _work_as(rank, folder, *pickle.loads((folder / "job").read_bytes()))
    except Exception as error:
        message = str(error) if isinstance(error, SynalignError) else traceback.format_exc()
        if folder.is_dir():
            (folder / f"error-{rank}").write_text(message, "utf-8")
        sys.exit(1)


@contextmanager
def _followers(folder: Path, count: int) -> Iterator[None]:
    """Start ranks 1 and up, turn the death of one into an error, and leave none behind."""
    context = multiprocessing.get_context("spawn")
    processes = [context.Process(target=_follow, args=(n, folder)) for n in range(1, count)]
    over = threading.Event()

    def watch() -> None:
        wait([process.sentinel for process in processes])
        if not over.wait(_GRACE_SECONDS) and (failure := _failure(processes, folder, 0)):
            logger.error("%s", failure)
            os._exit(1)

    try:
        for process in processes:
            process.start()
        while not all((folder / f"ready-{rank}").exists() for rank in range(1, count)):
            if failure := _failure(processes, folder, 0.05):
                raise failure
        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        except RuntimeError as error:
            if _is_from_transport(error) and (failure := _failure(processes, folder, 10)):
                raise failure from None
            raise
    finally:
        over.set()
        for process in processes:
            if process.pid is not None:
                process.kill()
                process.join()


def _is_from_transport(error: RuntimeError) -> bool:
    return isinstance(error, torch.distributed.DistError) or "gloo" in str(error).lower()


def _failure(
    processes: Sequence[BaseProcess], folder: Path, seconds: float
) -> SynalignError | None:
    ended = wait([process.sentinel for process in processes], seconds)
    failures = []
    for rank, process in enumerate(processes, 1):
        if process.sentinel in ended:
            process.join()
        if code := process.exitcode:
            note = folder / f"error-{rank}"
            reason = f"killed by signal {-code}" if code < 0 else f"exit status {code}"
            failures.append((code, rank, note.read_text("utf-8") if note.exists() else reason))
    # A rank that was killed is the cause, and the others' errors are its effects.
    return SynalignError("rank {1} failed: {2}".format(*min(failures))) if failures else None
