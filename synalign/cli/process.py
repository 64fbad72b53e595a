"""How a command starts, logs and fails."""

import atexit
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from synalign.errors import SynalignError
from synalign.text.escapes import printable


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
    """Log to standard error, and end on a user's mistake with one message and no traceback."""
    if threading.current_thread() is threading.main_thread():
        # Unwinding removes half-written temporary files.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with logging_to_stderr(quiet):
            yield
    except SynalignError as error:
        print("synalign: error:", printable(str(error), keep="\t\n"), file=sys.stderr)
        try:
            _flush()
        except OSError:
            _drop_output()
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        _drop_output()  # The reader has left, as `head` does.
        sys.exit(141)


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
    succeeded = False

    def leave() -> None:
        if succeeded:
            _flush()
            os._exit(0)

    # The first to be registered is the last to run, so all other exit handlers get their turn.
    atexit.register(leave)
    main()
    succeeded = True


def _thaw() -> None:
    # Triton prints pages about leaks if its objects outlive the last collection.
    if "triton" in sys.modules:
        gc.unfreeze()
