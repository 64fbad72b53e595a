"""The fused CPU kernels of `Lexicon`: a hash index for look-ups, and the adding of counts."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor
from torch.utils.weak import WeakTensorKeyDictionary

from synalign.kernels.cpu import simd
from synalign.kernels.cpu.jit import inlined, kernel, share
from synalign.kernels.keys import KEY_BITS, MISSING

# A bucket is one cache line: 7 target words, a gap, their 7 entries, and what a miss gives.
_CAPACITY = 7
_ENTRIES = 8
_SEE_NEXT = -2
_ENTRIES_PER_BUCKET = 3
# Words are numbered by frequency, so most cells fall among the first few of both sides.
_FREQUENT = 2048


# An index lives as long as the keys that it was built from.
_indexes = WeakTensorKeyDictionary()


class _HashIndex:
    """One small hash table for each source word.

    All look-ups for a source token go to the same table, so they share cache lines. A bucket is
    searched without a branch, which lets the processor wait for many cache misses at once.
    Pairs of two frequent words stand in a plain array instead, which takes less of the cache.
    """

    def __init__(self, keys: Int[Tensor, " entry"], source_words: int, target_words: int) -> None:
        bounds = np.searchsorted(keys.numpy(), np.arange(source_words + 1) << KEY_BITS)
        self.starts = np.concatenate([[0], np.cumsum(np.diff(bounds) // _ENTRIES_PER_BUCKET + 1)])
        # torch, unlike NumPy, starts an array on a cache line.
        self.buckets = torch.full((self.starts[-1], 2 * _ENTRIES), MISSING, dtype=torch.int32)
        corner = (min(source_words, _FREQUENT), min(target_words, _FREQUENT))
        self.corner = torch.full(corner, MISSING, dtype=torch.int32)
        _insert(keys, bounds, self.starts, self.buckets, self.corner)


def look_up(
    keys: Int[Tensor, " entry"],
    log_probs: Float[Tensor, "entry direction"],
    reserve: Float[Tensor, " word"],
    background: Float[Tensor, " word"],
    source_words: int,
    sources: Int[Tensor, "batch source"],
    targets: Int[Tensor, "batch target"],
    source_lengths: Int[Tensor, " batch"],
    target_lengths: Int[Tensor, " batch"],
) -> tuple[
    Int[Tensor, "batch source target"],
    Float[Tensor, "batch target source"],
    Float[Tensor, "batch source target"],
]:
    """Return each cell's entry, and its forward and reverse log-probability."""
    if (index := _indexes.get(keys)) is None:
        index = _indexes[keys] = _HashIndex(keys, source_words, len(reserve) - source_words)
    entries = torch.full((*sources.shape, targets.shape[1]), MISSING, dtype=torch.int32)
    forward = log_probs.new_zeros((*targets.shape, sources.shape[1]))
    reverse = log_probs.new_zeros(entries.shape)
    _look_up(
        index.starts, index.buckets, index.corner, log_probs, reserve, background,
        sources, targets, source_lengths, target_lengths, entries, forward, reverse,
    )  # fmt: skip
    return entries, forward, reverse


def link_update(*arrays: Any) -> Callable[[], None]:
    """Return a call that adds a batch's posteriors to the counts of their entries."""
    return partial(_add_links, *arrays)


@inlined
def _home(start: int, end: int, target: int) -> int:
    return start + ((target * 0x9E3779B1 & 0xFFFFFFFF) * (end - start) >> 32)


@kernel
def _insert(
    worker: int,
    workers: int,
    keys: Int[ndarray, " entry"],
    bounds: Int[ndarray, " source_word+1"],
    starts: Int[ndarray, " source_word+1"],
    buckets: Int[ndarray, "bucket 16"],
    corner: Int[ndarray, "frequent_source frequent_target"],
) -> None:
    for source in range(worker, len(starts) - 1, workers):
        start, end = starts[source], starts[source + 1]
        for entry in range(bounds[source], bounds[source + 1]):
            target = keys[entry] & ((1 << KEY_BITS) - 1)
            if source < corner.shape[0] and target < corner.shape[1]:
                corner[source, target] = entry
                continue
            bucket = _home(start, end, target)
            while buckets[bucket, _CAPACITY - 1] != MISSING:
                buckets[bucket, _ENTRIES + _CAPACITY] = _SEE_NEXT
                bucket = bucket + 1 if bucket + 1 < end else start
            slot = simd.find(buckets, (bucket, 0), MISSING)
            buckets[bucket, slot], buckets[bucket, np.uint64(_ENTRIES) + slot] = target, entry


@kernel
def _look_up(
    worker: int,
    workers: int,
    starts: Int[ndarray, " source_word+1"],
    buckets: Int[ndarray, "bucket 16"],
    corner: Int[ndarray, "frequent_source frequent_target"],
    log_probs: Float[ndarray, "entry direction"],
    reserve: Float[ndarray, " word"],
    background: Float[ndarray, " word"],
    sources: Int[ndarray, "batch source"],
    targets: Int[ndarray, "batch target"],
    source_lengths: Int[ndarray, " batch"],
    target_lengths: Int[ndarray, " batch"],
    entries: Int[ndarray, "batch source target"],
    forward: Float[ndarray, "batch target source"],
    reverse: Float[ndarray, "batch source target"],
) -> None:
    # Unsigned indices spare Numba's test for negative ones.
    first_target, second_half = np.uint64(len(starts) - 1), np.uint64(_ENTRIES)
    order = np.empty(targets.shape[1], np.uint64)
    for pair in share(len(sources), worker, workers):
        height, width = np.uint64(source_lengths[pair]), np.uint64(target_lengths[pair])
        # The frequent target words come first, which keeps the choice out of the inner loops.
        frequent, last = 0, target_lengths[pair] - 1
        for j in range(width):
            is_frequent = targets[pair, j] < corner.shape[1]
            order[frequent if is_frequent else last] = j
            frequent, last = frequent + is_frequent, last - (not is_frequent)
        for i in range(height):
            source = np.uint64(sources[pair, i])
            direct = np.uint64(frequent if source < corner.shape[0] else 0)
            for place in range(direct):
                j = order[place]
                entries[pair, i, j] = corner[source, np.uint64(targets[pair, j])]
            start, end = starts[sources[pair, i]], starts[sources[pair, i] + 1]
            for place in range(direct, width):
                j = order[place]
                target = targets[pair, j]
                bucket = np.uint64(_home(start, end, target))
                entry = buckets[bucket, second_half + simd.find(buckets, (bucket, 0), target)]
                while entry == _SEE_NEXT:
                    bucket = np.uint64(bucket + 1 if bucket + 1 < end else start)
                    entry = buckets[bucket, second_half + simd.find(buckets, (bucket, 0), target)]
                entries[pair, i, j] = entry
        for i in range(height):
            source = np.uint64(sources[pair, i])
            for j in range(width):
                target, entry = first_target + np.uint64(targets[pair, j]), entries[pair, i, j]
                row, listed = np.uint64(max(entry, 0)), entry != MISSING
                forward[pair, j, i] = simd.choose(
                    listed, log_probs[row, 0], reserve[source] + background[target]
                )
                reverse[pair, i, j] = simd.choose(
                    listed, log_probs[row, 1], reserve[target] + background[source]
                )


@kernel
def _add_links(
    worker: int,
    workers: int,
    sources: Int[ndarray, "batch source"],
    source_lengths: Int[ndarray, " batch"],
    target_lengths: Int[ndarray, " batch"],
    entries: Int[ndarray, "batch source target"],
    forward: Float[ndarray, "batch source target"],
    reverse: Float[ndarray, "batch source target"],
    negligible: float,
    counts: Float[ndarray, "entry direction"],
) -> None:
    """Add posteriors to their entries.

    Each worker owns some source words. So no entry needs a lock, and the sums come out the same
    for any number of workers.
    """
    for pair in range(len(sources)):
        for i in range(source_lengths[pair]):
            if np.uint32(sources[pair, i]) % np.uint32(workers) != worker:
                continue
            for j in range(np.uint64(target_lengths[pair])):
                there, back, entry = forward[pair, i, j], reverse[pair, i, j], entries[pair, i, j]
                if (there + back > negligible) & (entry != MISSING):
                    counts[np.uint64(entry), 0] += there
                    counts[np.uint64(entry), 1] += back
