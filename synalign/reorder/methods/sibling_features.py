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
# Counts and distances are features too. No word starts with a space.
_SMALL = [f" {number}" for number in (*range(7), *range(-4, 0))]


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
        self._small, self._blank = list(map(number_of, _SMALL)), number_of("")
        self._word_features = lru_cache(1 << 16)(self._describe_word)

    def __len__(self) -> int:
        return len(self._members) // 3

    def add(self, syntax: Syntax) -> list[tuple[int, int]]:
        """Add one sentence, and return the two nodes of each of its pairs."""
        row, small = len(self._nodes) // NODE_FEATURES, self._small
        self._nodes.fromlist(self._node_features(syntax))
        pairs: list[tuple[int, int]] = []
        members: list[int] = []
        gaps: list[int] = []
        for parent in syntax.movable():
            below = syntax.children[parent]
            pairs += combinations(below, 2)
            if len(below) == 2:
                members += row + below[0], row + below[1], row + parent
                gaps += small[1], small[0]
                continue
            firsts = [syntax.words[syntax.spans[child].start] for child in below]
            marks = list(accumulate(map(_is_punctuation, firsts)))
            for a, b in combinations(range(len(below)), 2):
                members += row + below[a], row + below[b], row + parent
                between = marks[b - 1] - marks[a]
                gaps += small[b - a if b - a < 6 else 6], small[between if between < 3 else 3]
        self._members.fromlist(members)
        self._gaps.fromlist(gaps)
        return pairs

    def take(self) -> SiblingPairs:
        """Return all that was added, and start again."""
        columns = (self._nodes, NODE_FEATURES), (self._members, 3), (self._gaps, GAP_FEATURES)
        self._nodes, self._members, self._gaps = array("i"), array("i"), array("i")
        return SiblingPairs(*(np.frombuffer(a, np.intc).reshape(-1, n) for a, n in columns))

    def _describe_word(self, word: str) -> tuple[int, ...]:
        """The beginnings and the ends speak for rare words, such as names."""
        affixes = word[:2] + " ", word[:4] + " ", "  " + word[-2:], "  " + word[-4:]
        return tuple(map(self._number_of, (word, *affixes)))

    def _node_features(self, syntax: Syntax) -> list[int]:
        """Describe each node by itself, by its edges, and by its place among its siblings."""
        small, blank, heads = self._small, self._blank, syntax.head_words
        labels, fine_tags, relations = (
            list(map(self._number_of, one))
            for one in (syntax.labels, syntax.fine_tags, syntax.relations)
        )
        described = list(map(self._word_features, syntax.words))
        # The blank at the end also serves as the word before the first.
        words = [one[0] for one in described] + [blank]
        tags = [(fine_tags if syntax.fine_tags[leaf] else labels)[leaf] for leaf in syntax.leaves]
        roles = relations if any(syntax.relations) else labels
        places = [(blank,) * 6] * len(labels)
        for parent, below in enumerate(syntax.children):
            if not below:
                continue
            head, size = heads[parent], len(below)
            centre = 0 if head is None else below.index(syntax.leaves[head])
            label, word = labels[parent], blank if head is None else words[head]
            beside = [blank, *[roles[child] for child in below], blank]
            for rank, child in enumerate(below):
                offset, to_end = rank - centre, size - rank
                places[child] = (
                    small[-4 if offset < -4 else 4 if offset > 4 else offset],
                    small[to_end if to_end < 4 else 4],
                    beside[rank],
                    beside[rank + 2],
                    label,
                    word,
                )
        features: list[int] = []
        length = small[min(len(syntax.words).bit_length(), 6)]
        for node, span in enumerate(syntax.spans):
            first, last, head = span.start, span.stop - 1, heads[node]
            features += labels[node], fine_tags[node], relations[node]
            features += described[last if head is None else head]
            features += (
                length,
                words[first],
                tags[first],
                words[last],
                tags[last],
                words[first - 1],
                words[last + 1],
                words[first + 1] if first < last else blank,
                small[len(span).bit_length() if len(span) < 64 else 6],
            )
            features += places[node]
        return features


@lru_cache(maxsize=1 << 16)
def _is_punctuation(word: str) -> bool:
    return not any(map(str.isalnum, word))
