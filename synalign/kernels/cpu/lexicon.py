"""The fused CPU kernels of `Lexicon`: look-ups, and the adding of counts."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Int, UInt32
from numpy import ndarray
from torch import Tensor

from synalign.kernels.cpu.entry_index import index_of, look_up_pair
from synalign.kernels.cpu.jit import kernel, share
from synalign.kernels.keys import MISSING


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
    index = index_of(keys, source_words, len(reserve) - source_words)
    entries = torch.full((*sources.shape, targets.shape[1]), MISSING, dtype=torch.int32)
    forward = log_probs.new_zeros((*targets.shape, sources.shape[1]))
    reverse = log_probs.new_zeros(entries.shape)
    _look_up(
        *index, keys, log_probs, reserve, background,
        sources, targets, source_lengths, target_lengths, entries, forward, reverse,
    )  # fmt: skip
    return entries, forward, reverse


def link_update(*arrays: Any) -> Callable[[], None]:
    """Return a call that adds a batch's posteriors to the counts of their entries."""
    return partial(_add_links, *arrays)


@kernel
def _look_up(
    worker: int,
    workers: int,
    starts: Int[ndarray, " source_word+1"],
    blocks: UInt32[ndarray, "block 2"],
    keys: Int[ndarray, " entry"],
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
    for pair in share(len(sources), worker, workers):
        look_up_pair(
            starts, blocks, keys, log_probs, reserve, background,
            sources[pair, : source_lengths[pair]], targets[pair, : target_lengths[pair]],
            entries[pair], forward[pair], reverse[pair],
        )  # fmt: skip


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
                    if counts.shape[1] > 1:
                        counts[np.uint64(entry), 1] += back
