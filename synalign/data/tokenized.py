"""The quick way from two files of tokenised text to a corpus: no object is made for a token."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from jaxtyping import Int, UInt8
from numpy import ndarray

from synalign.data.columns import Column
from synalign.data.corpus import Corpus, Side
from synalign.data.sequences import Sequences
from synalign.kernels.cpu.words import number_words
from synalign.text.bitext import unwrapped, zip_lines
from synalign.text.io.lines import read_lines
from synalign.text.io.options import ReadOptions, or_one_by_one
from synalign.text.suspicions import OTHER_SPACE, SAMPLE_PAIRS, warn_of_space, watched

_BLOCK_LINES = 4096


@or_one_by_one("encoding", "pieces")
def read_tokenized(source: str, target: str, options: ReadOptions) -> Corpus:
    """Return the corpus that `Corpus.of` makes of these files' pairs, with the same warnings."""
    first, second = (read_lines(file, options.encoding) for file in (source, target))
    lines = zip_lines(source, first, target, second)
    builders = _SideBuilder(), _SideBuilder()
    while block := list(islice(lines, _BLOCK_LINES)):
        for builder, side in zip(builders, zip(*block, strict=True), strict=True):
            builder.add(side)
    corpus, names = Corpus(builders[0].build(), builders[1].build()), (source, target)
    _check_spaces(corpus, names)
    sample = map(corpus.pair, range(min(len(corpus), SAMPLE_PAIRS)))
    list(watched(sample, names, options.pieces, {"spaces"}))
    return corpus


class _SideBuilder:
    def __init__(self) -> None:
        self._items, self._text = Column("i"), Column("B")
        self._table, self._spellings = np.zeros((0, 2), np.int64), np.zeros(0, np.uint8)
        self._sizes = np.zeros(2, np.int64)

    def add(self, lines: Sequence[str]) -> None:
        if "</s>" in (text := "\n".join(lines)):
            text = "\n".join(lines := list(map(unwrapped, lines)))
        encoded = bytearray(text.encode(errors="surrogatepass") + b"\n")
        self._items.add_rows(*self._numbered(np.frombuffer(encoded, np.uint8), len(lines)))
        odd = [
            line.encode(errors="surrogatepass")
            if line[-1:] == " " or line[:1] == " " or "  " in line or "\t" in line
            else b""
            for line in lines
        ]
        self._text.add_rows(b"".join(odd), np.cumsum(list(map(len, odd))))

    def build(self) -> Side:
        types = self._spellings[: self._sizes[1]].tobytes().decode(errors="surrogatepass")
        return Side(Sequences(types.split("\n")[:-1], *self._items.build()), *self._text.build())

    def _numbered(
        self, text: UInt8[ndarray, " byte"], lines: int
    ) -> tuple[bytes, Int[ndarray, " line"]]:
        (words, letters), tokens = self._sizes.tolist(), int(np.count_nonzero(text <= ord(" ")))
        if words + tokens >= len(self._table) or letters + len(text) > len(self._spellings):
            known = self._spellings[:letters]
            self._table = np.zeros((2 << int(words + tokens).bit_length(), 2), np.int64)
            self._spellings = np.zeros(2 * (letters + len(text)), np.uint8)
            self._sizes[:] = 0
            self._number(known, words, words)
        return self._number(text, tokens, lines)

    def _number(
        self, text: UInt8[ndarray, " byte"], tokens: int, lines: int
    ) -> tuple[bytes, Int[ndarray, " line"]]:
        items, ends = np.empty(tokens, np.int32), np.empty(lines, np.int64)
        number_words(text, self._table, self._spellings, self._sizes, items, ends)
        return items[: ends.max(initial=0)].tobytes(), ends


def _check_spaces(corpus: Corpus, names: Sequence[str]) -> None:
    """Words are numbered in the order of the text, so the first odd one is the first to occur."""
    found = []
    for side, words in enumerate(one.words for one in corpus.sides):
        odd = (n for n, word in enumerate(words.types) if OTHER_SPACE.search(word))
        if (number := next(odd, None)) is not None:
            token = np.argmax(words.items == number)
            found.append(
                (np.searchsorted(words.offsets, token, "right"), side, words.types[number])
            )
    if found:
        pair, side, word = min(found)
        warn_of_space(names[side], int(pair), word)
