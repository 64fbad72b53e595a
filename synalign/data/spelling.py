"""How alike two words look, across alphabets."""

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from synalign.data.cooccurrence import KEY_BITS
from synalign.kernels.cpu.jit import kernel, share

# Unrelated words share about this much by chance.
_CHANCE = 0.2
# Shorter words are alike only if they are equal.
_MIN_LETTERS = 3
_MAX_LETTERS = 32


def likeness(
    keys: Int[ndarray, " entry"], sources: list[str], targets: list[str]
) -> Float[ndarray, " entry"]:
    """Score pairs of romanised words from 0 to 1, by the letter bigrams that they share.

    >>> likeness(np.array([0, 1, 2]), ["nation"], ["nation", "nacion", "pays"]).round(2)
    array([1.  , 0.41, 0.  ], dtype=float32)
    """
    scores = np.zeros(len(keys), np.float32)
    _dice(keys, *_bigrams(sources), *_bigrams(targets), scores)
    return scores


def _bigrams(words: list[str]) -> tuple[Int[ndarray, " bigram"], Int[ndarray, " word+1"]]:
    """Return the words' bigrams end to end, those at their edges included, and the offsets."""
    marked = [f"\0{word[:_MAX_LETTERS]}\0".encode(errors="replace") for word in words]
    letters = np.frombuffer(b"".join(marked), np.uint8).astype(np.uint16)
    return letters[:-1] << 8 | letters[1:], np.cumsum([0, *map(len, marked)])


@kernel
def _dice(
    worker: int,
    workers: int,
    keys: Int[ndarray, " entry"],
    source_bigrams: Int[ndarray, " source_bigram"],
    source_offsets: Int[ndarray, " source+1"],
    target_bigrams: Int[ndarray, " target_bigram"],
    target_offsets: Int[ndarray, " target+1"],
    scores: Float[ndarray, " entry"],
) -> None:
    # The last source word that had each bigram. Keys are sorted, so this is seldom rewritten.
    holder = np.full(1 << 16, -1, np.int32)
    marked, height = -1, 0
    for entry in share(len(keys), worker, workers):
        source, target = keys[entry] >> KEY_BITS, keys[entry] & ((1 << KEY_BITS) - 1)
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
