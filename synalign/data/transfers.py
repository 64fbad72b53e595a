"""Copies between the host and a GPU that let the host work on while the GPU computes.

An ordinary copy waits for all the work that the GPU has queued.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import torch
from numpy import ndarray
from torch import Tensor

T = TypeVar("T")
# The part of a task that is left for the host, once the device's part is queued.
Pending = Callable[[], T]


def upload(values: Tensor | ndarray, device: torch.device | str) -> Tensor:
    """Return the values on a device."""
    tensor, device = torch.as_tensor(values), torch.device(device)
    if not tensor.is_cpu or device.type == "cpu":
        return tensor.to(device)
    if device.type == "cuda":  # Only a copy from pinned memory is sure not to wait.
        tensor = tensor.contiguous().pin_memory()
    return tensor.to(device, non_blocking=True)


def download(*tensors: Tensor | None) -> Pending[list[Any]]:
    """Start to copy tensors to the host. Calling the result waits, and gives NumPy arrays."""
    copies = [None if one is None else one.to("cpu", non_blocking=True) for one in tensors]
    devices = {one.device for one in tensors if one is not None and not one.is_cpu}
    events = [torch.cuda.current_stream(device).record_event() for device in devices]

    def arrays() -> list[Any]:
        for event in events:
            event.synchronize()
        return [None if one is None else one.numpy() for one in copies]

    return arrays


def overlapped(tasks: Iterable[Pending[T]]) -> Iterator[T]:
    """Finish each task only after the next has been started, so that the device has work."""
    waiting: list[Pending[T]] = []
    for task in tasks:
        waiting.append(task)
        if len(waiting) > 1:
            yield waiting.pop(0)()
    yield from (task() for task in waiting)
