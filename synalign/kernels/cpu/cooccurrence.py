"""Counting the words that meet in a pair, by way of an inverted index."""

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from synalign.kernels.cpu.jit import kernel, serial_kernel
from synalign.kernels.keys import KEY_BITS


@serial_kernel
def add_per_token(
    types: Int[ndarray, " token"],
    offsets: Int[ndarray, " pair+1"],
    numbers: Int[ndarray, " type"],
    pairs: Int[ndarray, " usable"],
    amounts: Float[ndarray, " pair"],
    totals: Float[ndarray, " word"],
) -> None:
    """Add each pair's amount to the total of each of its tokens' words."""
    for pair in pairs:
        for token in range(offsets[pair], offsets[pair + 1]):
            totals[numbers[types[token]]] += amounts[pair]


@serial_kernel
def list_pairs(
    types: Int[ndarray, " token"],
    offsets: Int[ndarray, " pair+1"],
    numbers: Int[ndarray, " type"],
    pairs: Int[ndarray, " usable"],
    cursors: Int[ndarray, " word+1"],
    postings: Int[ndarray, " token"],
) -> None:
    """List the pairs in which each word stands, from its cursor on."""
    for pair in pairs:
        for token in range(offsets[pair], offsets[pair + 1]):
            word = numbers[types[token]]
            postings[cursors[word]] = pair
            cursors[word] += 1


@kernel
def count_rows(
    worker: int,
    workers: int,
    first: int,
    slots: Int[ndarray, " row+1"],
    starts: Int[ndarray, " source+1"],
    postings: Int[ndarray, " token"],
    target_words: Int[ndarray, " token"],
    target_offsets: Int[ndarray, " pair+1"],
    weights: Float[ndarray, " pair"],
    source_minimum: Float[ndarray, " source"],
    target_minimum: Float[ndarray, " target"],
    keys: Int[ndarray, " slot"],
    counts: Float[ndarray, " slot"],
) -> None:
    """Write the keys and counts of the source words from `first` on, each into its slots."""
    row = np.zeros(len(target_minimum))
    met = np.empty(len(target_minimum) + 1, np.int32)
    for source in range(first + worker, first + len(slots) - 1, workers):
        size = 0
        for pair in postings[starts[source] : starts[source + 1]]:
            weight = weights[pair]
            for word in target_words[target_offsets[pair] : target_offsets[pair + 1]]:
                met[size] = word
                size += row[word] == 0
                row[word] += weight
        slot = slots[source - first]
        for word in met[:size]:
            if row[word] >= min(source_minimum[source], target_minimum[word]):
                keys[slot], counts[slot] = source << KEY_BITS | word, row[word]
                slot += 1
            row[word] = 0
