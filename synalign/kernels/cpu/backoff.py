"""The fused CPU kernel of `Backoff`. It pools one source stem at a time, and needs no sort."""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.kernels.cpu.jit import kernel
from synalign.kernels.keys import KEY_BITS, SECOND_MASK

_WEIGHT, _SHARE = range(2)


class _Level(NamedTuple):
    """The source words with one stem are the `members` from its place in `groups` to the next."""

    members: Int[ndarray, " source"]
    groups: Int[ndarray, " source+1"]
    stems: Int[ndarray, " word"]
    factors: Float[ndarray, "word 2"]


def interpolate(
    keys: Int[Tensor, " entry"],
    counts: Float[Tensor, "entry #direction"],
    prior: Float[Tensor, " entry"],
    sources: int,
    stems: Int[Tensor, "level word"],
    weights: Float[Tensor, "level word"],
    shares: Float[Tensor, "level word"],
    reserve: Float[Tensor, " word"],
    frequency: Float[Tensor, " word"],
) -> Float[Tensor, "entry direction"]:
    """Add up the levels."""
    rows = torch.searchsorted(keys, torch.arange(sources + 1) << KEY_BITS)
    probs = counts.new_empty(len(keys), 2)
    # Side by side, a word's values cost one cache miss.
    words = torch.stack([weights[0], shares[0], reserve, frequency], 1)
    _by_words(keys, counts, prior, rows, words, probs)
    for stem, *factors in zip(
        stems[1:].numpy(), weights[1:].numpy(), shares[1:].numpy(), strict=True
    ):
        members = np.argsort(stem[:sources], kind="stable")
        groups = np.searchsorted(stem[members], np.arange(sources + 1))
        level = _Level(members, groups, stem.astype(np.uint32), np.stack(factors, 1))
        _add_stems(keys, counts, prior, rows, level, probs)
    return probs


@kernel
def _by_words(
    worker: int,
    workers: int,
    keys: Int[ndarray, " entry"],
    counts: Float[ndarray, "entry #direction"],
    prior: Float[ndarray, " entry"],
    rows: Int[ndarray, " source+1"],
    words: Float[ndarray, "word 4"],
    probs: Float[ndarray, "entry direction"],
) -> None:
    sources, last = len(rows) - 1, np.uint64(counts.shape[1] - 1)
    for source in range(worker, sources, workers):
        weight, share, reserve, frequency = words[source]
        for entry in range(np.uint64(rows[source]), np.uint64(rows[source + 1])):
            target = np.uint64((keys[entry] & SECOND_MASK) + sources)
            there, back = counts[entry, 0] + prior[entry], counts[entry, last] + prior[entry]
            probs[entry, 0] = there * weight * words[target, 1] + reserve * words[target, 3]
            probs[entry, 1] = back * words[target, 0] * share + words[target, 2] * frequency


@kernel
def _add_stems(
    worker: int,
    workers: int,
    keys: Int[ndarray, " entry"],
    counts: Float[ndarray, "entry #direction"],
    prior: Float[ndarray, " entry"],
    rows: Int[ndarray, " source+1"],
    level: _Level,
    probs: Float[ndarray, "entry direction"],
) -> None:
    (members, groups, stems, factors), sources = level, len(rows) - 1
    pooled, last = np.zeros((len(stems), 2), counts.dtype), np.uint64(counts.shape[1] - 1)
    # The last group that has counted each target stem, which spares a sweep to clear them.
    holders = np.full(len(stems), -1, np.int32)
    for group in range(worker, sources, workers):
        for member in range(groups[group], groups[group + 1]):
            for entry in range(
                np.uint64(rows[members[member]]), np.uint64(rows[members[member] + 1])
            ):
                stem = stems[np.uint64((keys[entry] & SECOND_MASK) + sources)]
                is_held, holders[stem] = np.float32(holders[stem] == group), group
                pooled[stem, 0] = pooled[stem, 0] * is_held + (counts[entry, 0] + prior[entry])
                pooled[stem, 1] = pooled[stem, 1] * is_held + (counts[entry, last] + prior[entry])
        for member in range(groups[group], groups[group + 1]):
            source = members[member]
            weight, share = factors[source, _WEIGHT], factors[source, _SHARE]
            for entry in range(np.uint64(rows[source]), np.uint64(rows[source + 1])):
                target = np.uint64((keys[entry] & SECOND_MASK) + sources)
                probs[entry, 0] += pooled[stems[target], 0] * weight * factors[target, _SHARE]
                probs[entry, 1] += pooled[stems[target], 1] * factors[target, _WEIGHT] * share
