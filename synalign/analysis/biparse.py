"""The ITG derivation of one-to-one links, as text."""

import re
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

from synalign.text.links.sets import Link

EMPTY = "ε"


class Biparse(NamedTuple):
    """Bracketed text, and its numbers of straight `[ ]` and inverted `< >` nodes."""

    text: str
    straight: int = 0
    inverted: int = 0

    def __str__(self) -> str:
        return self.text


def biparse(source: list[str], target: list[str], links: Iterable[Link]) -> Biparse | None:
    """Return the left-branching derivation, or None if no ITG gives these links.

    Links fix the brackets, but for where singletons go and how a run of one orientation nests.
    A singleton joins the word pair before it, or the first pair if there is none before it.

    >>> print(biparse(["blue", "house"], ["la", "maison", "bleue"], [(0, 2), (1, 1)]))
    < blue/bleue [ ε/la house/maison ] >
    """
    pairs = sorted(links)
    sources, targets = sorted({i for i, _ in pairs}), sorted({j for _, j in pairs})
    if not len(pairs) == len(sources) == len(targets) or not (source and target):
        return None

    def singletons(rows: range, columns: range) -> list[Biparse]:
        return [*(_leaf(source[i], None) for i in rows), *(_leaf(None, target[j]) for j in columns)]

    if not pairs:
        return reduce(_straight, singletons(range(len(source)), range(len(target))))
    ranks = {j: rank for rank, j in enumerate(targets)}
    source_ends, target_ends = [*sources[1:], len(source)], [*targets[1:], len(target)]
    # Finished nodes, each with the first and the last rank of its linked target words.
    stack: list[tuple[Biparse, int, int]] = []
    for place, (i, j) in enumerate(pairs):
        low = high = ranks[j]
        before = singletons(range(0 if place else i), range(0 if low else j))
        after = singletons(range(i + 1, source_ends[place]), range(j + 1, target_ends[low]))
        node = reduce(_straight, [*before, _leaf(source[i], target[j]), *after])
        while stack and (stack[-1][2] + 1 == low or high + 1 == stack[-1][1]):
            left, left_low, left_high = stack.pop()
            node = _straight(left, node) if left_high < low else _inverted(left, node)
            low, high = min(low, left_low), max(high, left_high)
        stack.append((node, low, high))
    return stack[0][0] if len(stack) == 1 else None


def _straight(left: Biparse, right: Biparse) -> Biparse:
    return Biparse(
        f"[ {left} {right} ]", left.straight + right.straight + 1, left.inverted + right.inverted
    )


def _inverted(left: Biparse, right: Biparse) -> Biparse:
    return Biparse(
        f"< {left} {right} >", left.straight + right.straight, left.inverted + right.inverted + 1
    )


def _leaf(source: str | None, target: str | None) -> Biparse:
    sides = (
        EMPTY if word is None else re.sub(r"[\\/\[\]<> ]|^ε$", r"\\\g<0>", word)
        for word in (source, target)
    )
    return Biparse("/".join(sides))
