"""What the links say about the order of each pair of siblings."""

from array import array
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from synalign.reorder.methods.numbering import growing_numbers
from synalign.reorder.syntax import Example, folded

# Two words that are linked only once in the corpus were mostly linked for their places. Such links
# follow the diagonal, and would teach that rare words never move.
LONE_LINK_WEIGHT = 0.2


class TargetCollector:
    """Keeps the links until the whole corpus shows which of them to trust."""

    def __init__(self) -> None:
        self._numbers = growing_numbers()
        self._links, self._word_pairs, self._spans = array("i"), array("q"), array("i")
        self._sizes: list[tuple[int, int, int]] = []

    def add(self, example: Example, pairs: list[tuple[int, int]]) -> None:
        """Add one sentence, with the two nodes of each of its pairs."""
        syntax, target, links, _ = example
        for i, j in links:
            self._links.extend((i, j))
            words = self._numbers[syntax.words[i]], self._numbers[folded(target[j])]
            self._word_pairs.append(words[0] << 32 | words[1])
        for a, b in pairs:
            first, second = syntax.spans[a], syntax.spans[b]
            self._spans.extend((first.start, first.stop, second.start, second.stop))
        self._sizes.append((len(syntax.words), len(links), len(pairs)))

    def build(self) -> Iterator[Float[ndarray, "pair 2"]]:
        """Yield the `word_pair_weights` of each sentence."""
        _, kinds, counts = np.unique(self._word_pairs, return_inverse=True, return_counts=True)
        weights = np.where(counts[kinds] > 1, 1, LONE_LINK_WEIGHT)
        links = np.frombuffer(self._links, np.intc).reshape(-1, 2)
        spans = np.frombuffer(self._spans, np.intc).reshape(-1, 4)
        link = pair = 0
        for length, link_count, pair_count in self._sizes:
            own = slice(link, link := link + link_count)
            siblings = spans[pair : (pair := pair + pair_count)]
            yield word_pair_weights(length, links[own], weights[own], siblings)


def word_pair_weights(
    length: int,
    links: Int[ndarray, "link 2"],
    weights: Float[ndarray, " link"],
    spans: Int[ndarray, "pair 4"],
) -> Float[ndarray, "pair 2"]:
    """Weigh the pairs of words, one from each span, that the target keeps and that it swaps.

    A word stands at the weighted mean of its targets, and weighs as much as its best link.
    """
    sources, trust = links[:, 0], np.zeros(length)
    np.maximum.at(trust, sources, weights)
    totals = np.bincount(sources, weights, length).clip(1e-9)
    positions = (np.bincount(sources, weights * links[:, 1], length) / totals).round(6)
    sums = np.zeros((length + 1, length + 1))
    sums[1:, 1:] = ((positions[:, None] < positions) * trust[:, None] * trust).cumsum(0).cumsum(1)
    start, end = spans[:, 0::2], spans[:, 1::2]
    other_start, other_end = start[:, ::-1], end[:, ::-1]
    inside = sums[end, other_end] - sums[start, other_end]
    return (inside - sums[end, other_start] + sums[start, other_start]).round(6).astype(np.float32)
