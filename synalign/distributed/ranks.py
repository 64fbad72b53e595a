"""What the processes of one job say to each other. In a job of one, each call is trivial.

Rank 0 is the leader: it alone runs the M-step, reads streams and writes files.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any, TypeVar

import torch
from torch import Tensor, distributed

from synalign.distributed.group import connect

T = TypeVar("T")
R = TypeVar("R")

# Not `distributed.is_initialized()`: the caller's group, or another thread's, is not our business.
_joined = ContextVar("joined", default=False)


@contextmanager
def joined(device: torch.device, **rendezvous: Any) -> Iterator[None]:
    """Be one rank of a job within the block, in the default process group or else in a new one.

    A new one stays open after an error, since closing it would wait for the other ranks.
    """
    if is_new := not distributed.is_initialized():
        connect(device, **rendezvous)
    token = _joined.set(True)
    try:
        yield
    finally:
        _joined.reset(token)
    if is_new:
        distributed.destroy_process_group()


def rank() -> int:
    """Return this process's number."""
    return distributed.get_rank() if _joined.get() else 0


def size() -> int:
    """Return the number of processes."""
    return distributed.get_world_size() if _joined.get() else 1


def is_leader() -> bool:
    """Tell whether this is rank 0."""
    return rank() == 0


def gather(value: T) -> list[T]:
    """Return every rank's value, to every rank."""
    values = [value] * size()
    if _joined.get():
        distributed.all_gather_object(values, value)
    return values


def from_leader(value: T) -> T:
    """Return the leader's value."""
    box = [value]
    if _joined.get():
        distributed.broadcast_object_list(box, 0)
    return box[0]


def sum_to_leader(tensor: Tensor) -> None:
    """Add up all ranks' tensors in the leader's. The others' are left undefined."""
    if _joined.get():
        distributed.reduce(tensor, 0)


def tensors_from_leader(tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    """Return the leader's tensors, whose shapes may differ from this rank's."""
    shapes = from_leader({name: tensor.shape for name, tensor in tensors.items()})
    shared = {
        name: tensor.detach().contiguous() if is_leader() else tensor.new_empty(shapes[name])
        for name, tensor in tensors.items()
    }
    for tensor in shared.values() if _joined.get() else ():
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
    if not _joined.get():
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
