"""Which nodes of a tree respect a word alignment (Galley et al., 2004)."""

from collections.abc import Iterable
from itertools import accumulate

from synalign.text.links.sets import Link
from synalign.text.trees.tree import Tree


class AlignedTree:
    """A tree, the other side's words, and links with the tree's index first.

    A node's closure runs from the first to the last word that its own words link to. A frontier
    node has a closure that no outside word links into. Other nodes with links are interior.
    """

    def __init__(self, tree: Tree, string: list[str], links: Iterable[Link]) -> None:
        self.tree, self.string, self.links = tree, string, list(links)
        self.children, self.spans = tree.children(), tree.spans()
        leaves = [node for node, below in enumerate(self.children) if not below]
        size = len(tree.labels)
        low, high, inside = [len(string)] * size, [0] * size, [0] * size
        arriving = [0] * len(string)
        for i, j in self.links:
            leaf = leaves[i]
            low[leaf], high[leaf] = min(low[leaf], j), max(high[leaf], j + 1)
            inside[leaf] += 1
            arriving[j] += 1
        for node in range(size - 1, 0, -1):
            parent = tree.parents[node]
            low[parent], high[parent] = min(low[parent], low[node]), max(high[parent], high[node])
            inside[parent] += inside[node]
        before = [0, *accumulate(arriving)]
        self.closures = list(map(range, low, high))
        self.frontier = {
            node
            for node in range(size)
            if 0 < inside[node] == before[high[node]] - before[low[node]]
        }
        self.interior = {node for node in range(size) if inside[node]} - self.frontier
