"""What a GPU would be asked for, counted without one: launches, and the peak of live bytes."""

import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import torch
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves

from synalign.kernels import backend, trials

# These only allocate, or only rename a tensor.
_FREE = ("empty", "new_empty", "empty_like", "empty_strided", "_unsafe_view", "lift_fresh")


def is_launch(op: Any) -> bool:
    """Tell whether an operation gives the device work."""
    return not op.is_view and op.overloadpacket.__name__ not in _FREE


class Usage(TorchDispatchMode):
    """Counts the operations that reach the device, and follows the memory of their results."""

    def __init__(self) -> None:
        super().__init__()
        self.launches = self.live = self.peak = 0
        self._held: set[int] = set()

    def __torch_dispatch__(self, op: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = op(*args, **(kwargs or {}))
        self.launches += is_launch(op)
        given = {id(storage) for storage in _storages((args, kwargs))}
        for storage in _storages(result):
            if id(storage) not in given | self._held:
                self._held.add(id(storage))
                self.live += storage.nbytes()
                weakref.finalize(storage, self._free, id(storage), storage.nbytes())
        self.peak = max(self.peak, self.live)
        return result

    def _free(self, name: int, size: int) -> None:
        self._held.discard(name)
        self.live -= size


def _storages(values: Any) -> list[torch.UntypedStorage]:
    return [one.untyped_storage() for one in tree_leaves(values) if torch.is_tensor(one)]


@contextmanager
def launching_by(launcher: Callable[[Any, Any], Callable[..., None]]) -> Iterator[None]:
    """Call `launcher(kernel, grid)` in place of `kernel[grid]`."""
    from triton.runtime.interpreter import InterpretedFunction
    from triton.runtime.jit import JITFunction

    with (
        patch.object(JITFunction, "__getitem__", launcher),
        patch.object(InterpretedFunction, "__getitem__", launcher),
    ):
        yield


@contextmanager
def triton_stand_in() -> Iterator[Usage]:
    """Take the Triton path with tensors on the CPU."""
    with standing_in_for_triton(usage := Usage()), backend.use_backend("triton"), usage:
        yield usage


@contextmanager
def standing_in_for_triton(
    counter: Any, on_cpu: Callable[[Any], Any] = lambda value: value
) -> Iterator[None]:
    """Add each of Triton's launches to the counter's, and let Numba give its values.

    Triton's interpreter would give the same counts, but it takes a minute for a long pair.
    """
    find, references = backend._kernel, {}

    def trust(build: trials.Build, _kernel: Any, reference: Any, _arguments: Any) -> bool:
        references[build.kernel] = reference
        return True

    def launch(*_: Any, **__: Any) -> None:
        counter.launches += 1

    def stand_in(folder: str, name: str) -> Callable[..., Any]:
        def run(*arguments: Any) -> Any:
            results = find(folder, name)(*arguments)
            with _disable_current_modes():
                compute = find("cpu", name) if name in backend._NUMBA_KERNELS else references[name]
                values = compute(*map(on_cpu, arguments))
                for result, value in zip(tree_leaves(results), tree_leaves(values), strict=True):
                    on_cpu(result).copy_(value)
            return results

        return run if folder == "cuda" else find(folder, name)

    with (
        launching_by(lambda *_: launch),
        patch.object(backend, "_kernel", stand_in),
        patch.object(trials, "is_trusted", trust),
    ):
        yield
