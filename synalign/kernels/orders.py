"""The numbering of the orders of a node's children, on which all back ends must agree."""

from functools import cache
from itertools import permutations


@cache
def orders(width: int) -> list[tuple[int, ...]]:
    """List the orders of `width` children, so that the first m! move only the first m.

    >>> orders(3)[:3]
    [(0, 1, 2), (1, 0, 2), (0, 2, 1)]
    """
    return sorted(permutations(range(width)), key=lambda order: order[::-1], reverse=True)
