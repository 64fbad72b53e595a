"""For programs written against earlier releases, which take a tree's relations from its labels."""

from synalign.text.inputs import Inputs
from synalign.text.parses import Parse, ParsedSide, Parses
from synalign.text.trees.dependencies import annotation, head_words
from synalign.text.trees.tree import Tree


class _Label(str):
    annotation: tuple[str, str]


def label_parts(label: str) -> tuple[str, str, str]:
    """Return a node's plain label, and its head word's fine tag and relation, which may be ""."""
    return (str(label), *label.annotation) if isinstance(label, _Label) else (label, "", "")


class RelationSide(ParsedSide):
    """The source's trees, with labels for `label_parts`."""

    def __init__(self, trees: Parses, encoding: str | None = None) -> None:
        super().__init__(trees, "source", encoding)

    def _tree(self, line: int, parse: Parse, words: list[str]) -> Tree:
        tree = super()._tree(line, parse, words)
        for node, word in enumerate(head_words(tree, tree.children(), tree.spans())):
            tree.labels[node] = label = _Label(tree.labels[node])
            label.annotation = annotation(tree, word)
        return tree


class RelationInputs(Inputs):
    """Files among which are source trees."""

    def parsed_sides(self) -> list[ParsedSide | None]:
        """Read the source's trees as a `RelationSide`."""
        trees = str(self.for_reordering(needs_target=False).source_trees)
        return [RelationSide(trees, self.encoding), super().parsed_sides()[1]]
