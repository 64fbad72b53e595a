"""The examples and features of the phrase orientation classifier (Chang et al., 2009)."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from synalign.reorder.syntax import Syntax
from synalign.text.links.sets import Link
from synalign.text.trees.tree import ROOT

# The groups of features in each set. A group of words has three features, and the path is one.
FEATURE_SETS = {
    "src": ("src",),
    "src+tgt": ("src", "tgt"),
    "src+src2+tgt": ("src", "src2", "tgt"),
    "src+src2+tgt+path": ("src", "src2", "tgt", "path"),
}
ALL_FEATURES = "src+src2+tgt+path"
# No token is empty or holds a line break, so these are never words.
_START, _END = "\n<s>", "\n</s>"


class Jump(NamedTuple):
    """After the target word `target`, translation moves from the word `source` to `next_source`.

    Positions are zero-based. The start of a sentence is -1, and its end is its length.
    """

    target: int
    source: int
    next_source: int

    @property
    def is_reversed(self) -> bool:
        """Whether the jump goes to the left."""
        return self.next_source < self.source


def jumps(links: Collection[Link], sources: int, targets: int) -> Iterator[Jump]:
    """Yield a jump from each linked target word to the next, unless they share a source word.

    It leaves from the last source word of the one, and arrives at the first of the other.
    """
    linked = defaultdict(set)
    for i, j in [(-1, -1), *links, (sources, targets)] if links else ():
        linked[j].add(i)
    for here, there in pairwise(sorted(linked)):
        if linked[here].isdisjoint(linked[there]):
            yield Jump(here, max(linked[here]), min(linked[there]))


def window(words: Sequence[str], place: int) -> list[str]:
    """Return the word at a place, between the words beside it."""
    return [
        _START if at < 0 else _END if at >= len(words) else words[at]
        for at in (place - 1, place, place + 1)
    ]


def path(syntax: Syntax, first: int, second: int) -> str:
    """Return the relations from the earlier of two words to the later, with R on those downward.

    In a bracketed tree, the steps are the labels of the nodes.
    """
    first, second = sorted((first, second))
    if first < 0 or second >= len(syntax.words):
        return _START if first < 0 else _END
    heads = syntax.tree.heads

    def ancestors(word: int) -> list[int]:
        above, chain = heads or syntax.tree.parents, [word if heads else syntax.leaves[word]]
        while above[chain[-1]] != ROOT:
            chain.append(above[chain[-1]])
        return chain

    def step(one: int) -> str:
        node = syntax.leaves[one] if heads else one
        return syntax.relations[node] or syntax.labels[node]

    up, down = ancestors(first), ancestors(second)
    while up and down and up[-1] == down[-1]:
        del up[-1], down[-1]
    return "-".join([*map(step, up), *(step(one) + "R" for one in reversed(down))])


def features(
    groups: Sequence[str], syntax: Syntax, jump: Jump, target: Sequence[str] | None
) -> list[str]:
    """Return a jump's features, each after its name. A `target` of None gives none of its own."""
    found = []
    for group in groups:
        if group == "path":
            found.append("path:" + path(syntax, jump.source, jump.next_source))
        elif group != "tgt" or target is not None:
            place = {"src": jump.source, "src2": jump.next_source, "tgt": jump.target}[group]
            before, word, after = window(target or () if group == "tgt" else syntax.words, place)
            found += f"{group}-1:{before}", f"{group}0:{word}", f"{group}1:{after}"
    return found
