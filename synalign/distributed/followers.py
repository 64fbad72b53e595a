"""Ranks 1 and up of a job on one machine. They leave all messages to the leader.

This module does not import torch, so that a follower can be stopped while it does.
"""

import multiprocessing
import os
import pickle
import shutil
import signal
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path

from synalign.distributed.stopping import SIGNALS, RankError, Watch, check
from synalign.errors import SynalignError

# The status of a follower that only lost the others, and so is not the cause.
_LOST_CONTACT = 75


class Followers:
    """Processes that each call the function pickled in `folder / "job"` with their rank."""

    def __init__(self, folder: Path, watch: Watch) -> None:
        self._folder, self._watch = folder, watch
        self._processes: list[BaseProcess] = []
        self._is_dismissed = threading.Event()
        self._observer = threading.Thread(target=self._observe, name="synalign-ranks", daemon=True)

    def start(self, count: int) -> None:
        """Start all of `count` ranks but the first, and wait until they are ready to connect.

        The failure of one stops the watch, and none outlives it.
        """
        self._watch.releases.append(self._kill)
        self._watch.cleanup.callback(self._dismiss)
        context = multiprocessing.get_context("spawn")
        for rank in range(1, count):
            process = context.Process(target=_follow, args=(rank, self._folder))
            with self._watch.undisturbed(), _holding_ctrl_c():
                process.start()
                self._processes.append(process)
        with self._watch.undisturbed():
            self._observer.start()
        while not all((self._folder / f"ready-{rank}").exists() for rank in range(1, count)):
            check()
            time.sleep(0.02)

    def _kill(self) -> None:
        self._is_dismissed.set()
        for process in self._processes:
            process.kill()

    def _dismiss(self) -> None:
        self._kill()
        if self._observer.is_alive():
            self._observer.join()
        for process in self._processes:
            process.join()

    def _observe(self) -> None:
        running = {process.sentinel: process for process in self._processes}
        while running:
            wait(list(running))
            # Ctrl-C and Slurm signal every rank, and the leader's own signal says it better.
            if self._is_dismissed.wait(0.2):
                return
            for sentinel in set(running) & set(wait(list(running), 0)):
                running.pop(sentinel).join()
            codes = [(one.exitcode, rank) for rank, one in enumerate(self._processes, 1)]
            if failures := [(code, rank) for code, rank in codes if code]:
                # A rank that was killed is the cause, and the others' errors are its effects.
                self._watch.stop(self._failure(*min(failures)))
                return

    def _failure(self, code: int, rank: int) -> RankError:
        if code < 0:
            return RankError(f"rank {rank} failed: killed by signal {-code}", 128 - code)
        reason = f"exit status {code}"
        with suppress(OSError):
            reason = (self._folder / f"error-{rank}").read_text("utf-8")
        return RankError(f"rank {rank} failed: {reason}")


@contextmanager
def _holding_ctrl_c() -> Iterator[None]:
    """A child inherits the mask, so Ctrl-C gives no traceback while it imports the main module."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Its first start would lift the mask.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow(rank: int, folder: Path) -> None:
    """A follower's whole life. It has nothing to clean up, so any signal ends it at once."""

    def end_with_leader(seconds: float | None = None) -> None:
        if (leader := multiprocessing.parent_process()) and wait([leader.sentinel], seconds):
            # Under its old name, another thread or rank could still add its error to the folder.
            with suppress(OSError):
                folder.rename(f"{folder}.gone")
            shutil.rmtree(f"{folder}.gone", ignore_errors=True)
            os._exit(1)

    for number in SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
            signal.signal(number, signal.SIG_DFL)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    threading.Thread(target=end_with_leader, daemon=True).start()
    try:
        pickle.loads((folder / "job").read_bytes())(rank)
    except Exception as error:
        from synalign.distributed.group import is_from_transport

        is_lost = is_from_transport(error)
        is_plain = is_lost or isinstance(error, SynalignError)
        message = str(error) if is_plain else traceback.format_exc()
        with suppress(OSError):
            (folder / f"error-{rank}").write_text(message, "utf-8", "backslashreplace")
        end_with_leader(1 if is_lost else 0)
        os._exit(_LOST_CONTACT if is_lost else 1)  # Closing the group could block.
