"""Sentence pairs, from one file or from two."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from synalign.errors import SynalignError, input_error
from synalign.text.lines import File, read_lines
from synalign.text.tokens import Tokenizer, split_at_spaces
from synalign.text.trees import Tree

Sentence = str | Sequence[str]

_WRAPPER = re.compile(r"[ \t]*<s snum=[^>]*>(.*)</s>[ \t]*")


class Pair(NamedTuple):
    """A sentence and its translation, as tokens, with the lines that those were cut from."""

    source: list[str]
    target: list[str]
    source_tree: Tree | None = None
    target_tree: Tree | None = None
    source_line: str | None = None
    target_line: str | None = None

    @classmethod
    def of(cls, source: str, target: str, split: Tokenizer) -> "Pair":
        """Tokenise two lines."""
        source, target = unwrapped(source), unwrapped(target)
        return cls(split(source), split(target), None, None, source, target)

    @property
    def texts(self) -> tuple[str, str]:
        """The two lines, or for a side that came as tokens, those joined by spaces."""
        return self.source_line or " ".join(self.source), self.target_line or " ".join(self.target)

    @property
    def sides(self) -> tuple[list[str], list[str]]:
        """The source and the target tokens."""
        return self.source, self.target

    @property
    def trees(self) -> tuple[Tree | None, Tree | None]:
        """The source and the target tree."""
        return self.source_tree, self.target_tree


def unwrapped(line: str) -> str:
    """Take off the `<s snum=1> ... </s>` of the 2003 shared task."""
    return wrapped[1] if "</s>" in line and (wrapped := _WRAPPER.fullmatch(line)) else line


def read_bitext(
    file: File, encoding: str | None = None, split: Tokenizer = split_at_spaces
) -> Iterator[Pair]:
    """Read `source ||| target` or tab-separated lines. The first pair decides which."""
    separator = None
    for number, line in enumerate(read_lines(file, encoding), 1):
        if not line.strip(" \t"):
            yield Pair([], [])
            continue
        separator = separator or ("|||" if "|||" in line or "\t" not in line else "\t")
        sides = line.split(separator)
        while separator == "\t" and len(sides) > 2 and not sides[-1].strip(" "):
            sides.pop()  # Spreadsheets write empty columns at the end.
        if len(sides) != 2:
            name = "tab" if separator == "\t" else "'|||'"
            found = f"found {len(sides) - 1}" if len(sides) > 2 else "found none"
            problem = f"expected one {name} between source and target, {found}"
            raise input_error(file, number, f"{problem}; or give the sides as two files")
        yield Pair.of(sides[0].strip(" \t"), sides[1].strip(" \t"), split)


def read_two_files(
    source: File, target: File, encoding: str | None = None, split: Tokenizer = split_at_spaces
) -> Iterator[Pair]:
    """Read two files that match line by line."""
    sides = zip_lines(source, read_lines(source, encoding), target, read_lines(target, encoding))
    for source_line, target_line in sides:
        yield Pair.of(source_line, target_line, split)


def zip_lines(
    first_file: File, first: Iterable[str], second_file: File, second: Iterable[str]
) -> Iterator[tuple[str, str]]:
    """Pair the lines of two files. Only blank lines may be left over at the end of one."""
    if first_file == second_file == "-":
        raise SynalignError("only one file can come from standard input")
    count = 0
    for number, (left, right) in enumerate(zip_longest(first, second), 1):
        if left is not None and right is not None:
            count = number
            yield left, right
        elif (left or right or "").strip():
            longer, shorter = (
                (second_file, first_file) if left is None else (first_file, second_file)
            )
            problem = f"this line has no partner: {shorter} ends at line {count}"
            raise input_error(longer, number, problem)


def as_pairs(
    pairs: Iterable[Sequence[Sentence]], split: Tokenizer = split_at_spaces
) -> Iterator[Pair]:
    """Turn a caller's pairs of strings or of token lists into `Pair`s."""
    for number, pair in enumerate(pairs, 1):
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise SynalignError(f"pair {number}: expected (source, target), got {pair!r:.60}")
        source, target = (_as_tokens(sentence, number, split) for sentence in pair)
        yield Pair(source[0], target[0], None, None, source[1], target[1])


def _as_tokens(sentence: Sentence, number: int, split: Tokenizer) -> tuple[list[str], str | None]:
    if isinstance(sentence, str):
        line = unwrapped(sentence.rstrip("\r\n"))
        return split(line), line
    tokens = list(sentence) if isinstance(sentence, Iterable) else [sentence]
    if not all(isinstance(token, str) for token in tokens):
        problem = f"expected a string or a list of strings, got {sentence!r:.60}"
        raise SynalignError(f"pair {number}: {problem}")
    return tokens, None
