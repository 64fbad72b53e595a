"""What the default method sees of each pair of siblings, as numbers."""

from array import array
from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate, combinations
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from synalign.reorder.syntax import Syntax

NODE_FEATURES, GAP_FEATURES = 23, 2
_NUMBERS = {number: f" {number}" for number in range(-4, 12)}  # No word starts with a space.


class SiblingPairs(NamedTuple):
    """A pair's `members` are the rows in `nodes` of its earlier, its later and its parent node.

    Its `gaps` describe what stands between the two. All are NumPy's arrays, or all are tensors.
    """

    nodes: Int[Any, "node feature"]
    members: Int[Any, "pair 3"]
    gaps: Int[Any, "pair gap_feature"]


class PairCollector:
    """Gathers the pairs of many sentences: by sentence, by movable node, and by their ranks."""

    def __init__(self, number_of: Callable[[str], int]) -> None:
        self._number_of = number_of
        self._nodes, self._members, self._gaps = array("i"), array("i"), array("i")

    def __len__(self) -> int:
        return len(self._members) // 3

    def add(self, syntax: Syntax) -> list[tuple[int, int]]:
        """Add one sentence, and return the two nodes of each of its pairs."""
        first_row, pairs = len(self._nodes) // NODE_FEATURES, []
        self._nodes.extend(map(self._number_of, _node_features(syntax)))
        gaps: list[str] = []
        for parent in syntax.movable():
            below = syntax.children[parent]
            is_mark = (not any(map(str.isalnum, _first_word(syntax, one))) for one in below)
            marks = list(accumulate(is_mark))
            for (a, earlier), (b, later) in combinations(enumerate(below), 2):
                pairs.append((earlier, later))
                self._members.extend((first_row + earlier, first_row + later, first_row + parent))
                gaps += _NUMBERS[min(b - a, 6)], _NUMBERS[min(marks[b - 1] - marks[a], 3)]
        self._gaps.extend(map(self._number_of, gaps))
        return pairs

    def build(self) -> SiblingPairs:
        """Return all that was added."""
        columns = (self._nodes, NODE_FEATURES), (self._members, 3), (self._gaps, GAP_FEATURES)
        return SiblingPairs(*(np.frombuffer(a, np.intc).reshape(-1, n) for a, n in columns))


def _first_word(syntax: Syntax, node: int) -> str:
    return syntax.words[syntax.spans[node].start]


@lru_cache(maxsize=1 << 16)
def _affixes(word: str) -> tuple[str, str, str, str]:
    """These speak for rare words, such as names."""
    return word[:2] + " ", word[:4] + " ", "  " + word[-2:], "  " + word[-4:]


def _node_features(syntax: Syntax) -> list[str]:
    """Describe each node by itself, by its edges, and by its place among its siblings."""
    labels, heads = syntax.labels, syntax.head_words
    # The blank at the end also serves as the word before the first.
    words = [*syntax.words, ""]
    tags = [*(syntax.fine_tags[leaf] or labels[leaf] for leaf in syntax.leaves), ""]
    roles = [relation or label for relation, label in zip(syntax.relations, labels, strict=True)]
    places = [("",) * 6] * len(labels)
    for parent, below in enumerate(syntax.children):
        if not below:
            continue
        head = heads[parent]
        centre = 0 if head is None else below.index(syntax.leaves[head])
        beside = ["", *(roles[child] for child in below), ""]
        for rank, child in enumerate(below):
            places[child] = (
                _NUMBERS[max(-4, min(rank - centre, 4))],
                _NUMBERS[min(len(below) - rank, 4)],
                beside[rank],
                beside[rank + 2],
                labels[parent],
                "" if head is None else words[head],
            )
    features: list[str] = []
    length = _NUMBERS[min(len(syntax.words).bit_length(), 6)]
    for node, span in enumerate(syntax.spans):
        first, last, head = span.start, span.stop - 1, heads[node]
        word = words[last if head is None else head]
        features += (
            labels[node],
            syntax.fine_tags[node],
            syntax.relations[node],
            word,
            *_affixes(word),
            length,
            words[first],
            tags[first],
            words[last],
            tags[last],
            words[first - 1],
            words[last + 1],
            words[first + 1] if first < last else "",
            _NUMBERS[min(len(span).bit_length(), 6)],
            *places[node],
        )
    return features
