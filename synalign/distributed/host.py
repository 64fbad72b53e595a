"""Sharing a process with the program that calls us, and leaving it as it was."""

import os
import random
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

# Lightning sets these as it is imported or starts, and so do the parts of torch that it imports.
LIGHTNING_VARIABLES = (
    "CUDA_DEVICE_ORDER",
    "PYTORCH_NVML_BASED_CUDA_CHECK",
    "TORCHINDUCTOR_CACHE_DIR",
    "USE_LIBUV",
)


def import_lightning() -> None:
    """Call this before Lightning is first needed. It imports rich, which draws a random number."""
    if "pytorch_lightning" not in sys.modules:
        state = random.getstate()
        import_module("pytorch_lightning")
        random.setstate(state)


class ForkSafeLock:
    """A module's re-entrant lock. A forked child gets a new one, since the holder is not there."""

    def __init__(self) -> None:
        self._renew()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew)

    def _renew(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


@contextmanager
def keeping_variables(*names: str) -> Iterator[None]:
    """Put these environment variables back after the block. Other threads may set others."""
    before = {name: os.environ[name] for name in names if name in os.environ}
    try:
        yield
    finally:
        for name in set(names) - set(before):
            os.environ.pop(name, None)
        os.environ.update(before)
