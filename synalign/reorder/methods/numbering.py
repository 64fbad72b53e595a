"""Numbers for the strings that a method's features are made of."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import count

UNKNOWN = 0


def growing_numbers() -> defaultdict[str, int]:
    """Return a table that gives each new string the next number, from 1."""
    return defaultdict(count(UNKNOWN + 1).__next__)


class KnownNumbers(dict[str, int]):
    """Numbers some strings from 1, and gives any other `UNKNOWN`."""

    def __init__(self, strings: Iterable[str]) -> None:
        super().__init__(zip(strings, count(UNKNOWN + 1)))

    def __missing__(self, string: str) -> int:
        return UNKNOWN
