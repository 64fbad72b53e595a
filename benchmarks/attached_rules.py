"""Transducer rules in which an unlinked word may attach in several places (Galley et al., 2006).

A run of unlinked words lies between two neighbours in a rule. A variable may take words from its
end of the run, and so may the rule above at either edge. Each such choice is another rule.
"""

import math
from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import NamedTuple

from synalign.analysis.frontier import AlignedTree
from synalign.text.links.sets import Link
from synalign.text.trees.tree import Tree


class Rule(NamedTuple):
    """A rule of one pair: its root node, and its string side.

    There, a word is its position, and a variable is its node, negated.
    """

    root: int
    string: tuple[int, ...]


class _Piece(NamedTuple):
    """A linked word, a variable or an edge, and whether it `takes` unlinked words beside it."""

    start: int
    stop: int
    symbols: tuple[int, ...]
    takes: bool


def attached_rules(
    tree: Tree,
    string: list[str],
    links: Collection[Link],
    max_size: int = 1,
    max_moved: float = math.inf,
) -> set[Rule]:
    """Return the rules made of at most `max_size` minimal ones. The tree's index comes first.

    An unlinked word's usual place is the lowest rule whose closure holds it. Rules multiply with
    each run of such words, so `max_moved` can limit how many words a rule gains or loses.
    """
    aligned, linked = AlignedTree(tree, string, links), {j for _, j in links}
    rules: set[Rule] = set()
    for root in aligned.frontier:
        for variables in _fragments(aligned, _variables(aligned, root), max_size - 1):
            pieces = _pieces(aligned, linked, root, variables)
            strings: dict[tuple[int, ...], int] = {(): 0}
            for left, right in pairwise(pieces):
                strings = {
                    begun + part: moved + more
                    for part, more in _choices(left, right)
                    for begun, moved in strings.items()
                    if moved + more <= max_moved
                }
            rules.update(Rule(root, one) for one in strings)
    return rules


def _variables(aligned: AlignedTree, root: int) -> list[int]:
    """Return the highest frontier nodes below a node."""
    found, stack = [], list(aligned.children[root])
    while stack:
        if (node := stack.pop()) in aligned.frontier:
            found.append(node)
        else:
            stack += aligned.children[node]
    return found


def _fragments(aligned: AlignedTree, variables: list[int], more: int) -> Iterator[list[int]]:
    """Yield the variables that are left by each way of expanding at most `more` nodes."""
    yield variables
    for place, node in enumerate(variables if more else ()):
        later = _variables(aligned, node) + variables[place + 1 :]
        yield from (variables[:place] + rest for rest in _fragments(aligned, later, more - 1))


def _pieces(
    aligned: AlignedTree, linked: set[int], root: int, variables: list[int]
) -> list[_Piece]:
    """List a rule's pieces in order. Its edges lie as far out as the unlinked words reach."""
    closure, closures = aligned.closures[root], [aligned.closures[node] for node in variables]
    own = linked.intersection(closure).difference(*closures)
    inside = [_Piece(j, j + 1, (j,), False) for j in own] + [
        _Piece(span.start, span.stop, (-node,), True)
        for node, span in zip(variables, closures, strict=True)
    ]
    start = max((j + 1 for j in linked if j < closure.start), default=0)
    stop = min((j for j in linked if j >= closure.stop), default=len(aligned.string))
    # The root of the tree has no rule above it.
    return [_Piece(start, start, (), root > 0), *sorted(inside), _Piece(stop, stop, (), root > 0)]


def _choices(left: _Piece, right: _Piece) -> set[tuple[tuple[int, ...], int]]:
    """Return each part of a run that can be in the rule, followed by the piece after it.

    With each comes the number of words that are not in their usual place.
    """
    is_outside = any(piece.takes and not piece.symbols for piece in (left, right))
    usual = 0 if is_outside else right.start - left.stop
    return {
        ((*range(first, last), *right.symbols), abs(last - first - usual))
        for first in (range(left.stop, right.start + 1) if left.takes else [left.stop])
        for last in (range(first, right.start + 1) if right.takes else [right.start])
    }
