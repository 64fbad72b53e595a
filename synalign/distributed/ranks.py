"""What the processes of one job say to each other. In a job of one, each call is trivial.

Rank 0 is the leader: it alone runs the M-step, reads streams and writes files.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from itertools import islice
from typing import Any, TypeVar

import torch
from torch import Tensor, distributed

T = TypeVar("T")
R = TypeVar("R")

# The others wait while the leader works alone. A dead rank is noticed without this.
_TIMEOUT = timedelta(hours=6)
# Not `distributed.is_initialized()`: a caller's own process group is none of our business.
_joined = False


@contextmanager
def joined(device: torch.device, **rendezvous: Any) -> Iterator[None]:
    """Be one rank of a job within the block."""
    global _joined
    backend = "cpu:gloo,cuda:nccl" if device.type == "cuda" else "gloo"
    owned = not distributed.is_initialized()
    if owned:
        distributed.init_process_group(backend, timeout=_TIMEOUT, **rendezvous)
    _joined = True
    try:
        yield
    finally:
        _joined = False
        if owned and distributed.is_initialized():
            distributed.destroy_process_group()


def rank() -> int:
    """Return this process's number."""
    return distributed.get_rank() if _joined else 0


def size() -> int:
    """Return the number of processes."""
    return distributed.get_world_size() if _joined else 1


def is_leader() -> bool:
    """Tell whether this is rank 0."""
    return rank() == 0


def gather(value: T) -> list[T]:
    """Return every rank's value, to every rank."""
    values = [value] * size()
    if _joined:
        distributed.all_gather_object(values, value)
    return values


def from_leader(value: T) -> T:
    """Return the leader's value."""
    box = [value]
    if _joined:
        distributed.broadcast_object_list(box, 0)
    return box[0]


def sum_to_leader(tensor: Tensor) -> None:
    """Add up all ranks' tensors in the leader's. The others' are left undefined."""
    if _joined:
        distributed.reduce(tensor, 0)


def tensors_from_leader(tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    """Return the leader's tensors, whose shapes may differ from this rank's."""
    shapes = from_leader({name: tensor.shape for name, tensor in tensors.items()})
    shared = {
        name: tensor.detach().contiguous() if is_leader() else tensor.new_empty(shapes[name])
        for name, tensor in tensors.items()
    }
    for tensor in shared.values() if _joined else ():
        distributed.broadcast(tensor, 0)
    return shared


def map_for_all(function: Callable[..., R], arguments: Sequence[tuple[Any, ...]]) -> list[R]:
    """Share out calls that all ranks know of, and return all results, in order, to all."""
    parts = gather([function(*one) for one in arguments[rank() :: size()]])
    return [parts[place % size()][place // size()] for place in range(len(arguments))]


def map_for_leader(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Deal out the leader's items, and yield their results to it in order.

    The other ranks yield nothing, but must run the iterator to its end.
    """
    if not _joined:
        yield from map(function, items)
        return
    stream = iter(items if is_leader() else ())
    while count := from_leader(len(dealt := list(islice(stream, size())))):
        own: list[Any] = [None]
        hands = dealt + [None] * (size() - count) if is_leader() else None
        distributed.scatter_object_list(own, hands, 0)
        results: list[Any] = [None] * size() * is_leader()
        result = function(own[0]) if rank() < count else None
        distributed.gather_object(result, results or None, 0)
        yield from results[:count]
