"""Constituent trees as flat lists, so that no depth or width can overflow the stack."""

from collections.abc import Container
from typing import NamedTuple

ROOT = -1
UNLABELLED = "X"


class Tree(NamedTuple):
    """Nodes in preorder. Those without children are the preterminals, one for each word.

    A tree projected from dependencies also has each word's head, or ROOT, and CoNLL-U's XPOS and
    DEPREL as its `fine_tags` and `relations`, with "" for one that is not filled.
    """

    words: list[str]
    labels: list[str]
    parents: list[int]
    heads: list[int] | None = None
    fine_tags: list[str] | None = None
    relations: list[str] | None = None

    @classmethod
    def flat(cls, words: list[str]) -> "Tree":
        """Return the tree that stands in for a failed parse."""
        size = len(words) + bool(words)
        return cls(words, [UNLABELLED] * size, [ROOT, *[0] * len(words)][:size])

    @property
    def is_parsed(self) -> bool:
        """Whether the tree is more than the stand-in for a failed parse."""
        return self[:3] != Tree.flat(self.words)[:3]

    def children(self) -> list[list[int]]:
        """Return each node's children, from left to right."""
        children: list[list[int]] = [[] for _ in self.parents]
        for node, parent in enumerate(self.parents[1:], 1):
            children[parent].append(node)
        return children

    def spans(self) -> list[range]:
        """Return the words under each node."""
        children, word = self.children(), len(self.words)
        spans = [range(0)] * len(children)
        for node in reversed(range(len(children))):
            if below := children[node]:
                spans[node] = range(spans[below[0]].start, spans[below[-1]].stop)
            else:
                word -= 1
                spans[node] = range(word, word + 1)
        return spans

    def without(self, forms: Container[str]) -> "Tree":
        """Leave some words out of a bracketed tree, and the nodes that have no others."""
        words = [word for word in self.words if word not in forms]
        if not (words and self.labels):
            return Tree(words, [], [])
        stays = [any(self.words[word] not in forms for word in span) for span in self.spans()]
        children = [[child for child in below if stays[child]] for below in self.children()]
        return in_preorder(words, self.labels, children, 0)


def in_preorder(
    words: list[str],
    labels: list[str],
    children: list[list[int]],
    root: int,
    heads: list[int] | None = None,
    *annotations: list[str] | None,
) -> Tree:
    """Build a tree from nodes that are numbered in any order, and from its fields for words."""
    tree = Tree(words, [], [], heads, *annotations)
    stack = [(root, ROOT)]
    while stack:
        node, parent = stack.pop()
        if below := children[node]:
            stack += [(child, len(tree.parents)) for child in reversed(below)]
        tree.labels.append(labels[node])
        tree.parents.append(parent)
    return tree
