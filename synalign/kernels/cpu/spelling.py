"""The Dice coefficient of pairs of words, over their letter bigrams."""

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from synalign.kernels.cpu.jit import kernel, share
from synalign.kernels.keys import KEY_BITS, SECOND_MASK

# Unrelated words share about this much by chance.
_CHANCE = 0.2
# Shorter words are alike only if they are equal.
_MIN_LETTERS = 3


@kernel
def dice_scores(
    worker: int,
    workers: int,
    keys: Int[ndarray, " entry"],
    source_bigrams: Int[ndarray, " source_bigram"],
    source_offsets: Int[ndarray, " source+1"],
    target_bigrams: Int[ndarray, " target_bigram"],
    target_offsets: Int[ndarray, " target+1"],
    scores: Float[ndarray, " entry"],
) -> None:
    """Write each entry's coefficient, rescaled so that chance gives 0."""
    # The last source word that had each bigram. Keys are sorted, so this is seldom rewritten.
    holder = np.full(1 << 16, -1, np.int32)
    marked, height = -1, 0
    for entry in share(len(keys), worker, workers):
        source, target = keys[entry] >> KEY_BITS, keys[entry] & SECOND_MASK
        if source != marked:
            marked, height = source, source_offsets[source + 1] - source_offsets[source] - 1
            for place in range(source_offsets[source], source_offsets[source] + height):
                holder[source_bigrams[place]] = source
        width, shared = target_offsets[target + 1] - target_offsets[target] - 1, 0
        for place in range(target_offsets[target], target_offsets[target] + width):
            shared += holder[target_bigrams[np.uint64(place)]] == source
        dice = 2 * min(shared, height) / (height + width)
        if dice > _CHANCE and (min(height, width) > _MIN_LETTERS or dice == 1):
            scores[entry] = ((dice - _CHANCE) / (1 - _CHANCE)) ** 2
