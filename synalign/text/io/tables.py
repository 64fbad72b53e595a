"""Sentence pairs from one file: `|||` lines, TSV, CSV, JSON, TMX, XLIFF or Parquet."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from synalign._moved import old_names
from synalign.errors import SynalignError, input_error
from synalign.text.io.archives import (
    DAMAGED,
    PARQUET_START,
    DamagedArchiveError,
    check_intact,
    read_blocks,
    suffix_inside,
)
from synalign.text.io.cells import BARS, TAB, read_cells
from synalign.text.io.encodings import preview
from synalign.text.io.json_records import (
    JSON_SUFFIXES,
    is_document,
    is_object,
    read_document,
    read_json_lines,
)
from synalign.text.io.keys import EMPTY
from synalign.text.io.keys import Sides as Sides
from synalign.text.io.lines import MAX_LINE_BYTES, File, Lines, lines_of, pass_over
from synalign.text.io.memories.documents import root_name
from synalign.text.io.memories.pairs import is_memory, read_memory
from synalign.text.io.options import ReadOptions, or_one_by_one
from synalign.text.io.parquet import read_parquet
from synalign.text.io.sheets import sides_of_rows


@or_one_by_one("encoding", "columns", "lenient")
def read_sides(file: File, options: ReadOptions) -> Iterator[Sides]:
    """Yield the two sides of each record, as lines or as tokens.

    The content tells the format. Only CSV needs its suffix, or columns.
    """
    blocks = read_blocks(file)
    try:
        head = next(blocks, b"")
        # Comments may stand before the root. A co-process cannot wait for more than it was sent.
        while not options.lenient and _is_prolog(head) and (block := next(blocks, b"")):
            head += block
        blocks = chain([head], blocks)
        if head.startswith(PARQUET_START):
            yield from read_parquet(blocks, file, options)
        elif is_memory(head):
            yield from read_memory(blocks, file, options.encoding, options.columns)
        elif not options.lenient and re.match(r"\s*<\?xml[^|\t\n]*\n", preview(head)):
            raise input_error(file, None, "this is XML, but neither TMX nor XLIFF")
        elif not options.lenient and is_document(preview(head), file):
            yield from read_document(blocks, file, options)
        else:
            lines = enumerate(lines_of(blocks, file, options.encoding, options.lenient), 1)
            yield from _from_lines(lines, file, options)
    except DamagedArchiveError as error:
        raise input_error(file, 1, str(error)) from None
    except SynalignError as error:
        if DAMAGED not in str(error):
            check_intact([file])  # Damage garbles the text before a checksum shows it.
        raise


def _is_prolog(head: bytes) -> bool:
    return len(head) < MAX_LINE_BYTES and root_name(preview(head)) is None


def _from_lines(lines: Lines, file: File, options: ReadOptions) -> Iterator[Sides]:
    blanks: list[tuple[int, str]] = []
    for item in lines:
        is_blank = not item[1].strip(" \t")
        if options.lenient and (is_blank or not _is_readable(item, file, options)):
            yield EMPTY  # A bad first line must not settle the format for all that follow.
        elif is_blank:
            blanks.append(item)
        else:
            yield from _in_format_of(item[1], chain(blanks, [item], lines), file, options)
            return
    yield from [EMPTY] * len(blanks)


def _is_readable(item: tuple[int, str], file: File, options: ReadOptions) -> bool:
    try:
        list(_in_format_of(item[1], iter([item]), file, replace(options, lenient=False)))
    except SynalignError as error:
        pass_over(error, lenient=True)
        return False
    return True


def _in_format_of(first: str, lines: Lines, file: File, options: ReadOptions) -> Iterator[Sides]:
    has_separator = BARS in first or TAB in first
    if is_object(first) or (suffix_inside(file) in JSON_SUFFIXES and not has_separator):
        return read_json_lines(lines, file, options)
    kind, rows = read_cells(lines, file, options.lenient, may_be_csv=bool(options.columns))
    return sides_of_rows(kind, rows, file, options)


__getattr__ = old_names(__name__)
