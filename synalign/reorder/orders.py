"""Orders as text, and links between an order and the original.

An order lists the source's zero-based indices in their new sequence.
"""

import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from synalign.errors import SynalignError, input_error
from synalign.text.io.lines import File, read_lines
from synalign.text.links.sets import Link

Order = list[int]


class ScoredOrder(NamedTuple):
    """An order, with the natural logarithm of its weight under a model."""

    order: Order
    score: float


def checked_order(order: Iterable[int], length: int | None = None) -> Order:
    """Refuse anything but a whole permutation, of `length` words if that is given."""
    try:
        indices = list(map(operator.index, order))
    except TypeError:
        raise SynalignError(f"expected an order as whole numbers, got {order!r:.60}") from None
    if length is not None and len(indices) != length:
        raise SynalignError(f"the order has {len(indices)} indices, for {length} words")
    if missing := set(range(len(indices))).difference(indices):
        raise SynalignError(
            f"the order lacks {min(missing)}: it must have each of 0 to {len(indices) - 1} once"
        )
    return indices


def read_orders(file: File, encoding: str | None = None) -> Iterator[Order]:
    """Yield the order on each line."""
    for number, line in enumerate(read_lines(file, encoding), 1):
        items = line.split()
        if bad := [item for item in items if not item.isdecimal() or len(item) > 9]:
            problem = f"expected an index, found {bad[0][:40]!r}; orders come from --format order"
            raise input_error(file, number, problem)
        try:
            yield checked_order(map(int, items))
        except SynalignError as error:
            raise input_error(file, number, str(error)) from None


def inverse(order: Sequence[float]) -> Order:
    """Return the new place of each original word, which is to sort the indices by their values."""
    return sorted(range(len(order)), key=order.__getitem__)


def restore_links(links: Iterable[Link], order: Sequence[int]) -> list[Link]:
    """Turn links over the reordered source into links over the original.

    >>> restore_links([(0, 0), (1, 1)], [2, 0, 1])
    [(0, 1), (2, 0)]
    """
    links = list(links)
    return _renumbered(links, order_for(links, order))


def reorder_links(links: Iterable[Link], order: Sequence[int]) -> list[Link]:
    """Turn links over the original source into links over the reordered one.

    >>> reorder_links([(0, 1), (2, 0)], [2, 0, 1])
    [(0, 0), (1, 1)]
    """
    links = list(links)
    return _renumbered(links, inverse(order_for(links, order)))


def order_for(links: Iterable[Link], order: Sequence[int]) -> Order:
    """Refuse an order that is no permutation, or that lacks a linked word."""
    indices = checked_order(order)
    if outside := [(i, j) for i, j in links if not 0 <= i < len(indices)]:
        i, j = min(outside)
        raise SynalignError(f"link {i}-{j} is outside an order of {len(indices)} words")
    return indices


def _renumbered(links: Iterable[Link], numbers: Order) -> list[Link]:
    return sorted((numbers[i], j) for i, j in links)
