"""Real processes for tests, forked from one that has done the slow imports."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
from multiprocessing import forkserver
from pathlib import Path
from unittest import mock

from tests.corpora import ROOT

_context = multiprocessing.get_context("forkserver")


def wait_until(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_running(group):
    states = subprocess.check_output(["ps", "-e", "-o", "pgid=,stat="], text=True).splitlines()
    return any(row[0] == str(group) and row[1][0] != "Z" for row in map(str.split, states))


def pause(name="paused"):
    """Tell the test that this process has come this far, and stay here."""
    Path(name).touch()
    time.sleep(600)


def note_pid(rank):
    Path(f"pid-{rank}").write_text(str(os.getpid()))


class Job:
    """Calls a function in a process group of its own, in `folder`."""

    def __init__(self, folder, function, *arguments, variables=None):
        self.folder, self.temporary = folder, folder / "tmp é %20"
        self.temporary.mkdir(exist_ok=True)
        self._log = Path(tempfile.mkdtemp(dir=folder, prefix="log"))
        variables = {"TMPDIR": str(self.temporary), **(variables or {})}
        _context.set_forkserver_preload(["tests.jobs.warm"])
        with mock.patch.dict(os.environ, PYTHONPATH=str(ROOT), OMP_NUM_THREADS="1"):
            forkserver.ensure_running()
        details = folder, self._log, variables, function, arguments
        self.process = _context.Process(target=_enter, args=details)
        self.process.start()

    @property
    def lines(self):
        """What it wrote to standard error."""
        return (self._log / "2").read_text("utf-8").splitlines()

    @property
    def output(self):
        return (self._log / "1").read_text("utf-8")

    def reach(self, name="paused"):
        wait_until(lambda: (self.folder / name).exists() or not self.process.is_alive())
        assert (self.folder / name).exists(), self.lines

    def signal(self, number, rank=0):
        os.kill(
            int((self.folder / f"pid-{rank}").read_text()) if rank else self.process.pid, number
        )

    def end(self, seconds=120):
        """Return the exit status, and check that no process is left."""
        self.process.join(seconds)
        assert self.process.exitcode is not None, f"still running: {self.lines}"
        wait_until(lambda: not is_running(self.process.pid), 30)
        return self.process.exitcode

    def leftovers(self):
        return [*self.temporary.iterdir(), *self.folder.rglob("*.tmp")]

    def kill(self):
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()
        self.process.join()


def _enter(folder, log, variables, function, arguments):
    os.setsid()
    os.chdir(folder)
    os.environ.update(variables)
    tempfile.tempdir, sys.argv = None, ["synalign"]
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    for stream in (1, 2):
        os.dup2(os.open(log / str(stream), os.O_WRONLY | os.O_CREAT | os.O_APPEND), stream)
    function(*arguments)


def fork_followers():
    """Let followers inherit a test's patches, and save each the seconds that its imports take."""
    from synalign.distributed import followers

    followers.multiprocessing = mock.Mock(
        get_context=lambda _: multiprocessing.get_context("fork"),
        parent_process=multiprocessing.parent_process,
    )
