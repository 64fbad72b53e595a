"""Ending work early, on a signal or on the failure of another rank.

A Python signal handler is not enough. It does not run while the main thread waits in a collective,
and its exception is lost if it falls in a finaliser or in Numba's compiler. So a thread watches.
"""

import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from types import FrameType
from typing import Any, Self

from synalign.errors import SynalignError
from synalign.text.io.output import remove_unfinished_files

logger = logging.getLogger(__name__)

# SIGUSR1 is Slurm's notice of a requeue.
SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGUSR1")
    if hasattr(signal, name)
]
# With this the watcher interrupts the main thread. One that comes late is ignored by default.
_NUDGE = getattr(signal, "SIGURG", 0)
# The time to unwind, for a process that is ending anyway.
_GRACE_SECONDS = 5
# A caller that could go on loses its process only if a release is stuck for this long.
_RELEASE_SECONDS = 60

_holding_signals: list["Watch"] = []
_innermost: ContextVar["Watch | None"] = ContextVar("watch", default=None)
_postponed: ContextVar[list[Callable[[], bool]] | None] = ContextVar("aborts", default=None)


class Stopped(BaseException):
    """A signal has ended the work."""

    def __init__(self, number: int) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name}")
        self.number, self.status = number, 128 + number


class RankError(SynalignError):
    """Another rank has failed. `status` is what a command exits with."""

    def __init__(self, message: str, status: int = 1) -> None:
        super().__init__(message)
        self.status = status


class _Unwind(BaseException):
    """Passes every `except Exception` on the way to the watch, which raises the cause."""


class Watch:
    """A block that `stop`, or a signal that has no handler of the caller's, ends within seconds.

    A command passes `report` to print the one message, and gets `Stopped`. Other callers get what
    the signal would have done, after the clean-up: KeyboardInterrupt, or the end of the process.

    Attributes:
        cause: Why the block is ending early, if it is.
        releases: What the watcher calls to free a blocked thread, each in a thread of its own.
        cleanup: What is undone after the block, where no signal interrupts it.
    """

    def __init__(self, report: Callable[[str], None] | None = None) -> None:
        self._outer = _innermost.get()
        self._first: Watch = self._outer._first if self._outer else self
        self._report: Callable[[str], None] | None = self._first._report if self._outer else report
        self.cause: Stopped | RankError | None = None
        self.releases: list[Callable[[], object]] = []
        self.cleanup = ExitStack()
        self._handlers: dict[int, Any] = {}
        self._wakeup = -1
        self._is_armed = self._is_over = False
        self._callers_exception = sys.exception()

    def __enter__(self) -> Self:
        self._reader, self._writer = socket.socketpair()
        self._writer.setblocking(False)
        if threading.current_thread() is threading.main_thread():
            self._take_signals()
        self._watcher = in_background(self._watch)
        _innermost.set(self)
        if self._outer and self._outer.cause:
            self.stop(self._outer.cause)
        self._is_armed = True
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._is_armed = False
        try:
            self.cleanup.close()
        finally:
            self._is_over = True
            self._wake()
            self._watcher.join()
            if isinstance(self.cause, Stopped) and not self._outer and self._ends_process():
                self._sign_off()  # Now, while a second signal can do no harm.
            _innermost.set(self._outer)
            self._return_signals()
            self._reader.close()
            self._writer.close()
        if isinstance(self.cause, Stopped):
            if self._outer:
                self._outer.stop(self.cause)
            elif not self._ends_process():
                raise KeyboardInterrupt from None
            elif not self._report:
                signal.raise_signal(self.cause.number)
                sys.exit(self.cause.status)  # A container's first process outlives that.
            raise self.cause from None
        # This rank's own complaint is as good as another's, which is usually the same.
        if self.cause and not isinstance(error, SynalignError | KeyboardInterrupt | Stopped):
            raise self.cause from None

    def stop(self, cause: Stopped | RankError) -> None:
        """End the block, from any thread. The first cause stands, but a signal beats a failure."""
        if not self.cause or (isinstance(cause, Stopped) and isinstance(self.cause, RankError)):
            self.cause = cause
            self._wake()

    @contextmanager
    def undisturbed(self) -> Iterator[None]:
        """Put off the interruption until after a short step, such as starting a process."""
        self._is_armed = False
        try:
            yield
        finally:
            self._is_armed = True

    def _take_signals(self) -> None:
        usual = [signal.SIG_DFL, signal.default_int_handler, self._outer and self._outer._handle]
        for number in filter(None, [*SIGNALS, _NUDGE]):
            if (handler := signal.getsignal(number)) is not None and handler in usual:
                self._handlers[number] = handler
                signal.signal(number, self._handle)
        self._wakeup = signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
        self._unraisable, sys.unraisablehook = sys.unraisablehook, self._hide_lost_interruption
        _holding_signals.append(self)

    def _return_signals(self) -> None:
        if self in _holding_signals:
            _holding_signals.remove(self)
            sys.unraisablehook = self._unraisable
            signal.set_wakeup_fd(self._wakeup)
            for number, handler in self._handlers.items():
                if signal.getsignal(number) == self._handle:
                    signal.signal(number, handler)

    def _hide_lost_interruption(self, lost: Any) -> None:
        if not self.cause:
            self._unraisable(lost)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if number != _NUDGE:
            self.stop(Stopped(number))
        is_at_edge = frame and frame.f_code in (Watch.__enter__.__code__, Watch.__exit__.__code__)
        # While an exception is handled, this would break a clean-up. The watcher tries again.
        is_cleaning_up = sys.exception() not in (None, self._callers_exception)
        if self.cause and self._is_armed and not is_at_edge and not is_cleaning_up:
            raise _Unwind

    def _wake(self) -> None:
        with suppress(OSError):
            self._writer.send(b"\0")

    def _watch(self) -> None:
        while not self._is_over and not self.cause:
            self._listen(None)
        started = time.monotonic()
        releases = [] if self._is_over else [in_background(one) for one in self.releases]
        while not self._is_over:
            if _NUDGE in self._handlers:
                signal.pthread_kill(threading.main_thread().ident or 0, _NUDGE)
            time.sleep(0.05)
            self._listen(0)
            waited = time.monotonic() - started
            if (self._ends_process() and waited > _GRACE_SECONDS) or (
                waited > _RELEASE_SECONDS and any(one.is_alive() for one in releases)
            ):
                self._give_up()

    def _listen(self, seconds: float | None) -> None:
        self._reader.settimeout(seconds)
        with suppress(OSError):
            for number in filter(None, self._reader.recv(256)):
                if number not in self._handlers:
                    self._pass_on(number)
                elif number != _NUDGE:
                    self.stop(Stopped(number))

    def _pass_on(self, number: int) -> None:
        """An event loop of the caller's learns of its signals in the same way."""
        if self._wakeup >= 0:
            os.write(self._wakeup, bytes([number]))

    def _ends_process(self) -> bool:
        if self._report or not isinstance(self.cause, Stopped):
            return bool(self._report)
        handler = self._first._handlers.get(self.cause.number)
        return handler is not signal.default_int_handler

    def _sign_off(self) -> None:
        """Prepare for the end of the process, which may leave other threads' work undone."""
        remove_unfinished_files()
        with suppress(OSError):  # After SIGHUP there is no terminal.
            (self._report or logger.error)(str(self.cause))

    def _give_up(self) -> None:
        assert self.cause
        try:
            self._sign_off()
        finally:
            os._exit(self.cause.status)


def check() -> None:
    """Unwind if the work has been stopped. Threads other than the main one hear of it only so."""
    if (watch := _innermost.get()) and watch.cause:
        raise _Unwind


def in_background(function: Callable[[], object]) -> threading.Thread:
    """Call a function in a thread that does not hold up the end of the process."""
    thread = threading.Thread(target=function, name="synalign", daemon=True)
    thread.start()
    return thread


def _leave_watches() -> None:
    """A forked child must not pass its signals to its parent's watcher."""
    for watch in reversed(_holding_signals[:]):
        watch._return_signals()
    _innermost.set(None)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_watches)


@contextmanager
def postponing_aborts() -> Iterator[list[Callable[[], bool]]]:
    """Abort no failed job until after the block, so that the block can report the error first.

    The list holds the aborts that are due, and afterwards those that did not finish.
    """
    aborts: list[Callable[[], bool]] = []
    token = _postponed.set(aborts)
    try:
        yield aborts
    finally:
        _postponed.reset(token)
        aborts[:] = [abort for abort in aborts if not abort()]


def after_report(abort: Callable[[], bool]) -> None:
    """Call `abort`, which tells whether it finished, once any report of the error is out."""
    if (aborts := _postponed.get()) is None:
        abort()
    else:
        aborts.append(abort)
