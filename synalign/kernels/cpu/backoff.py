"""The fused CPU kernel of `Backoff`. It pools one source stem at a time, and needs no sort."""

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.kernels.cpu.jit import kernel
from synalign.kernels.keys import KEY_BITS


def interpolate(
    keys: Int[Tensor, " entry"],
    counts: Float[Tensor, "entry direction"],
    sources: int,
    stems: Int[Tensor, "level word"],
    weights: Float[Tensor, "level word"],
    shares: Float[Tensor, "level word"],
    reserve: Float[Tensor, " word"],
    frequency: Float[Tensor, " word"],
) -> Float[Tensor, "entry direction"]:
    """Add up the levels."""
    rows = torch.searchsorted(keys, torch.arange(sources + 1) << KEY_BITS)
    probs = counts.new_zeros(counts.shape)
    for level, stem in enumerate(stems):
        ordered, members = stem[:sources].sort(stable=True)
        groups = torch.searchsorted(ordered, torch.arange(sources + 1))
        # Side by side, a word's values cost one cache miss. The first level adds chance too.
        words = torch.stack([weights[level], shares[level], reserve * (level == 0), frequency], 1)
        _add_level(keys, counts, rows, members, groups, stem, words, level > 0, probs)
    return probs


@kernel
def _add_level(
    worker: int,
    workers: int,
    keys: Int[ndarray, " entry"],
    counts: Float[ndarray, "entry direction"],
    rows: Int[ndarray, " source+1"],
    members: Int[ndarray, " source"],
    groups: Int[ndarray, " source+1"],
    stems: Int[ndarray, " word"],
    words: Float[ndarray, "word 4"],
    pools: bool,
    probs: Float[ndarray, "entry direction"],
) -> None:
    sources, low_bits = len(members), (1 << KEY_BITS) - 1
    pooled = np.zeros((len(stems), 2), counts.dtype)
    for group in range(worker, sources, workers):
        # Three sweeps over the group's entries: pool, use, clear.
        for sweep in range(1 - pools, 2 + pools):
            for member in range(groups[group], groups[group + 1]):
                source = np.uint64(members[member])
                for entry in range(np.uint64(rows[source]), np.uint64(rows[members[member] + 1])):
                    target = np.uint64((keys[entry] & low_bits) + sources)
                    stem = np.uint64(stems[target])
                    if sweep == 0:
                        pooled[stem, 0] += counts[entry, 0]
                        pooled[stem, 1] += counts[entry, 1]
                    elif sweep == 2:
                        pooled[stem, 0] = pooled[stem, 1] = 0
                    else:
                        there = pooled[stem, 0] if pools else counts[entry, 0]
                        back = pooled[stem, 1] if pools else counts[entry, 1]
                        probs[entry, 0] += (
                            there * words[source, 0] * words[target, 1]
                            + words[source, 2] * words[target, 3]
                        )
                        probs[entry, 1] += (
                            back * words[target, 0] * words[source, 1]
                            + words[target, 2] * words[source, 3]
                        )
