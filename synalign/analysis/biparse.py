"""The ITG derivation of links, as text."""

import re
from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

from synalign.text.links.sets import Link, translation_units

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
    A singleton joins the leaf before it, or the first leaf if there is none before it. A block,
    which links one word with a run of words, stands in braces.

    >>> print(biparse(["blue", "house"], ["la", "maison", "bleue"], [(0, 2), (1, 1)]))
    < blue/bleue [ ε/la house/maison ] >
    >>> print(biparse(["potato"], ["la", "pomme", "de", "terre"], [(0, 1), (0, 2), (0, 3)]))
    [ ε/la { potato / pomme de terre } ]
    """
    units = translation_units(links)
    is_block = (
        min(map(len, unit)) == 1 and all(side[-1] - side[0] < len(side) for side in unit)
        for unit in units
    )
    if not (source and target and all(is_block)):
        return None
    sources, targets = (sorted(unit[side][0] for unit in units) for side in (0, 1))

    def singletons(rows: range, columns: range) -> list[Biparse]:
        return [*(_leaf(source[i], None) for i in rows), *(_leaf(None, target[j]) for j in columns)]

    if not units:
        return reduce(_straight, singletons(range(len(source)), range(len(target))))
    ranks = {j: rank for rank, j in enumerate(targets)}
    source_ends, target_ends = [*sources[1:], len(source)], [*targets[1:], len(target)]
    # Finished nodes, each with the first and the last rank of its linked target words.
    stack: list[tuple[Biparse, int, int]] = []
    for place, (rows, columns) in enumerate(units):
        low = high = ranks[columns[0]]
        before = singletons(range(0 if place else rows[0]), range(0 if low else columns[0]))
        after = singletons(
            range(rows[-1] + 1, source_ends[place]), range(columns[-1] + 1, target_ends[low])
        )
        leaf = _block([source[i] for i in rows], [target[j] for j in columns])
        node = reduce(_straight, [*before, leaf, *after])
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
    return Biparse("/".join(EMPTY if word is None else _escaped(word) for word in (source, target)))


def _block(source: list[str], target: list[str]) -> Biparse:
    if len(source) == len(target):
        return _leaf(source[0], target[0])
    words = [*map(_escaped, source), "/", *map(_escaped, target)]
    # A brace before a quotation mark would make a line look like JSON.
    inner = ("\\" * (word in ("{", "}") or word.startswith('"')) + word for word in words)
    return Biparse(f"{{ {' '.join(inner)} }}")


def _escaped(word: str) -> str:
    return re.sub(r"[\\/\[\]<> ]|^ε$", r"\\\g<0>", word)
