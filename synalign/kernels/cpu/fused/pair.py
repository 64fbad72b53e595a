"""What all fused passes share: their arguments, a pair's lexicon, and its list of counted links."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt32
from numpy import ndarray

from synalign.kernels.cpu import simd
from synalign.kernels.cpu.entry_index import look_up_pair
from synalign.kernels.cpu.jit import inlined, kernel, subroutine
from synalign.kernels.keys import LOG_COPY_PROBABILITY, MISSING


class Text(NamedTuple):
    """A batch and the lexicon. `copies` is empty if there are none."""

    starts: Int[ndarray, " source_word+1"]
    blocks: UInt32[ndarray, "block 2"]
    keys: Int[ndarray, " entry"]
    log_probs: Float[ndarray, "entry direction"]
    reserve: Float[ndarray, " word"]
    background: Float[ndarray, " word"]
    null: Float[ndarray, " word"]
    sources: Int[ndarray, "batch source"]
    targets: Int[ndarray, "batch target"]
    source_lengths: Int[ndarray, " batch"]
    target_lengths: Int[ndarray, " batch"]
    copies: Bool[ndarray, "batch source target"]
    null_probabilities: Float[ndarray, "direction batch"]


class Counted(NamedTuple):
    """An E-step's results. A pair lists its links by source word, and `ends` closes each word's."""

    log_likelihood: Float[ndarray, "batch direction"]
    entries: Int[ndarray, "batch link"]
    links: Float[ndarray, "batch link"]
    ends: Int[ndarray, "batch source"]
    nulls: Float[ndarray, "direction batch word"]


@subroutine
def look_up(
    text: Text,
    pair: int,
    entries: Int[ndarray, "source target"],
    forward: Float[ndarray, "target source"],
    reverse: Float[ndarray, "source target"],
) -> None:
    """Write the entries and the log-probabilities of a pair's cells."""
    height, width = text.source_lengths[pair], text.target_lengths[pair]
    look_up_pair(
        text.starts, text.blocks, text.keys, text.log_probs, text.reserve, text.background,
        text.sources[pair, :height], text.targets[pair, :width], entries, forward, reverse,
    )  # fmt: skip
    for i in range(height if len(text.copies) else 0):
        for j in range(width):
            if text.copies[pair, i, j]:
                forward[j, i] = reverse[i, j] = LOG_COPY_PROBABILITY


@subroutine
def weigh_nulls(text: Text, pair: int, direction: int, weights: Float[ndarray, " step"]) -> float:
    """Write each generated word's odds of null, and return the log-probability of linking all."""
    words = text.sources[pair] if direction else text.targets[pair]
    length = text.source_lengths[pair] if direction else text.target_lengths[pair]
    first, chance = (
        (0 if direction else len(text.starts) - 1),
        text.null_probabilities[direction, pair],
    )
    for t in range(length):
        weights[t] = text.null[first + words[t]]
    for t in range(0, length, simd.LANES):
        scores = simd.load_until(weights, (t,), length, -np.inf)
        simd.store(weights, (t,), simd.exp(scores) * (chance / (1 - chance)))
    return length * math.log1p(-chance)


@inlined
def list_links(
    counted: Counted,
    pair: int,
    end: int,
    entries: Int[ndarray, " target"],
    links: Float[ndarray, " target"],
    width: int,
    negligible: float,
) -> int:
    """Add one source word's links to the pair's list from `end` on, and return its new end."""
    for k in range(0, width, simd.LANES):
        marks = simd.above(simd.load_until(links, (k,), width, 0), negligible / 2)
        while marks:
            j, place = np.uint64(k + simd.lowest_bit(marks)), np.uint64(end)
            counted.entries[pair, place], counted.links[pair, place] = entries[j], links[j]
            end += entries[j] != MISSING
            marks &= marks - 1
    return end


@kernel
def add_counts(
    worker: int,
    workers: int,
    text: Text,
    counted: Counted,
    link_counts: Float[ndarray, "entry column"],
    null_counts: Float[ndarray, " word"],
) -> None:
    """Each worker owns some source words' entries, so none needs a lock or a copy of the table."""
    sources, targets, (_, entries, links, ends, nulls) = text.sources, text.targets, counted
    for pair in range(len(sources)):
        start, height, width = 0, text.source_lengths[pair], text.target_lengths[pair]
        for i in range(height):
            if np.uint32(sources[pair, i]) % np.uint32(workers) == worker:
                for place in range(np.uint64(start), np.uint64(ends[pair, i])):
                    entry = np.uint64(entries[pair, place])
                    link_counts[entry, 0] += links[pair, place]
                    if link_counts.shape[1] > 1:
                        link_counts[entry, 1] += links[pair, place]
            start = ends[pair, i]
        for j in range(width if worker == 0 else 0):
            null_counts[len(text.starts) - 1 + targets[pair, j]] += nulls[0, pair, j]
        for i in range(height if worker == workers - 1 else 0):
            null_counts[sources[pair, i]] += nulls[1, pair, i]
