"""Sentence pairs from one file: `|||` lines, TSV, CSV, JSON Lines, TMX, XLIFF or Parquet."""

import csv
import io
import json
import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from synalign._moved import old_names
from synalign.errors import SynalignError, input_error
from synalign.text.io.archives import PARQUET_START, DamagedArchiveError, read_blocks, suffix_inside
from synalign.text.io.columns import Keys, choice_needed, is_heading, places_of
from synalign.text.io.encodings import preview
from synalign.text.io.escapes import QUOTED_FIELD, unquoted
from synalign.text.io.lines import MAX_LINE_BYTES, File, Lines, lines_of, pass_over, read_lines
from synalign.text.io.memories.documents import root_name
from synalign.text.io.memories.pairs import is_memory, read_memory
from synalign.text.io.options import ReadOptions, or_one_by_one

logger = logging.getLogger(__name__)

Sides = tuple[str | list[str], str | list[str]]
TableRows = Iterator[tuple[int, list[str]]]

_EMPTY: Sides = ("", "")
# A heading may stand under a title and some blank rows.
_ROWS_BEFORE_HEADING = 10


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
            yield from _parquet(blocks, file, options.columns)
        elif is_memory(head):
            yield from read_memory(blocks, file, options.encoding, options.columns)
        else:
            lines = enumerate(lines_of(blocks, file, options.encoding, options.lenient), 1)
            yield from _from_lines(lines, file, options)
    except DamagedArchiveError as error:
        raise input_error(file, 1, str(error)) from None


def _is_prolog(head: bytes) -> bool:
    return len(head) < MAX_LINE_BYTES and root_name(preview(head)) is None


def read_rows(file: File, encoding: str | None = None) -> TableRows:
    """Yield the cells of each row that is not blank, from `|||` lines, TSV or CSV."""
    lines = list(enumerate(read_lines(file, encoding), 1))
    head = "\n".join(line for _, line in lines[:_ROWS_BEFORE_HEADING])
    if suffix_inside(file) != ".csv" and ("\t" in head or "|||" in head):
        separator = "\t" if head.count("\t") > head.count("|||") else "|||"
        rows: TableRows = ((number, _row_cells(line, separator)) for number, line in lines)
    else:
        rows = _csv_rows(iter(lines), file, lenient=False) if lines else iter(())
    return ((number, cells) for number, cells in rows if any(map(str.strip, cells)))


def _row_cells(line: str, separator: str) -> list[str]:
    """Two sentences may both stand in quotes, but a third cell does so only if all cells do."""
    cells = line.split(separator)
    is_quoted = len(cells) > 2 and all(map(QUOTED_FIELD.fullmatch, cells))
    return list(map(unquoted, cells)) if is_quoted else _cells(line, separator)


def _from_lines(lines: Lines, file: File, options: ReadOptions) -> Iterator[Sides]:
    blanks: list[tuple[int, str]] = []
    for item in lines:
        is_blank = not item[1].strip(" \t")
        if options.lenient and (is_blank or not _is_readable(item, file, options)):
            yield _EMPTY  # A bad first line must not settle the format for all that follow.
        elif is_blank:
            blanks.append(item)
        else:
            yield from _in_format_of(item[1], chain(blanks, [item], lines), file, options)
            return
    yield from [_EMPTY] * len(blanks)


def _is_readable(item: tuple[int, str], file: File, options: ReadOptions) -> bool:
    try:
        list(_in_format_of(item[1], iter([item]), file, replace(options, lenient=False)))
    except SynalignError as error:
        pass_over(error, lenient=True)
        return False
    return True


def _in_format_of(first: str, lines: Lines, file: File, options: ReadOptions) -> Iterator[Sides]:
    columns, lenient = options.columns, options.lenient
    suffix, has_separator = suffix_inside(file), "|||" in first or "\t" in first
    if _is_object(first) or (suffix in (".json", ".jsonl", ".ndjson") and not has_separator):
        return _json_lines(lines, file, Keys(columns), lenient)
    if "|||" not in first and (
        suffix == ".csv" or (columns and not has_separator and suffix != ".tsv")
    ):
        return _chosen(_csv_rows(lines, file, lenient), file, options, is_csv=True)
    separator = "\t" if "|||" not in first and (has_separator or suffix == ".tsv") else "|||"
    rows = ((number, _cells(line, separator)) for number, line in lines)
    if columns:
        return _chosen(rows, file, options, is_csv=False)
    return _two_columns(rows, file, separator, lenient)


def _cells(line: str, separator: str) -> list[str]:
    cells = line.split(separator)
    # Tokenised text may start and end with a quote, but only a spreadsheet doubles those inside.
    if '""' in line and separator == "\t":
        return [unquoted(cell) if '""' in cell[1:-1] else cell for cell in cells]
    return cells


def _two_columns(rows: TableRows, file: File, separator: str, lenient: bool) -> Iterator[Sides]:
    is_first = True
    for number, cells in rows:
        if len(cells) != 2:
            while separator == "\t" and len(cells) > 2 and not cells[-1].strip(" "):
                cells.pop()  # Spreadsheets write empty columns at the end.
            if len(cells) != 2:
                if len(cells) > 2 or "".join(cells).strip(" \t"):
                    problem = _separator_problem(separator, len(cells) - 1)
                    if is_first and len(cells) > 2:
                        problem = f"{problem.partition(';')[0]}; {choice_needed(None, cells)}"
                    pass_over(input_error(file, number, problem), lenient)
                yield _EMPTY
                continue
        if is_first and is_heading(cells):
            advice = "to leave it out, name the columns with --columns " + ",".join(
                map(str.strip, cells)
            )
            logger.warning("%s:%d looks like a heading, but is aligned; %s", file, number, advice)
        is_first = False
        yield cells[0].strip(" \t"), cells[1].strip(" \t")


def _separator_problem(separator: str, count: int) -> str:
    name = "tab" if separator == "\t" else "'|||'"
    problem = f"expected one {name} between source and target, found {count or 'none'}"
    return f"{problem}; or give the sides as two files, or for CSV name its --columns"


def _chosen(rows: TableRows, file: File, options: ReadOptions, is_csv: bool) -> Iterator[Sides]:
    (places, width, rows), is_even = _find_columns(rows, file, options.columns), True
    for number, cells in rows:
        if not any(map(str.strip, cells)):
            yield _EMPTY
            continue
        problem = f"expected {width} columns, as in the first row, found {len(cells)}"
        if len(cells) <= max(places) or (is_csv and any(map(str.strip, cells[width:]))):
            pass_over(input_error(file, number, problem), options.lenient)
            yield _EMPTY
        else:
            # A last column may be optional, but a stray separator moves all later cells.
            if is_even and not (is_even := len(cells) == width):
                logger.warning(
                    "%s:%d: %s; check that its cells have not moved", file, number, problem
                )
            source, target = (re.sub(r"\r\n|[\r\n]", " ", cells[n]).strip(" \t") for n in places)
            yield source, target


def _find_columns(
    rows: TableRows, file: File, columns: list[str] | None
) -> tuple[list[int], int, TableRows]:
    """Return the places of the sides, the number of columns, and the rows under any heading."""
    is_named, head = bool(columns) and not all(map(str.isdecimal, columns or ())), []
    for number, cells in rows:
        head.append((number, cells))
        if not any(map(str.strip, cells)):
            continue
        filled = max(n for n, cell in enumerate(cells, 1) if cell.strip())
        places = places_of(columns or ["1", "2"], cells) if columns or filled <= 2 else None
        if places and is_named:
            return places, len(cells), rows
        if places and is_heading([cells[n] for n in places]):
            logger.warning("%s:%d is read as a heading, and gets no links", file, number)
            return places, len(cells), rows
        if places:
            return places, len(cells), chain(head, rows)
        if not is_named or len(head) > _ROWS_BEFORE_HEADING:
            break
    number, cells = max(head, key=lambda row: len(row[1]), default=(1, []))
    raise input_error(file, number, choice_needed(columns, cells))


def _csv_rows(lines: Lines, file: File, lenient: bool) -> TableRows:
    # A co-process can neither look ahead nor wait for a quote to close.
    head = list(islice(lines, 1 if lenient else 50))
    if declared := re.fullmatch(r'"?sep=(.)"?', head[0][1]):
        delimiter, head = declared[1], head[1:]
    else:
        delimiter = max(",;\t", key=lambda one: _evenness([line for _, line in head], one))
    lines = chain(head, lines)
    for number, line in lines:
        text = (one + "\n" for one in chain([line], () if lenient else (rest for _, rest in lines)))
        try:
            yield number, next(csv.reader(text, delimiter=delimiter, strict=True))
        except csv.Error as error:
            problem = f"not CSV: {error}; check this row's quotes and its length"
            pass_over(input_error(file, number, problem), lenient)
            yield number, []


def _evenness(lines: list[str], delimiter: str) -> tuple[int, bool]:
    """Count the rows that have the commonest number of cells. A comma is also common in text."""
    unquoted_text = QUOTED_FIELD.sub("", "\n".join(lines))
    counts = [line.count(delimiter) for line in unquoted_text.split("\n") if delimiter in line]
    return max(map(counts.count, counts), default=0), bool(counts) and delimiter != ","


def _is_object(line: str) -> bool:
    try:
        return line.lstrip().startswith("{") and isinstance(json.loads(line), dict)
    except (ValueError, RecursionError):
        return False


def _json_lines(lines: Lines, file: File, keys: Keys, lenient: bool) -> Iterator[Sides]:
    for number, line in lines:
        if not line.strip():
            yield from [_EMPTY] * lenient
            continue
        try:
            yield _sentences(json.loads(line), keys)
        except (ValueError, RecursionError) as error:
            problem = (
                f"not JSON, with one object to a line: {error.msg}"
                if isinstance(error, json.JSONDecodeError)
                else error
            )
            pass_over(input_error(file, number, str(problem)), lenient)
            yield _EMPTY


def _sentences(record: Any, keys: Keys) -> Sides:
    if not isinstance(record, dict):
        raise ValueError("expected an object with a key for each side")
    sides = keys.sides(record)
    for side in sides:
        if not all(isinstance(one, str) for one in (side if isinstance(side, list) else [side])):
            raise ValueError(f"expected a string or a list of strings, got {side!r:.60}")
    source, target = (re.sub("[\r\n]", " ", one) if isinstance(one, str) else one for one in sides)
    return source, target


def _parquet(blocks: Iterator[bytes], file: File, columns: list[str] | None) -> Iterator[Sides]:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise SynalignError(
            "Parquet needs the pyarrow package: pip install 'synalign[parquet]', "
            "or in a clone, pip install '.[parquet]'"
        ) from None
    # The index is at the end, so a pipe or an archive has to be read whole.
    is_plain = (
        file != "-" and Path(file).is_file() and Path(file).suffix.lower() == suffix_inside(file)
    )
    keys, number = Keys(columns), 0
    try:
        with open(file, "rb") if is_plain else io.BytesIO(b"".join(blocks)) as stream:
            for batch in parquet.ParquetFile(stream).iter_batches(4096):
                for record in batch.to_pylist():
                    number += 1
                    yield _sentences(record, keys)
    except (ArrowException, OSError):
        raise input_error(file, None, "the Parquet file is truncated or damaged") from None
    except ValueError as error:
        raise input_error(file, None, f"row {number}: {error}") from None


__getattr__ = old_names(__name__)
