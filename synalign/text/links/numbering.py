"""Putting records where their own sentence numbers say."""

import logging
from collections.abc import Callable, Iterable, Iterator
from itertools import repeat
from typing import NamedTuple

from synalign.errors import input_error
from synalign.text.io.lines import File
from synalign.text.links.records import NO_LINKS, Record

logger = logging.getLogger(__name__)

# A spoilt number must not fill the memory with pairs.
_LONGEST_GAP = 10**7


class Numbered(NamedTuple):
    """A record that is not parsed yet, since its text is far smaller to hold back."""

    sentence: int
    line: int
    parse: Callable[[], Record]


def in_order(items: Iterable[Numbered], file: File, is_sparse: bool = False) -> Iterator[Record]:
    """Yield a record for each pair, holding back only those that come early.

    A format that `is_sparse` leaves out pairs as a rule, so there a gap draws no warning.
    """
    early: dict[int, Numbered] = {}
    first = expected = -1

    def rest() -> Iterator[Record]:
        place = expected
        if early and not is_sparse:
            logger.warning(
                "%s: sentence number %d is missing; the links go where their numbers say, and "
                "pairs that are left out have none", file, expected,
            )  # fmt: skip
        for sentence in sorted(early):
            if sentence - place > _LONGEST_GAP:
                problem = f"sentence number {sentence} is far beyond the others"
                raise input_error(file, early[sentence].line, problem)
            yield from repeat(NO_LINKS, sentence - place)
            yield early.pop(sentence).parse()
            place = sentence + 1

    for item in items:
        if first < 0:
            first = expected = min(item.sentence, 1)
        if item.sentence == first < expected and not is_sparse:
            logger.warning(
                "%s:%d: the sentence numbers start again, so the pairs from here on are read as "
                "following those before", file, item.line,
            )  # fmt: skip
            yield from rest()
            expected = first
        if item.sentence < expected or item.sentence in early:
            problem = "is out of order" if item.sentence < first else "comes a second time"
            raise input_error(file, item.line, f"sentence number {item.sentence} {problem}")
        early[item.sentence] = item
        while expected in early:
            yield early.pop(expected).parse()
            expected += 1
    yield from rest()
