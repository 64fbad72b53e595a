"""The one place that picks between batched torch code and the fused kernels."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor

from synalign.errors import SynalignError

BACKENDS = ("auto", "torch")
_chosen: ContextVar[str | None] = ContextVar("backend", default=None)


@contextmanager
def use_backend(name: str) -> Iterator[None]:
    """Within the block, `torch` forces the batched code and `auto` allows the fused kernels."""
    token = _chosen.set(name)
    try:
        yield
    finally:
        _chosen.reset(token)


def runs_fused(tensor: Tensor) -> bool:
    """Tell whether work on this floating-point tensor goes to a Numba kernel."""
    name = _chosen.get() or os.environ.get("SYNALIGN_BACKEND", "auto")
    if name not in BACKENDS:
        raise SynalignError(f"unknown back end {name!r} (choose from {', '.join(BACKENDS)})")
    return name == "auto" and tensor.is_cpu and tensor.dtype in (torch.float32, torch.float64)
