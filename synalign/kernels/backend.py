"""The one place that picks between batched torch code and the fused kernels."""

import logging
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib.util import find_spec

import torch
from torch import Tensor

from synalign.errors import SynalignError

logger = logging.getLogger(__name__)

BACKENDS = ("auto", "torch", "triton")
_KERNEL_TYPES = (torch.float32, torch.float64)
_verdicts: dict[str, bool] = {}
_chosen: ContextVar[str | None] = ContextVar("backend", default=None)


@contextmanager
def use_backend(name: str) -> Iterator[None]:
    """Within the block, `torch` forces the batched code and `auto` allows the fused kernels.

    `triton` asks for its kernels on any device, which on the CPU takes TRITON_INTERPRET=1.
    """
    token = _chosen.set(name)
    try:
        yield
    finally:
        _chosen.reset(token)


def runs_fused(tensor: Tensor) -> bool:
    """Tell whether work on this floating-point tensor goes to a Numba kernel."""
    return _backend() == "auto" and tensor.is_cpu and tensor.dtype in _KERNEL_TYPES


def runs_triton(tensor: Tensor) -> bool:
    """Tell whether work on this tensor may go to a Triton kernel, where there is one."""
    name = _backend()
    wanted = name == "triton" or (name == "auto" and tensor.is_cuda and _has_triton())
    return wanted and tensor.dtype in _KERNEL_TYPES


def is_trusted(kernel: str, check: Callable[[], None]) -> bool:
    """Run a kernel's `check` at its first use. If that raises, warn, and never use the kernel."""
    if kernel not in _verdicts:
        try:
            check()
            _verdicts[kernel] = True
        except torch.OutOfMemoryError:
            raise
        except Exception as error:  # A compiler, a driver or a wrong result: all end the same way.
            reason = str(error).strip().partition("\n")[0] or type(error).__name__
            logger.warning("the Triton kernel for %s gives way to torch: %s", kernel, reason)
            _verdicts[kernel] = False
    return _verdicts[kernel]


def _backend() -> str:
    name = _chosen.get() or os.environ.get("SYNALIGN_BACKEND", "auto")
    if name not in BACKENDS:
        raise SynalignError(f"unknown back end {name!r} (choose from {', '.join(BACKENDS)})")
    return name


@cache
def _has_triton() -> bool:
    return find_spec("triton") is not None
