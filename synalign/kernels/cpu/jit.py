"""Compile Numba kernels once, cache them on disk, and run them on torch's threads."""

import getpass
import logging
import os
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, wraps
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
import torch
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from synalign.kernels.cpu.threads import spread, task

logger = logging.getLogger(__name__)
F = TypeVar("F", bound=Callable[..., Any])

# Not all of fastmath: the kernels rely on infinities.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
# Numba's fallback threading layer aborts if two Python threads enter it at once.
_launch_lock = threading.Lock()
_is_forked = False

_body: Callable[..., None]


def subroutine(function: F) -> F:
    """Compile a function that only kernels call. It may not allocate, or return an array.

    That frees it from counting references, an atomic operation for each array in each call.
    """
    return cast(F, numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """Compile a `subroutine` that is too small and too hot to be worth a call."""
    options = {"no_cpython_wrapper": True, "_nrt": False, "forceinline": True, **_OPTIONS}
    return cast(F, numba.njit(**options)(function))


def allocating(function: F) -> F:
    """Compile a function that only kernels call, and that allocates arrays."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def serial_kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Compile a function that Python calls, with CPU tensors for its arrays, also in named tuples.

    Results are written into arguments, which must be contiguous.
    """
    compiled = _compile(function)

    @wraps(function)
    def run(*arguments: Any) -> None:
        with _announcing(compiled):
            compiled(*_as_arrays(arguments))

    return run


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    """Like `serial_kernel`, but run `function(worker, workers, ...)` on every thread at once.

    Under OpenMP these are torch's threads too. A pool of our own would fight them for the cores,
    since they spin between operations.
    """
    # A closure cannot be cached. This copy of the loop has the kernel as a global instead, and
    # takes the kernel's file and name, so the cache goes stale with that file.
    code = _spread.__code__.replace(
        co_filename=function.__code__.co_filename, co_firstlineno=function.__code__.co_firstlineno
    )
    body = allocating(function)
    names = {"__name__": function.__module__, "task": task, "spread": spread, "_body": body}
    loop = FunctionType(code, names)
    loop.__qualname__ = f"{function.__qualname__}_threads"
    compiled = _compile(loop)

    @wraps(function)
    def run(*arguments: Any) -> None:
        threads, workers = torch.get_num_threads(), worker_count()
        try:
            with _pool_of(workers) if workers > 1 else nullcontext(), _announcing(compiled):
                compiled(workers, tuple(_as_arrays(arguments)))
        finally:
            # Starting Numba's pool, as loading a kernel does, resets the OpenMP thread count.
            if torch.get_num_threads() != threads:
                torch.set_num_threads(threads)

    return run


def worker_count() -> int:
    """Return the number of workers that a kernel would get now."""
    return 1 if _is_forked else min(torch.get_num_threads(), numba.config.NUMBA_NUM_THREADS)


def _spread(workers: int, arguments: tuple[Any, ...]) -> None:
    function, packed = task(_body, arguments)
    spread(function, packed, workers)


@contextmanager
def _pool_of(workers: int) -> Iterator[None]:
    with _launch_lock:
        before = numba.get_num_threads()
        numba.set_num_threads(workers)
        try:
            yield
        finally:
            numba.set_num_threads(before)


def _enter_forked_child() -> None:
    """OpenMP's threads do not survive a fork, and torch would wait for them for ever."""
    global _is_forked
    _is_forked = True
    global_compiler_lock.release()
    torch.set_num_threads(1)


if hasattr(os, "register_at_fork"):
    # A fork waits for another thread's compilation, whose lock the child could never get.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=_enter_forked_child,
    )


@subroutine
def share(count: int, worker: int, workers: int) -> range:
    """Return one worker's contiguous part of `range(count)`."""
    return range(count * worker // workers, count * (worker + 1) // workers)


def _as_arrays(arguments: tuple[Any, ...]) -> list[Any]:
    return list(map(_as_array, arguments))


def _as_array(value: Any) -> Any:
    if isinstance(value, torch.Tensor):
        return (value.detach() if value.requires_grad else value).contiguous().numpy()
    return type(value)(*_as_arrays(value)) if hasattr(value, "_fields") else value


def _compile(function: Callable[..., None]) -> Dispatcher:
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    _enable_caching(compiled)
    return compiled


def _announcing(compiled: Dispatcher) -> AbstractContextManager[object]:
    if compiled.overloads:
        return nullcontext()
    return event.install_listener("numba:compile", _CompileNotice())


def _enable_caching(compiled: Dispatcher) -> None:
    """Cache beside the source, else in the user's cache folder, else in a private temporary one."""
    try:
        compiled.enable_caching()
    except RuntimeError:
        folder = Path(tempfile.gettempdir(), f"synalign-kernels-{_user()}")
        try:
            folder.mkdir(mode=0o700, exist_ok=True)
            # The cache holds pickles, so a folder that someone else made is not to be trusted.
            if not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid():
                numba.config.CACHE_DIR = str(folder)
                compiled.enable_caching()
        except (OSError, RuntimeError):
            logger.debug("no writable folder for the kernel cache")


def _user() -> str:
    return str(os.getuid()) if hasattr(os, "getuid") else getpass.getuser()


class _CompileNotice(event.Listener):
    def on_start(self, event: event.Event) -> None:
        _announce_compilation()

    def on_end(self, event: event.Event) -> None:
        pass


@cache
def _announce_compilation() -> None:
    logger.info("Compiling CPU kernels. They are cached, so only the first run waits for this.")
