"""Sums and minima over the two words of each entry of a sparse table.

Arrays over words hold the source vocabulary and then the target vocabulary.
"""

from collections.abc import Iterator

import torch
from jaxtyping import Float, Int
from torch import Tensor

from synalign.kernels.backend import accelerated
from synalign.modules.component import given_rows

_PART_ENTRIES = 1 << 18


def in_parts(entries: int) -> Iterator[slice]:
    """Yield runs of entries. A temporary value for all at once would take much memory."""
    return (slice(start, start + _PART_ENTRIES) for start in range(0, entries, _PART_ENTRIES))


@accelerated("entries.word_totals")
def word_totals(
    keys: Int[Tensor, " entry"],
    counts: Float[Tensor, "entry #direction"],
    prior: Float[Tensor, " entry"],
    sources: int,
    words: int,
) -> Float[Tensor, " word"]:
    """Return each word's sum of counts and prior, in the direction in which it is given."""
    totals = counts.new_zeros(words, dtype=torch.float64)
    for part in in_parts(len(keys)):
        own = (counts[part] + prior[part, None]).expand(-1, 2).flatten().double()
        totals.index_add_(0, given_rows(keys[part], sources).flatten(), own)
    return totals


@accelerated("entries.least")
def least(
    keys: Int[Tensor, " entry"],
    values: Float[Tensor, " word"],
    sources: int,
    factors: Float[Tensor, "#entry direction"],
) -> Float[Tensor, " entry"]:
    """Return the smaller of each entry's two words' values, each times its factor."""
    return (values[given_rows(keys, sources)] * factors).amin(1)
