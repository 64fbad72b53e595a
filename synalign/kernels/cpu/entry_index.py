"""Finding a word pair's entry among the lexicon's sorted keys, in about four bytes an entry.

Each source word has a bit for each of the most frequent target words. A **block** holds 32 of those
bits, and the number of its first entry. So an entry is found by counting bits, with no branch and
little use of the cache. Rarer target words are searched for among the keys.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt32
from numpy import ndarray
from torch import Tensor
from torch.utils.weak import WeakTensorKeyDictionary

from synalign.kernels.cpu import simd
from synalign.kernels.cpu.jit import inlined, serial_kernel, subroutine
from synalign.kernels.keys import KEY_BITS, MISSING

_BITS, _FIRST = 0, 1
_ENTRIES_PER_BLOCK, _MIN_BLOCKS = 2, 16

# An index lives as long as the keys that it was built from.
_indexes = WeakTensorKeyDictionary()


class Index(NamedTuple):
    """A source word's blocks begin at `starts`. Its last has no bits, and marks the rare words."""

    starts: Int[ndarray, " source_word+1"]
    blocks: UInt32[ndarray, "block 2"]


def index_of(keys: Int[Tensor, " entry"], source_words: int, target_words: int) -> Index:
    """Return the index of some keys, which is built once."""
    if (index := _indexes.get(keys)) is None:
        rows = np.searchsorted(keys.numpy(), np.arange(source_words + 1) << KEY_BITS)
        sizes = (np.diff(rows) // _ENTRIES_PER_BLOCK + _MIN_BLOCKS).clip(max=target_words // 32 + 1)
        starts = np.concatenate([[0], np.cumsum(sizes + 1)])
        index = Index(starts, np.zeros((starts[-1] + 1, 2), np.uint32))
        _fill(keys, rows, *index)
        _indexes[keys] = index  # Only now, since another thread may take it at once.
    return index


@serial_kernel
def _fill(
    keys: Int[ndarray, " entry"],
    rows: Int[ndarray, " source_word+1"],
    starts: Int[ndarray, " source_word+1"],
    blocks: UInt32[ndarray, "block 2"],
) -> None:
    for source in range(len(rows) - 1):
        first, last = starts[source], starts[source + 1] - 1
        for entry in range(np.uint64(rows[source]), np.uint64(rows[source + 1])):
            target = keys[entry] - (source << KEY_BITS)
            if first + (target >> 5) < last:
                blocks[np.uint64(first + (target >> 5)), _BITS] |= 1 << (target & 31)
        count = rows[source]
        for block in range(np.uint64(first), np.uint64(last + 1)):
            blocks[block, _FIRST] = count
            count += simd.count_bits(blocks[block, _BITS])
    blocks[-1, _FIRST] = len(keys)


@inlined
def _search(keys: Int[ndarray, " entry"], start: Any, end: Any, key: int) -> int:
    left = end - start
    while left > 1:
        half = left >> 1
        start += half * (keys[np.uint64(start + half)] <= key)
        left -= half
    return simd.choose(keys[np.uint64(start)] == key, start, np.int64(MISSING))


@subroutine
def look_up_pair(
    starts: Int[ndarray, " source_word+1"],
    blocks: UInt32[ndarray, "block 2"],
    keys: Int[ndarray, " entry"],
    log_probs: Float[ndarray, "entry direction"],
    reserve: Float[ndarray, " word"],
    background: Float[ndarray, " word"],
    sources: Int[ndarray, " source"],
    targets: Int[ndarray, " target"],
    entries: Int[ndarray, "source target"],
    forward: Float[ndarray, "target source"],
    reverse: Float[ndarray, "source target"],
) -> None:
    """Write the entry and both log-probabilities of each cell of one pair."""
    # Unsigned indices spare Numba's test for negative ones.
    height, width = np.uint64(len(sources)), np.uint64(len(targets))
    rarest = 0
    for j in range(width):
        rarest = max(rarest, targets[j] >> 5)
    # Each loop asks for the memory that the next one needs, so that many reads wait at once.
    for i in range(height):
        first, last = starts[sources[i]], starts[sources[i] + 1] - 1
        for j in range(width):
            block = np.uint64(min(first + (targets[j] >> 5), last))
            bits = np.uint32(blocks[block, _BITS] << (31 - (targets[j] & 31)))
            entry = np.int64(blocks[block, _FIRST]) + simd.count_bits(bits) - 1
            entries[i, j] = simd.choose(bits >= 1 << 31, entry, np.int64(MISSING))
            simd.prefetch(log_probs, (entry, 0))
        simd.prefetch(keys, ((np.int64(blocks[last, _FIRST]) + blocks[last + 1, _FIRST]) // 2,))
    for i in range(height):
        first, last = starts[sources[i]], starts[sources[i] + 1] - 1
        start, end = np.int64(blocks[last, _FIRST]), np.int64(blocks[last + 1, _FIRST])
        for j in range(width if first + rarest >= last and start < end else np.uint64(0)):
            if first + (targets[j] >> 5) >= last:
                entries[i, j] = _search(keys, start, end, sources[i] << KEY_BITS | targets[j])
    first_target = np.uint64(len(starts) - 1)
    for i in range(height):
        unlisted, frequency = reserve[sources[i]], background[sources[i]]
        for j in range(width):
            target, entry = first_target + np.uint64(targets[j]), entries[i, j]
            row, listed = np.uint64(max(entry, 0)), entry != MISSING
            forward[j, i] = simd.choose(listed, log_probs[row, 0], unlisted + background[target])
            reverse[i, j] = simd.choose(listed, log_probs[row, 1], reserve[target] + frequency)
