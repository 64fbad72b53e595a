"""The best places for all of a pair's spans together: a parse of the target under their brackets.

Spans that nest form a tree. From its leaves up,

    best(span, place) = score(span, place) + arrangement(children of span, place)

where an arrangement gives each child a place inside the parent's, or none, so that no two overlap.
Children may come in any order, and not only in those that an ITG allows. An arrangement is found by
a sweep from left to right, whose state is the set of children that have a place.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

# The states kept of each size. That is all of them while at most six children compete.
_BEAM = 20


class Option(NamedTuple):
    """A run of target units, with its score. A run without units is a gap."""

    start: int
    stop: int
    score: float


class Node(NamedTuple):
    """A span's options, the score of taking none, and the index of the span that holds it."""

    options: Sequence[Option]
    lost: float
    parent: int | None = None


class _Subtree(NamedTuple):
    """A place for a node, with the score and the places of all that it holds."""

    start: int
    stop: int
    score: float
    node: int
    option: Option
    children: Sequence["_Subtree"]


# A path of the sweep: how far it falls short of every child's best, and its choices as a chain.
_Chain = tuple[_Subtree, "_Chain"] | None
_Paths = dict[int, tuple[float, _Chain]]


def parse(nodes: Sequence[Node]) -> list[Option | None]:
    """Return the option that each node takes. A parent must be listed before its children.

    >>> wide, narrow, other = Option(0, 2, 5.0), Option(0, 1, 4.0), Option(1, 2, 3.0)
    >>> parse([Node([wide, narrow], 0.0), Node([other], 0.0)]) == [narrow, other]
    True
    """
    children = defaultdict[int | None, list[int]](list)
    for index, node in enumerate(nodes):
        children[node.parent].append(index)
    # A span without a place takes those inside it along.
    lost = [node.lost for node in nodes]
    subtrees: dict[int, list[_Subtree]] = {}
    for index in reversed(range(len(nodes))):
        lost[index] += sum(lost[child] for child in children[index])
        found = []
        for option in nodes[index].options:
            fitting = {
                child: [
                    one
                    for one in subtrees[child]
                    if option.start <= one.start and one.stop <= option.stop
                ]
                for child in children[index]
            }
            score, chosen = _arrangement(fitting, lost) if fitting else (0.0, [])
            if (total := option.score + score) > lost[index]:
                found.append(_Subtree(option.start, option.stop, total, index, option, chosen))
        subtrees[index] = sorted(found, key=lambda one: -one.score)

    taken: list[Option | None] = [None] * len(nodes)
    pending = _arrangement({root: subtrees[root] for root in children[None]}, lost)[1]
    while pending:
        subtree = pending.pop()
        taken[subtree.node] = subtree.option
        pending += subtree.children
    return taken


def _arrangement(
    options: dict[int, list[_Subtree]], lost: Sequence[float]
) -> tuple[float, list[_Subtree]]:
    """Give each sibling its best place, and sweep only over the groups whose places clash."""
    chosen = {node: own[0] for node, own in options.items() if own}
    groups = {node: {node} for node in chosen}
    while clashes := [
        (left.node, right.node)
        for left, right in pairwise(sorted(chosen.values(), key=lambda one: one[:2]))
        if right.start < left.stop
    ]:
        for left, right in clashes:
            group = groups[left] | groups[right]
            groups |= dict.fromkeys(group, group)
        for group in {min(groups[left]): groups[left] for left, _ in clashes}.values():
            for node in group:
                chosen.pop(node, None)
            chosen |= {one.node: one for one in _sweep([options[n] for n in sorted(group)], lost)}
    score = sum(chosen[node].score if node in chosen else lost[node] for node in options)
    return score, list(chosen.values())


def _sweep(siblings: list[list[_Subtree]], lost: Sequence[float]) -> list[_Subtree]:
    """Find the best places that do not overlap. A state has a bit for each sibling with a place."""
    starting, expiring = defaultdict(list), defaultdict(list)
    for number, options in enumerate(siblings):
        best, bit = options[0], 1 << number
        for one in options:
            starting[one.start].append((one, bit, best.score - one.score))
        expiring[max(one.start for one in options)].append((bit, best.score - lost[best.node]))
    paths: _Paths = {0: (0.0, None)}
    arriving = defaultdict[int, _Paths](dict)
    for gap in sorted({*starting, *(one.stop for options in siblings for one in options)}):
        for state, path in arriving.pop(gap, {}).items():
            _keep(paths, state, path)
        paths = _pruned(paths)
        # Points come first, since a span may start at the same gap.
        for one, bit, regret in sorted(starting[gap], key=lambda item: item[0].stop):
            into = paths if one.stop == gap else arriving[one.stop]
            for state, (cost, chain) in list(paths.items()):
                if not state & bit:
                    _keep(into, state | bit, (cost + regret, (one, chain)))
            if into is paths:
                paths = _pruned(paths)
        for bit, regret in expiring[gap]:
            for waiting in (paths, *arriving.values()):
                _forget(waiting, bit, regret)
    chosen, chain = [], paths[0][1]
    while chain:
        subtree, chain = chain
        chosen.append(subtree)
    return chosen


def _pruned(paths: _Paths) -> _Paths:
    """Paths compare fairly only if they have placed as many siblings."""
    if len(paths) <= _BEAM:
        return paths
    by_count = defaultdict(list)
    for state in sorted(paths, key=lambda state: paths[state][0]):
        by_count[state.bit_count()].append(state)
    return {state: paths[state] for states in by_count.values() for state in states[:_BEAM]}


def _keep(paths: _Paths, state: int, path: tuple[float, _Chain]) -> None:
    if state not in paths or path[0] < paths[state][0]:
        paths[state] = path


def _forget(paths: _Paths, bit: int, regret: float) -> None:
    """Drop the bit of a sibling that has no option left, and charge the paths that lost it."""
    before = list(paths.items())
    paths.clear()
    for state, (cost, chain) in before:
        _keep(paths, state & ~bit, (cost if state & bit else cost + regret, chain))
