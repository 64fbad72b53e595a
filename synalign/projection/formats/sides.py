"""The two files of a run, and pairing their records."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, zip_longest
from typing import TypeVar

from synalign.errors import input_error
from synalign.projection.request import Text
from synalign.text.io.archives import DamagedArchiveError, File, read_blocks

S = TypeVar("S")
T = TypeVar("T")


@dataclass(frozen=True)
class Files:
    """The annotated source and its translation. A translation memory is both.

    Attributes:
        is_raw: The target of labelled tokens has yet to be tokenised.
        columns: CoNLL's columns or JSON's keys of tokens and tags, or a memory's two languages.
        names: The tags that numbers stand for.
        has_links: The links come from a file, whose tokens `is_raw` describes too.
    """

    source: File
    target: File
    encoding: str | None = None
    is_raw: bool = False
    columns: list[str] | None = None
    names: list[str] | None = None
    has_links: bool = False

    def paired(
        self, sources: Iterable[tuple[int, S]], targets: Iterable[tuple[int, T]]
    ) -> Iterator[tuple[int, S, T]]:
        """Pair records that come with their lines. Only empty ones may be left over at the end."""
        count = 0
        for source, target in zip_longest(sources, targets):
            if source and target:
                count += 1
                yield source[0], source[1], target[1]
                continue
            line, record = source or target
            record = record.text if isinstance(record, Text) else record
            if record.strip() if isinstance(record, str) else record:
                longer, shorter = (self.source, self.target)[:: 1 if source else -1]
                problem = f"sentence {count + 1} has no partner: {shorter} has only {count}"
                raise input_error(longer, line, problem)


@contextmanager
def located(file: File, line: int | None) -> Iterator[None]:
    """Give the block's complaint about a value its file and line."""
    try:
        yield
    except ValueError as error:
        raise input_error(file, line, str(error)) from None


def opened(file: File) -> tuple[bytes, Iterator[bytes]]:
    """Return a file's first bytes, which tell its format, and all of them. It may be a pipe."""
    blocks = read_blocks(file)
    try:
        head = next(blocks, b"")
    except DamagedArchiveError as error:
        raise input_error(file, 1, str(error)) from None
    return head, chain([head], blocks)
