"""Sentence pairs, from one file or from two."""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from itertools import chain, islice, zip_longest
from typing import Any, NamedTuple

from synalign.errors import SynalignError, input_error
from synalign.text.io.columns import Columns, parse_columns
from synalign.text.io.contents import SAMPLE_ROWS, is_missing
from synalign.text.io.json_records import rows_of
from synalign.text.io.keys import Keys
from synalign.text.io.lines import File, check_one_stdin, read_lines
from synalign.text.io.options import ReadOptions, or_one_by_one
from synalign.text.io.tables import read_sides
from synalign.text.tokens import Tokenizer, split_at_spaces
from synalign.text.trees.tree import Tree

logger = logging.getLogger(__name__)

Sentence = str | Sequence[str]

_WRAPPER = re.compile(r"[ \t]*<s snum=[^>]*>(.*)</s>[ \t]*")
_OWN_NUMBER = re.compile(r"""[ \t]*<s snum=["']?(\d{1,9})\b""")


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
        if "</s>" in source or "</s>" in target:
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


@or_one_by_one("encoding", "split", "columns", "lenient")
def read_bitext(file: File, options: ReadOptions) -> Iterator[Pair]:
    """Read a file that has both sides; see `read_sides`."""
    is_raw = options.split is not split_at_spaces
    for source, target in read_sides(file, options):
        if isinstance(source, str) and isinstance(target, str):
            yield Pair.of(source, target, options.split)
            continue
        if is_raw and isinstance(source, list) and isinstance(target, list):
            logger.warning("--tokenize has no effect: the sides in %s are lists of tokens", file)
            is_raw = False
        yield _pair((source, target), options.split)


@or_one_by_one("encoding", "split", "lenient")
def read_two_files(source: File, target: File, options: ReadOptions) -> Iterator[Pair]:
    """Read two files that match line by line."""
    first, second = (read_lines(one, options.encoding, options.lenient) for one in (source, target))
    for source_line, target_line in zip_lines(source, first, target, second):
        yield Pair.of(source_line, target_line, options.split)


def zip_lines(
    first_file: File, first: Iterable[str], second_file: File, second: Iterable[str]
) -> Iterator[tuple[str, str]]:
    """Pair the lines of two files. Only blank lines may be left over at the end of one."""
    check_one_stdin([first_file, second_file])
    count = 0
    first, second = _watching_numbers(first, first_file), _watching_numbers(second, second_file)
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


def _watching_numbers(lines: Iterable[str], file: File) -> Iterator[str]:
    """Warn if the shared task's sentence numbers are not those of their lines."""

    def checked(stream: Iterator[str]) -> Iterator[str]:
        for number, line in enumerate(stream, 1):
            yield line
            if (own := _OWN_NUMBER.match(line)) and int(own[1]) != number:
                logger.warning(
                    "%s:%d: this sentence has the number %s, but sentences are paired, and links "
                    "and gold are counted, by their lines", file, number, own[1],
                )  # fmt: skip
                break
        yield from stream

    stream = iter(lines)
    head = list(islice(stream, 1))
    return (
        checked(chain(head, stream)) if any(map(_OWN_NUMBER.match, head)) else chain(head, stream)
    )


def as_pairs(
    pairs: Iterable[Any], split: Tokenizer = split_at_spaces, columns: Columns | None = None
) -> Iterator[Pair]:
    """Turn a caller's pairs into `Pair`s. A pair is two sentences, or a row of a data set."""
    if hasattr(pairs, "itertuples"):  # A data frame would yield the names of its columns.
        frame: Any = pairs
        pairs = (dict(zip(frame.columns, row, strict=True)) for row in frame.itertuples(False))
    elif isinstance(pairs, Mapping):  # A slice of a data set has a list for each column.
        with suppress(ValueError):
            pairs = rows_of(pairs) or pairs
    if isinstance(pairs, str | bytes | Mapping) or not (
        isinstance(pairs, Iterable) or hasattr(pairs, "__getitem__")
    ):
        raise SynalignError(f"expected a list of (source, target) pairs, got {pairs!r:.60}")
    keys, stream, number = Keys(parse_columns(columns)), iter(pairs), 1
    head = list(islice(stream, SAMPLE_ROWS))
    try:
        if (rows := [row for row in head if isinstance(row, Mapping)]) and (
            warning := keys.settle(rows)
        ):
            logger.warning("%s", _in_python(warning))
        for pair in chain(head, stream):
            yield _pair(_as_sides(pair, keys), split)
            number += 1
        keys.check_found()
    except ValueError as error:
        raise SynalignError(f"pair {number}: {_in_python(str(error))}") from None


def _in_python(message: str) -> str:
    return re.sub("--columns( SOURCE,TARGET)?", "`columns=(SOURCE, TARGET)`", message)


def _pair(sides: Iterable[Any], split: Tokenizer) -> Pair:
    source, target = (_as_tokens(sentence, split) for sentence in sides)
    return Pair(source[0], target[0], None, None, source[1], target[1])


def _as_sides(pair: Any, keys: Keys) -> Iterable[Any]:
    if isinstance(pair, Mapping):
        return keys.sides(pair)
    if (
        not _is_list(pair)
        or not hasattr(pair, "__len__")
        or getattr(pair, "ndim", 1) == 0
        or len(pair) != 2
    ):
        raise ValueError(f"expected (source, target), got {pair!r:.60}")
    return pair


def _as_tokens(sentence: Any, split: Tokenizer) -> tuple[list[str], str | None]:
    if is_missing(sentence):
        return [], ""
    if isinstance(sentence, str):
        line = unwrapped(str(sentence).rstrip("\r\n"))
        return split(line.replace("\n", " ").replace("\r", " ")), line
    tokens = list(sentence) if _is_list(sentence) else [None]
    if not all(isinstance(token, str) for token in tokens):
        raise ValueError(f"expected a string or a list of strings, got {sentence!r:.60}")
    return list(map(str, tokens)), None


def _is_list(value: Any) -> bool:
    """A set has no order, and a mapping would yield its keys."""
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | Set)
