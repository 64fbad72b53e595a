"""How a command starts, logs and fails."""

import atexit
import gc
import logging
import os
import signal
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from synalign.distributed.host import LIGHTNING_VARIABLES, keeping_variables
from synalign.distributed.stopping import RankError, Stopped, Watch, postponing_aborts
from synalign.errors import SynalignError
from synalign.text.io.escapes import printable


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = "synalign: warning: " if record.levelno >= logging.WARNING else ""
        return prefix + printable(record.getMessage(), keep="\t\n")


@contextmanager
def logging_to_stderr(quiet: bool = False) -> Iterator[None]:
    """Show the package's log."""
    logger = logging.getLogger("synalign")
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    before = logger.handlers, logger.propagate, logger.level
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.WARNING if quiet else logging.INFO)
    try:
        yield
    finally:
        logger.handlers, logger.propagate = before[:2]
        logger.setLevel(before[2])


@contextmanager
def command(quiet: bool = False) -> Iterator[None]:
    """Log to standard error, and end on a mistake or a signal with one message and no traceback."""
    status = 0
    with keeping_variables(*LIGHTNING_VARIABLES), postponing_aborts() as aborts:
        try:
            with logging_to_stderr(quiet), Watch(_report):
                yield
        except Stopped as stop:
            status = stop.status
        except SynalignError as error:
            _report(str(error))
            status = error.status if isinstance(error, RankError) else 1
        except KeyboardInterrupt:
            status = 130
        except BrokenPipeError:
            _drop_output()  # The reader has left, as `head` does.
            status = 141
        except Exception:
            if not aborts:
                raise
            traceback.print_exc()
            status = 1
    if status:
        try:
            _flush()
        except OSError:
            _drop_output()
        if aborts:  # Python would wait at exit for the process group that is stuck.
            os._exit(status)
        sys.exit(status)


def _report(problem: str) -> None:
    print("synalign: error:", printable(problem, keep="\t\n"), file=sys.stderr, flush=True)


def _flush() -> None:
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()


def _drop_output() -> None:
    """Python would complain at exit, when it fails again to write what is left."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@contextmanager
def heavy_imports() -> Iterator[None]:
    """Import without garbage collection, which would scan torch's modules again and again."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.unregister(_thaw)
        atexit.register(_thaw)


def run_and_leave(main: Callable[[], None]) -> None:
    """Run a whole process, and skip the second or more that Python takes to dismantle torch."""
    status = None

    def leave() -> None:
        if status is not None:
            _flush()
            os._exit(status)

    # Before and after the command there is nothing to clean up, and no need for a traceback.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # The first to be registered is the last to run, so all other exit handlers get their turn.
    atexit.register(leave)
    try:
        main()
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) and stop.code else None
        raise
    status = 0


def _thaw() -> None:
    # Triton prints pages about leaks if its objects outlive the last collection.
    if "triton" in sys.modules:
        gc.unfreeze()
