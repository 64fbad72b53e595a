"""Counting the words that meet in a pair, by way of an inverted index."""

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from synalign.kernels.cpu import simd
from synalign.kernels.cpu.jit import kernel, serial_kernel
from synalign.kernels.keys import KEY_BITS

# The pairs of a word lie all over the corpus, so each is asked for this long before its turn.
_AHEAD = 6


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
    """Write the sorted keys and counts of the source words from `first` on, each in its slots."""
    row = np.zeros(len(target_minimum))
    # A bit for each target word, and a mark for each 4,096. Reading them back sorts the words.
    marks = np.zeros(len(row) // 4096 + 1, np.bool_)
    met = np.zeros(64 * len(marks), np.int64)
    for source in range(first + worker, first + len(slots) - 1, workers):
        for place in range(starts[source], starts[source + 1]):
            pair, ahead = postings[place], postings[min(place + _AHEAD, len(postings) - 1)]
            simd.prefetch(target_words, (target_offsets[ahead],))
            weight = weights[pair]
            for token in range(
                np.uint64(target_offsets[pair]), np.uint64(target_offsets[pair + 1])
            ):
                word = target_words[token]
                row[np.uint32(word)] += weight
                met[np.uint32(word >> 6)] |= 1 << (word & 63)
                marks[np.uint32(word >> 12)] = True
        slot = slots[source - first]
        for group in range(len(marks)):
            for run in range(64 * group, 64 * (group + marks[group])):
                while met[run]:
                    target = 64 * run + simd.lowest_bit(met[run])
                    met[run] &= met[run] - 1
                    if row[target] >= min(source_minimum[source], target_minimum[target]):
                        keys[slot], counts[slot] = source << KEY_BITS | target, row[target]
                        slot += 1
                    row[target] = 0
            marks[group] = False
