"""Word lattices, in which every path is a whole order, and Moses' PLF."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from synalign.reorder.orders import ScoredOrder
from synalign.text.io.escapes import moses_token

# Moses reads single precision, in which a smaller weight would be zero.
_MIN_WEIGHT = 1e-30


class Arc(NamedTuple):
    """A step over a source word, given by its index, to the node `end`."""

    word: int
    weight: float
    end: int


# The arcs that leave each node, which all lead to later nodes. The final node is left out.
Lattice = list[list[Arc]]


def lattice_of(orders: Sequence[ScoredOrder]) -> Lattice:
    """Merge orders, of which the first is the best, wherever they have used the same words.

    An arc's weight is that of the best order through it, over that of the best through its node.
    So the best path has the weight 1, and each of the orders at least its weight over the best's.
    """
    # By the words used so far, as bits: the score of the best order that goes on with each word.
    steps: dict[int, dict[int, float]] = defaultdict(dict)
    for order, score in orders:
        used = 0
        for index in order if score > -math.inf else ():
            steps[used].setdefault(index, score)
            used |= 1 << index
    numbers = {used: number for number, used in enumerate(sorted(steps, key=int.bit_count))}
    lattice = []
    for used in numbers:
        best = max(steps[used].values())
        lattice.append(
            [
                Arc(index, math.exp(score - best), numbers.get(used | 1 << index, len(numbers)))
                for index, score in steps[used].items()
            ]
        )
    return lattice


def plf(lattice: Lattice, words: Sequence[str], escape_all: bool = False) -> str:
    r"""Write a lattice in the Python Lattice Format, with words escaped as in a phrase table.

    >>> print(plf([[Arc(0, 1.0, 1)], [Arc(1, 0.5, 2)]], ["l'", "|"]))
    ((('l\'',1,1),),(('&#124;',0.5,1),),)
    """
    quoted = [
        moses_token(word, escape_all).replace("\\", "\\\\").replace("'", "\\'") for word in words
    ]
    nodes = (
        "".join(
            f"('{quoted[index]}',{max(weight, _MIN_WEIGHT):.6g},{end - start}),"
            for index, weight, end in arcs
        )
        for start, arcs in enumerate(lattice)
    )
    return "(" + "".join(f"({node})," for node in nodes) + ")"
