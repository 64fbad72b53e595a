"""A stand-in for a GPU that computes on the CPU, and counts what a real one would be asked for.

Its tensors say that they are on torch's `meta` device, so the product takes the path that it takes
on a GPU. As there, mixing devices is an error, and a copy to the host that does not block has no
values until an event is waited for. Triton's launches are counted, and Numba gives their values.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map, tree_map_only

from benchmarks.launches import is_launch, standing_in_for_triton
from synalign import aligner
from synalign.distributed import devices

GPU = torch.device("meta")
# The host must wait for these, since it needs a value or the size of the result.
_READS = ("_local_scalar_dense", "nonzero", "masked_select", "equal", "bincount", "is_nonzero")
_INDEXING = ("index", "index_put", "index_put_", "_index_put_impl_")


class OnGPU(torch.Tensor):
    """Holds its values in a tensor on the CPU."""

    def __new__(cls, held: torch.Tensor) -> "OnGPU":
        """Take the shape and the layout of the values."""
        with torch.inference_mode(held.is_inference()):
            own = torch.Tensor._make_wrapper_subclass(
                cls, held.shape, held.stride(), held.storage_offset(), dtype=held.dtype, device=GPU
            )
        own.held = held
        return own

    __torch_function__ = torch._C._disabled_torch_function_impl

    @classmethod
    def __torch_dispatch__(cls, op: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return Traffic().__torch_dispatch__(op, types, args, kwargs)

    def tolist(self) -> Any:
        """Read the values, which blocks."""
        return self.cpu().tolist()


class Traffic(TorchDispatchMode):
    """Counts the `launches`, the `blocking` copies and reads, and the `waits` for an event."""

    def __init__(self) -> None:
        super().__init__()
        self.launches = self.blocking = self.waits = 0
        self._under_way: list[tuple[torch.Tensor, torch.Tensor]] = []

    def record_event(self) -> SimpleNamespace:
        """Stand in for a stream."""
        copies, self._under_way = self._under_way, []

        def synchronize() -> None:
            self.waits += 1
            for place, values in copies:
                place.copy_(values)

        return SimpleNamespace(synchronize=synchronize)

    def __torch_dispatch__(self, op: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs, name = dict(kwargs or {}), op.overloadpacket.__name__
        tensors = [one for one in tree_leaves((args, kwargs)) if torch.is_tensor(one)]
        reads_gpu = any(isinstance(one, OnGPU) for one in tensors)
        device = kwargs.get("device") or (args[0].device if name == "copy_" else None)
        writes_gpu = reads_gpu if device is None else device == GPU
        if not (reads_gpu or writes_gpu):
            return op(*args, **kwargs)
        on_host = [one for one in tensors if not isinstance(one, OnGPU) and one.ndim]
        if name in ("_to_copy", "copy_") and (on_host or not writes_gpu):
            self.blocking += not (kwargs.get("non_blocking") or args[2:] == (True,))
        elif name in _INDEXING and isinstance(args[0], OnGPU):
            places = [one for one in args[1] if one is not None]
            self.blocking += any(one.is_cpu or one.dtype == torch.bool for one in places)
        elif on_host and not name.startswith("new_"):
            raise RuntimeError(f"{op} got tensors on two devices")
        self.blocking += name in _READS or "unique" in name
        self.launches += is_launch(op)
        held, options = tree_map(_on_cpu, (args, kwargs))
        result = op(*held, **options)
        if not writes_gpu and kwargs.get("non_blocking"):
            self._under_way.append((place := torch.zeros_like(result), result))
            return place
        if not writes_gpu:
            return result
        result = tree_map_only(torch.Tensor, OnGPU, result)
        return return_and_correct_aliasing(op, args, kwargs, result)


def _is_on_gpu(value: Any) -> bool:
    return isinstance(value, OnGPU)


def _on_cpu(value: Any) -> Any:
    if isinstance(value, torch.device):
        return torch.device("cpu")
    return value.held if isinstance(value, OnGPU) else value


class _Literals(TorchFunctionMode):
    """These make a tensor from Python's values without passing the dispatcher."""

    def __torch_function__(self, call: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = dict(kwargs or {})
        if call is torch.Tensor.new_tensor and isinstance(args[0], OnGPU):
            return args[0].held.new_tensor(*args[1:], **kwargs).to(GPU)
        if call in (torch.tensor, torch.as_tensor) and (device := kwargs.pop("device", None)):
            return call(*args, **kwargs).to(device)
        return call(*args, **kwargs)


@contextmanager
def simulated_gpu(gigabytes: float = 24) -> Iterator[Traffic]:
    """Within the block, the product finds one GPU with so much free memory."""
    traffic, size = Traffic(), int(gigabytes * 2**30)

    answers = {"mem_get_info": (size, size), "memory_reserved": 0, "memory_allocated": 0}
    answers |= {"current_stream": traffic, "get_device_capability": (7, 5)}
    answers |= {"device_of": nullcontext(), "device_count": 1}

    def resolve(name: Any) -> torch.device:
        return torch.device("cpu") if str(name) == "cpu" else GPU

    with ExitStack() as stack:
        for name, answer in answers.items():
            stack.enter_context(patch.object(torch.cuda, name, lambda *_, one=answer: one))
        for module in (devices, aligner):
            stack.enter_context(patch.object(module, "resolve_device", resolve))
        stack.enter_context(standing_in_for_triton(traffic, _on_cpu))
        stack.enter_context(patch.object(torch.Tensor, "is_cuda", property(_is_on_gpu)))
        stack.enter_context(_Literals())
        yield stack.enter_context(traffic)
