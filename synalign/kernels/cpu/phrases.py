"""Finding known phrases in dependency trees, and growing new ones.

A phrase's key is its word's number if it has one word, and else a hash of its words in order.
"""

import numpy as np
from jaxtyping import Int
from numpy import ndarray

from synalign.kernels.cpu.jit import inlined, kernel, share, subroutine
from synalign.kernels.cpu.phrase_state import NONE

_HASHED = 1 << 62


@inlined
def _add_word(
    phrase: Int[ndarray, " member"],
    word: int,
    words: Int[ndarray, " word"],
    grown: Int[ndarray, " member"],
) -> int:
    """Write `phrase` with `word` into `grown`, and return its key, or NONE if it cannot be had."""
    if phrase[-1] != NONE:
        return NONE
    size, pending = 0, word
    for member in phrase[:-1]:
        if member == word:
            return NONE
        if pending != NONE and (member == NONE or member > word):
            grown[size], size, pending = word, size + 1, NONE
        grown[size], size = member, size + 1
    if pending != NONE:
        grown[size] = word
    key = np.uint64(0)
    for member in grown:
        if member != NONE:
            key = (key + np.uint64(words[member] + 1)) * np.uint64(0x9E3779B97F4A7C15)
            key ^= key >> np.uint64(29)
    return int(np.int64(key >> np.uint64(2))) | _HASHED


@inlined
def _touches(phrase: Int[ndarray, " member"], word: int, heads: Int[ndarray, " word"]) -> bool:
    for member in phrase:
        if member != NONE and (heads[word] == member or heads[member] == word):
            return True
    return False


@inlined
def _row(known: Int[ndarray, " phrase"], key: int) -> int:
    low, high = 0, len(known)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if known[middle] < key else (low, middle)
    return low if low < len(known) and known[low] == key else NONE


@subroutine
def _is_listed(
    members: Int[ndarray, "phrase member"],
    rows: Int[ndarray, " phrase"],
    first: int,
    count: int,
    row: int,
) -> bool:
    for other in range(first, count):
        same = rows[other] == row
        for place in range(members.shape[1] if same else 0):
            same &= members[other, place] == members[count, place]
        if same:
            return True
    return False


@kernel
def find_phrases(
    worker: int,
    workers: int,
    known: Int[ndarray, " known"],
    words: Int[ndarray, "batch word"],
    heads: Int[ndarray, "batch word"],
    lengths: Int[ndarray, " batch"],
    per_word: int,
    members: Int[ndarray, "batch phrase member"],
    rows: Int[ndarray, "batch phrase"],
) -> None:
    """List single words, then the known phrases that are a listed one with a neighbour.

    Phrases were made that way, so this need not try every connected set of words.
    """
    for pair in share(len(lengths), worker, workers):
        count = length = lengths[pair]
        for word in range(length):
            members[pair, word, 0], rows[pair, word] = word, words[pair, word]
        phrase, room = 0, per_word * length
        while phrase < count < room:
            for word in range(length):
                if count < room and _touches(members[pair, phrase], word, heads[pair]):
                    row = _row(
                        known,
                        _add_word(members[pair, phrase], word, words[pair], members[pair, count]),
                    )
                    if row != NONE and not _is_listed(
                        members[pair], rows[pair], length, count, row
                    ):
                        rows[pair, count] = row
                        count += 1
            phrase += 1
        for place in range(members.shape[2] if count < room else 0):
            members[pair, count, place] = NONE


@kernel
def grow_phrases(
    worker: int,
    workers: int,
    words: Int[ndarray, "batch word"],
    heads: Int[ndarray, "batch word"],
    lengths: Int[ndarray, " batch"],
    members: Int[ndarray, "batch phrase member"],
    own: Int[ndarray, "batch word"],
    keys: Int[ndarray, "batch word"],
    anchors: Int[ndarray, "batch word"],
) -> None:
    """For each arc between a null word and an aligned one, merge the first into the other's phrase.

    The arc's dependent gets the new phrase's key, and the aligned word as its anchor.
    """
    grown = np.empty(members.shape[2], members.dtype)
    for pair in share(len(lengths), worker, workers):
        for word in range(lengths[pair]):
            head = heads[pair, word]
            if head != NONE and (own[pair, word] == NONE) != (own[pair, head] == NONE):
                loose, anchor = (word, head) if own[pair, word] == NONE else (head, word)
                keys[pair, word] = _add_word(
                    members[pair, own[pair, anchor]], loose, words[pair], grown
                )
                anchors[pair, word] = anchor
