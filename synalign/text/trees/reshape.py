"""Changes to the shape of a tree that keep its words in order."""

import unicodedata

from synalign.text.trees.dependencies import Dependencies
from synalign.text.trees.tree import Tree, in_preorder


def with_function_heads(tree: Tree) -> Tree:
    """Project a tree again, with function words as heads. A failed parse stays as it is."""
    if tree.heads is None or not tree.is_parsed:
        return tree
    tags = [label for label, below in zip(tree.labels, tree.children(), strict=True) if not below]
    parse = Dependencies(tree.words, tags, tree.heads, [], tree.fine_tags, tree.relations)
    return parse.with_function_heads().project()


def reshape(tree: Tree, max_children: int | None, raise_final_punctuation: bool) -> Tree:
    """Return the tree with its last punctuation under the root, and with no node too wide.

    A wide node gives up children to new nodes of its own label, two at a time. These grow from
    the head word, to the right and then to the left. Without heads they grow from the left.
    """
    if len(tree.words) < 2:
        return tree
    labels, children, spans = list(tree.labels), tree.children(), tree.spans()
    root = 0
    while len(children[root]) == 1:
        root = children[root][0]
    if raise_final_punctuation and _is_punctuation(tree.words[-1]):
        node = len(labels) - 1
        while len(spans[tree.parents[node]]) == 1:
            node = tree.parents[node]
        children[root].append(children[tree.parents[node]].pop())
    for node in range(len(tree.labels)):
        below = children[node]
        if max_children is None or len(below) <= max_children:
            continue
        head = _head_place(tree, [spans[child] for child in below], spans[node])
        # Closing punctuation is the last to be grouped.
        closing = (
            _is_punctuation(tree.words[spans[below[-1]].stop - 1]) and len(spans[below[-1]]) == 1
        )
        while len(below) > max_children:
            head -= head > 0 and head + 1 >= len(below) - closing
            labels.append(labels[node])
            children.append(below[head : head + 2])
            below[head : head + 2] = [len(labels) - 1]
    return in_preorder(
        tree.words, labels, children, root, tree.heads, tree.fine_tags, tree.relations
    )


def _head_place(tree: Tree, children: list[range], span: range) -> int:
    """The head is the child that other children depend on, and that depends on none of them."""
    heads = tree.heads or ()
    words = [
        (place, child.start) for place, child in enumerate(children) if len(child) == 1 and heads
    ]
    return next((place for place, word in words if heads[word] not in span), 0)


def _is_punctuation(word: str) -> bool:
    return all(unicodedata.category(character).startswith("P") for character in word)
