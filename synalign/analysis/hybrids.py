"""New references, made by exchanging the parts that have one syntactic role (Wang et al., 2009)."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter

from synalign.text.trees.tree import Tree

# The number of exchanges that made a phrase, and its words.
_Variant = tuple[int, tuple[str, ...]]


def hybrid_references(trees: Sequence[Tree], limit: int) -> list[list[str]]:
    """Return up to `limit` different sentences, those with the fewest exchanges first.

    The roots are equivalent. So are the children of equivalent nodes, one by one, if both nodes'
    children have the same labels. A node may take the words of any of its equivalents.
    """
    trees = [tree for tree in trees if tree.words]
    variants = heapq.merge(*(_variants(tree, trees, limit) for tree in trees), key=itemgetter(0))
    return [list(words) for _, words in _first_distinct(variants, limit)]


def _variants(tree: Tree, others: Sequence[Tree], limit: int) -> list[_Variant]:
    """Return the paper's Equ of the root."""
    children, spans = tree.children(), tree.spans()
    equivalents: list[list[_Variant]] = [[] for _ in children]
    for other in others:
        other_spans = other.spans()
        for node, partner in _equivalent_nodes(tree, other):
            span = other_spans[partner]
            equivalents[node].append((1, tuple(other.words[span.start : span.stop])))
    variants: dict[int, list[_Variant]] = {}
    for node in reversed(range(len(children))):
        own: list[_Variant] = [(0, ())]
        for child in children[node]:
            own = _first_distinct(_joined(own, variants.pop(child)), limit)
        if not children[node]:
            own = [(0, (tree.words[spans[node].start],))]
        variants[node] = _first_distinct(
            heapq.merge(own, equivalents[node], key=itemgetter(0)), limit
        )
    return variants[0]


def _equivalent_nodes(first: Tree, second: Tree) -> list[tuple[int, int]]:
    pairs = [(0, 0)]
    # The stand-ins for two failed parses are alike, but say nothing of their words' roles.
    if not first.is_parsed:
        return pairs
    children, other_children = first.children(), second.children()
    for node, partner in pairs:
        ours, theirs = children[node], other_children[partner]
        if [first.labels[one] for one in ours] == [second.labels[one] for one in theirs]:
            pairs += zip(ours, theirs, strict=True)
    return pairs


def _joined(starts: list[_Variant], ends: list[_Variant]) -> Iterator[_Variant]:
    """Yield each start with each end, lazily and with the fewest exchanges first."""

    def with_end(exchanges: int, end: tuple[str, ...]) -> Iterator[_Variant]:
        return ((count + exchanges, start + end) for count, start in starts)

    return heapq.merge(*(with_end(*end) for end in ends), key=itemgetter(0))


def _first_distinct(variants: Iterable[_Variant], limit: int) -> list[_Variant]:
    kept: dict[tuple[str, ...], int] = {}
    for exchanges, words in variants:
        kept.setdefault(words, exchanges)
        if len(kept) == limit:
            break
    return [(exchanges, words) for words, exchanges in kept.items()]
