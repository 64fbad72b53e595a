"""Cutting lines of UTF-8 at spaces and tabs, and numbering the words, in one pass."""

import numpy as np
from jaxtyping import Int, UInt8
from numpy import ndarray

from synalign.kernels.cpu.jit import inlined, serial_kernel

_TAB, _NEWLINE, _SPACE = 9, 10, 32


@inlined
def _is_spelt(
    text: UInt8[ndarray, " byte"],
    start: int,
    end: int,
    spellings: UInt8[ndarray, " letter"],
    first: int,
) -> bool:
    for k in range(end - start):
        if text[np.uint64(start + k)] != spellings[np.uint64(first + k)]:
            return False
    return spellings[first + end - start] == _NEWLINE


@serial_kernel
def number_words(
    text: UInt8[ndarray, " byte"],
    table: Int[ndarray, "slot 2"],
    spellings: UInt8[ndarray, " letter"],
    sizes: Int[ndarray, " 2"],
    items: Int[ndarray, " token"],
    ends: Int[ndarray, " line"],
) -> None:
    """Write each token's number, and where each line ends among the tokens.

    `table` is a hash table, with room for all tokens, of each word's number plus 1 and its place in
    `spellings`, where the words stand a line each. `sizes` counts the words and their bytes.
    """
    start = count = line = 0
    code, mask = np.uint64(0), np.uint64(len(table) - 1)
    for end in range(len(text)):
        byte = text[end]
        if byte not in (_SPACE, _TAB, _NEWLINE):
            code = (code ^ np.uint64(byte)) * np.uint64(0x9E3779B97F4A7C15)
            continue
        if start < end:
            slot = (code >> np.uint64(32)) & mask
            while table[slot, 0] and not _is_spelt(text, start, end, spellings, table[slot, 1]):
                slot = (slot + np.uint64(1)) & mask
            if not table[slot, 0]:
                table[slot, 0], table[slot, 1] = sizes[0] + 1, sizes[1]
                for k in range(end - start):
                    spellings[sizes[1] + k] = text[start + k]
                spellings[sizes[1] + end - start] = _NEWLINE
                sizes[0], sizes[1] = sizes[0] + 1, sizes[1] + end - start + 1
            items[count] = table[slot, 0] - 1
            count += 1
        if byte == _NEWLINE:
            ends[line] = count
            line += 1
        start, code = end + 1, np.uint64(0)
