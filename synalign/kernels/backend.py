"""The one place that picks between batched torch code and the fused kernels.

A module or a struct writes an operation in torch, and names it. The kernel of that name, in `cpu/`
or `cuda/`, takes the same arguments and returns the same results.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache, partial, wraps
from importlib import import_module
from importlib.util import find_spec
from typing import Any, TypeVar, cast

import torch
from jaxtyping import Bool, Int
from torch import Tensor

from synalign.errors import SynalignError
from synalign.kernels import trials
from synalign.kernels.cuda import builds

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R")

BACKENDS = ("auto", "torch", "triton")
INTERPRETER = "Triton, interpreted"
_NUMBA_KERNELS = {
    "backoff.interpolate",
    "beams.best_spans",
    "block_itg.best",
    "block_itg.inside_outside",
    "chain.best",
    "chain.link_marginals",
    "chain.marginals",
    "choices.marginals",
    "distances.count",
    "distances.normalize",
    "entries.least",
    "entries.word_totals",
    "fertility.scores",
    "itg.best",
    "itg.inside_outside",
    "lexicon.link_update",
    "lexicon.look_up",
    "pruned_itg.best",
    "pruned_itg.inside_outside",
    "tree_to_string.best",
    "tree_to_string.inside_outside",
    "tree_walk.count_steps",
    "tree_walk.walks",
}
_KERNEL_TYPES = (torch.float32, torch.float64)
_chosen: ContextVar[str | None] = ContextVar("backend", default=None)


@contextmanager
def use_backend(name: str) -> Iterator[None]:
    """Within the block, `torch` forces the batched code and `auto` allows the fused kernels.

    `triton` asks for its kernels on any device, which on the CPU takes TRITON_INTERPRET=1.

    >>> with use_backend("torch"):
    ...     runs_numba(torch.zeros(1))
    False
    """
    token = _chosen.set(name)
    try:
        yield
    finally:
        _chosen.reset(token)


def accelerated(name: str) -> Callable[[F], F]:
    """Make a function of positional arguments the torch version of the kernel `name`."""

    def decorate(reference: F) -> F:
        @wraps(reference)
        def run(*arguments: Any) -> Any:
            return dispatch(name, reference, arguments)

        return cast(F, run)

    return decorate


def dispatch(name: str, reference: Callable[..., R], arguments: Sequence[Any]) -> R:
    """Call the kernel `name` if it suits the first floating-point argument, else `reference`.

    A kernel records nothing for autograd, so it never gets a tensor that wants a gradient.
    """
    floats = [one for one in arguments if isinstance(one, Tensor) and one.is_floating_point()]
    if not wants_gradient(floats):
        if name in _NUMBA_KERNELS and runs_numba(floats[0]):
            return _kernel("cpu", name)(*arguments)
        has_kernel = name in builds.BY_KERNEL and runs_triton(floats[0])
        if has_kernel and (label := builds.build_name(name, arguments)):
            build = trials.Build(name, label, floats[0].device)
            with full_precision():
                if trials.is_trusted(build, partial(_on_triton, name), reference, arguments):
                    return _on_triton(name, *arguments)
    with full_precision():
        return reference(*arguments)


def can_fuse(tables: Sequence[Tensor]) -> bool:
    """Tell whether a model with these tables may use the whole passes of `cpu/fused/`."""
    return runs_numba(tables[0]) and not any(table.requires_grad for table in tables)


def wants_gradient(tensors: Sequence[Tensor]) -> bool:
    """Tell whether autograd would record an operation on these tensors."""
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def without_gradients(like: Tensor) -> AbstractContextManager[Any]:
    """Return the cheapest mode for inference. The torch code takes its marginals from autograd."""
    return torch.inference_mode() if runs_numba(like) else torch.no_grad()


def rows_to_redo(failed: Bool[Tensor, " batch"], like: Tensor) -> Int[Tensor, " row"] | None:
    """Return the pairs that failed, or None if it is cheaper to take all and skip the others.

    Picking them out makes the host wait for a GPU, while a Triton kernel skips a pair for free.
    """
    skips = runs_triton(like, "beams", "pruned_itg", "tree_to_string")
    return None if skips or like.is_meta else failed.nonzero()[:, 0]


@contextmanager
def full_precision() -> Iterator[None]:
    """Switch autocast off: the sums of a dynamic program do not survive 16 bits."""
    with ExitStack() as stack:
        for device in filter(torch.is_autocast_enabled, ("cpu", "cuda")):
            stack.enter_context(torch.autocast(device, enabled=False))
        yield


@cache
def has_fast_bfloat16(device: torch.device) -> bool:
    """Tell whether a device computes in bfloat16. Emulating it is many times slower."""
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= 8
    asks = (
        getattr(torch.cpu, f"_is_{name}_supported", bool) for name in ("avx512_bf16", "amx_tile")
    )
    return torch.backends.mkldnn.is_available() and any(ask() for ask in asks)


def runs_numba(tensor: Tensor) -> bool:
    """Tell whether work on this floating-point tensor goes to Numba. For `kernels/` alone."""
    return _backend() == "auto" and tensor.is_cpu and tensor.dtype in _KERNEL_TYPES


def runs_triton(tensor: Tensor, *families: str) -> bool:
    """Tell whether work on this floating-point tensor goes to Triton. For `kernels/` alone.

    `families` name files of kernels, none of which may have failed its trial.
    """
    name = _backend()
    wanted = name == "triton" or (name == "auto" and tensor.is_cuda and _has_triton())
    return wanted and tensor.dtype in _KERNEL_TYPES and not any(map(trials.has_rejected, families))


def backend_on(device: torch.device) -> str:
    """Name what runs the dynamic programs on a device."""
    like = torch.zeros(0, device=device)
    return "Numba" if runs_numba(like) else "Triton" if runs_triton(like) else "torch"


def backends_on(device: torch.device) -> dict[str, str]:
    """Name each back end that can run on a device, with what `use_backend` calls it."""
    found = {"torch": "torch"} | ({"Numba": "auto"} if device.type == "cpu" else {})
    if device.type == "cpu" and os.environ.get("TRITON_INTERPRET") == "1" and _has_triton():
        found[INTERPRETER] = "triton"
    return found | ({"Triton": "triton"} if device.type != "cpu" and _has_triton() else {})


def _on_triton(name: str, *arguments: Any) -> Any:
    """The import is part of the call, so a Triton that cannot be imported fails its trial."""
    return _kernel("cuda", name)(*arguments)


@cache
def _kernel(folder: str, name: str) -> Callable[..., Any]:
    module, function = name.split(".")
    return getattr(import_module(f"{__package__}.{folder}.{module}"), function)


def _backend() -> str:
    name = _chosen.get() or os.environ.get("SYNALIGN_BACKEND", "auto")
    if name not in BACKENDS:
        raise SynalignError(f"unknown back end {name!r} (choose from {', '.join(BACKENDS)})")
    return name


@cache
def _has_triton() -> bool:
    return find_spec("triton") is not None
