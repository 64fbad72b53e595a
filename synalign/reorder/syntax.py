"""A source sentence's tree, in the form that all methods use."""

from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from synalign.text.folding import fold
from synalign.text.links.sets import Link
from synalign.text.tokens import EDITION, Edition
from synalign.text.trees.dependencies import annotation, head_words
from synalign.text.trees.tree import Tree

# The children of a wider node keep their order, since the work grows with their square.
MAX_CHILDREN = 64
Labels = tuple[str, ...]


class Syntax(NamedTuple):
    """`words` are folded, and `leaves` are their nodes. The other lists go by node, in preorder.

    Bracketed trees have no `fine_tags` or `relations`, and their phrases have no `head_words`.
    """

    tree: Tree
    words: list[str]
    leaves: list[int]
    labels: list[str]
    fine_tags: list[str]
    relations: list[str]
    children: list[list[int]]
    spans: list[range]
    head_words: list[int | None]
    edition: Edition = EDITION

    @classmethod
    def of(cls, tree: Tree, edition: Edition = EDITION) -> "Syntax":
        """Describe a tree, for a model of some edition."""
        children, spans = tree.children(), tree.spans()
        leaves = [node for node, below in enumerate(children) if not below]
        words, heads = (
            [folded(word, edition) for word in tree.words],
            head_words(tree, children, spans),
        )
        annotations = [annotation(tree, word) for word in heads]
        fine_tags, relations = ([one[n] for one in annotations] for n in (0, 1))
        return cls(
            tree, words, leaves, tree.labels, fine_tags, relations, children, spans, heads, edition
        )

    @property
    def is_parsed(self) -> bool:
        """Whether the tree is more than the stand-in for a failed parse."""
        return self.tree.is_parsed

    def movable(self) -> list[int]:
        """Return the nodes whose children may change places."""
        nodes = enumerate(self.children) if self.is_parsed else ()
        return [node for node, below in nodes if 2 <= len(below) <= MAX_CHILDREN]

    def has_wide_node(self) -> bool:
        """Tell whether some node has too many children to reorder."""
        return max(map(len, self.children), default=0) > MAX_CHILDREN and self.is_parsed


class Example(NamedTuple):
    """A pair to learn from."""

    source: Syntax
    target: list[str]
    links: Collection[Link]
    target_tree: Tree | None = None


@lru_cache(maxsize=1 << 17)
def folded(word: str, edition: Edition = EDITION) -> str:
    """Return a word without its case and Unicode form."""
    return fold(word, edition)
