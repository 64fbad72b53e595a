"""The life of torch's process group. Each of its steps can block, so none is waited for long."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import timedelta
from typing import Any

import torch
from torch import distributed

from synalign.distributed.stopping import RankError, Watch, after_report, check, in_background
from synalign.errors import first_line_of

# The others wait while the leader works alone. A dead rank is noticed without this.
_TIMEOUT = timedelta(hours=6)
_MAY_GREET = torch.__version__ < "2.13"
_CONNECT_SECONDS, _CLOSE_SECONDS, _ABORT_SECONDS, _PULSE_SECONDS = 120, 10, 2, 0.25


def connect(device: torch.device, **rendezvous: Any) -> None:
    """Make the default process group, however long that takes."""
    # Windows has no NCCL, and gloo takes a GPU's tensors by way of the host.
    has_nccl = device.type == "cuda" and distributed.is_nccl_available()
    backend = "cpu:gloo,cuda:nccl" if has_nccl else "gloo"
    with _without_greeting():
        distributed.init_process_group(backend, timeout=_TIMEOUT, **rendezvous)
    if has_nccl:
        # NCCL takes its buffers at the first collective, which must come before a batch is sized.
        with torch.cuda.device(device):
            distributed.reduce(nothing := torch.zeros(1, device=device), 0)
            distributed.broadcast(nothing, 0)
            torch.cuda.synchronize()


@contextmanager
def _without_greeting() -> Iterator[None]:
    """As it connects, the gloo of torch 2.8 writes a line to standard output, among the links."""
    with ExitStack() as stack:
        if _MAY_GREET:
            stack.callback(os.close, output := os.dup(1))
            stack.callback(os.dup2, output, 1)
            os.dup2(stack.enter_context(open(os.devnull, "wb")).fileno(), 1)
        yield


class Group:
    """One rank's connection to the others. It reuses a group of the caller's, and leaves it open.

    With `pulse`, for ranks that no process of ours has started, a thread of each tells the others
    a few times a second that it is well. NCCL would wait for a dead rank, and gloo would notice it
    only at the next collective.
    """

    def __init__(self, watch: Watch, pulse: bool) -> None:
        self._watch, self._has_pulse = watch, pulse
        self._is_owned = not distributed.is_initialized()
        self._pulse: threading.Thread | None = None
        self._pulse_group: Any = None
        self._is_ending = threading.Event()
        self._has_failed = False

    @contextmanager
    def connected(self, device: torch.device, **rendezvous: Any) -> Iterator[None]:
        """Connect for the block, and turn the loss of a rank into one message."""
        self._watch.releases.append(self._release)
        excepthook = sys.excepthook  # torch puts the rank before each line of a traceback.
        try:
            if not _within(_CONNECT_SECONDS, lambda: self._connect(device, rendezvous), check):
                raise RankError(f"the ranks could not connect within {_CONNECT_SECONDS} seconds")
            yield
            self._is_ending.set()
            while self._pulse and self._pulse.is_alive():
                self._pulse.join(0.1)
            check()
        except BaseException as error:
            after_report(self._abort)
            if is_from_transport(error):
                raise self._explain(error) from None
            raise
        else:
            self._watch.cleanup.callback(_within, _CLOSE_SECONDS, self._close)
        finally:
            sys.excepthook = excepthook

    def _connect(self, device: torch.device, rendezvous: dict[str, Any]) -> None:
        if self._is_owned:
            connect(device, **rendezvous)
        if self._has_failed:  # Nobody waits for this thread any more.
            self._close()
        elif self._has_pulse:
            with _without_greeting():
                self._pulse_group = distributed.new_group(backend="gloo", timeout=_TIMEOUT)
            self._pulse = in_background(self._keep_pulse)

    def _keep_pulse(self) -> None:
        group = self._pulse_group
        rank, size = group.rank(), group.size()
        while True:
            self._is_ending.wait(_PULSE_SECONDS)
            # Whether any rank is still at work, and the highest that has failed.
            news = torch.tensor([not self._is_ending.is_set(), rank if self._has_failed else -1])
            try:
                distributed.all_reduce(news, distributed.ReduceOp.MAX, group)
            except (RuntimeError, ValueError):
                return self._stop(f"rank {rank} of {size} has lost another rank, and stops too")
            is_working, failed = news.tolist()
            if failed >= 0:
                return self._stop(f"rank {failed} has stopped, so rank {rank} stops too")
            if not is_working:
                return None

    def _stop(self, message: str) -> None:
        if not self._has_failed:
            self._watch.stop(RankError(message))

    def _explain(self, error: BaseException) -> BaseException:
        """Whoever watches the other ranks is about to know more than the transport does."""
        deadline = time.monotonic() + 3
        while not self._watch.cause and time.monotonic() < deadline:
            time.sleep(0.02)
        reason = first_line_of(error)
        return self._watch.cause or RankError(f"the ranks have lost contact: {reason}")

    def _release(self) -> None:
        """Make the collectives that wait, here and in the other ranks, fail."""
        self._has_failed = True
        self._is_ending.set()
        if self._is_owned and (world := distributed.group.WORLD):
            with suppress(RuntimeError):
                world.abort()

    def _abort(self) -> bool:
        def abort() -> None:
            self._release()
            if self._pulse:
                self._pulse.join(_ABORT_SECONDS / 2)
            with suppress(RuntimeError, ValueError):
                self._close()

        return _within(_ABORT_SECONDS, abort)

    def _close(self) -> None:
        pulse_group, self._pulse_group = self._pulse_group, None
        if not self._is_owned:
            if pulse_group:
                distributed.destroy_process_group(pulse_group)
        elif distributed.is_initialized():
            distributed.destroy_process_group()
        else:
            # A failed attempt has used up a name, and the next job's ranks must agree on theirs.
            distributed.distributed_c10d._world.group_count = 0


def is_from_transport(error: BaseException) -> bool:
    """Tell whether an error comes from gloo, NCCL or a store, and so is likely another's fault."""
    return isinstance(error, distributed.DistError) or (
        isinstance(error, RuntimeError) and "gloo" in str(error).lower()
    )


def _within(
    seconds: float, function: Callable[[], object], meanwhile: Callable[[], None] = lambda: None
) -> bool:
    """Call a function in a thread, so that signals are handled, and tell whether it finished."""
    errors: list[Exception] = []
    finished = threading.Event()

    def call() -> None:
        try:
            function()
        except Exception as error:
            errors.append(error)
        finished.set()

    thread, deadline = in_background(call), time.monotonic() + seconds
    while not finished.wait(0.05):
        meanwhile()
        if time.monotonic() > deadline:
            return False
    thread.join()
    if errors:
        raise errors.pop()
    return True
