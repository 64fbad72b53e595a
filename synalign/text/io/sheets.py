"""The sides in rows of cells, under a heading or not."""

import ast
import json
import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple

from synalign.errors import input_error
from synalign.text.io.cells import BARS, CSV, TAB, TableRows
from synalign.text.io.columns import choice_needed, choose_sides, places_of
from synalign.text.io.contents import SAMPLE_ROWS, without_missing
from synalign.text.io.headings import ROWS_BEFORE_HEADING, find_heading, is_heading, may_be_heading
from synalign.text.io.keys import EMPTY, Sides, sides_of_records
from synalign.text.io.lines import File, pass_over
from synalign.text.io.options import ReadOptions

logger = logging.getLogger(__name__)

_STRING = r"""(?:'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+")"""
# NumPy prints an array without commas.
_LIST = re.compile(rf"\[\s*(?:{_STRING},?\s*)*+\]")
_BREAK = re.compile(r"\r\n|[\r\n]")


class Sheet(NamedTuple):
    """The rows under any heading, of which `sample` has the first that are not blank.

    `line` is that of the heading, or else of the first row that has several cells.
    """

    names: list[str] | None
    line: int
    width: int
    sample: list[list[str]]
    rows: TableRows

    @classmethod
    def of(
        cls, rows: TableRows, columns: list[str] | None = None, lenient: bool = False
    ) -> "Sheet":
        """Find the heading, by the names in `columns` if there are any."""
        head = list(islice(rows, 1 if lenient else SAMPLE_ROWS))
        while head and not any(any(map(str.strip, row)) for _, row in head[-SAMPLE_ROWS:]):
            if lenient or not (more := list(islice(rows, SAMPLE_ROWS))):
                break
            head += more
        cells, place = [row for _, row in head], None
        if columns and not all(map(str.isdecimal, columns)):
            first = enumerate(cells[: ROWS_BEFORE_HEADING + 1])
            place = next((n for n, row in first if places_of(columns, row)), None)
        place = find_heading(cells) if place is None else place
        if place is None:
            wide = (one for one in head if len(one[1]) > 1 and any(map(str.strip, one[1])))
            (line, top), names = next(wide, (1, ["", ""])), None
        else:
            (line, top), head = head[place], head[place + 1 :]
            names = [name.strip() for name in top]
        sample = [row for _, row in head if any(map(str.strip, row))]
        return cls(names, line, len(top), sample, chain(head, rows))

    def column(self, place: int) -> list[str]:
        """Return a column of the sample."""
        return [row[place] if place < len(row) else "" for row in self.sample]

    def sides(self, file: File, columns: list[str] | None, among: Sequence[int]) -> list[int]:
        """Return the places of the sides. Raises ValueError with the problem."""
        shown = self.names or next((row for row in self.sample if len(row) == self.width), [])
        if columns:
            if places := places_of(columns, self.names or [""] * self.width):
                return places
            raise ValueError(choice_needed(columns, shown))
        values = [self.column(n) if n in among else [""] for n in range(self.width)]
        names = self.names and [one if n in among else "" for n, one in enumerate(self.names)]
        places, warning = choose_sides(values, names)
        if warning:
            logger.warning("%s: %s", file, warning)
        return places


def sides_of_rows(kind: str, rows: TableRows, file: File, options: ReadOptions) -> Iterator[Sides]:
    """Yield the sides of each row under the heading."""
    columns, lenient = options.columns, options.lenient
    head = []
    for item in rows:
        head.append(item)
        if any(map(str.strip, item[1])):
            break
    rows, (number, first) = chain(head, rows), head[-1] if head else (1, [])
    # Such lines have no heading, and a co-process owes an answer to each.
    is_two = len(first) == 2 or (lenient and not any(map(str.strip, first[2:])))
    if is_two and not columns and (kind == BARS or (kind == TAB and lenient)):
        if is_heading(first):
            advice = "to leave it out, name the columns with --columns " + ",".join(
                map(str.strip, first)
            )
            logger.warning("%s:%d looks like a heading, but is aligned; %s", file, number, advice)
        return _two_columns(rows, file, kind, lenient)
    sheet = Sheet.of(rows, columns, lenient)
    if sheet.names and not (
        columns and places_of(columns, sheet.names) and not all(map(str.isdecimal, columns))
    ):
        logger.warning("%s:%d is read as a heading, and gets no links", file, sheet.line)
    if nested := [n for n in range(sheet.width) if _holds_literals(sheet.column(n))]:
        return sides_of_records(_records(sheet, nested, file), file, options)
    try:
        places = sheet.sides(file, columns, range(sheet.width))
    except ValueError as error:
        is_bare = kind != CSV and not (columns or sheet.names)
        start = f"{_separator_problem(kind, sheet.width - 1)}; " if is_bare else ""
        raise input_error(file, sheet.line, f"{start}{error}") from None
    if not sheet.names:
        both = list(zip(*map(sheet.column, places), strict=True))
        if both and may_be_heading(both[0], both[1:]):
            logger.warning(
                "%s:%d may be a heading, but is aligned; if it is one, name the columns with "
                "--columns %s,%s", file, sheet.line, *map(str.strip, both[0]),
            )  # fmt: skip
        if kind != CSV and not columns and not any(map(str.strip, first[2:])) and places == [0, 1]:
            return _two_columns(sheet.rows, file, kind, lenient)
    return _chosen(sheet, places, file, options, kind)


def _two_columns(rows: TableRows, file: File, kind: str, lenient: bool) -> Iterator[Sides]:
    for number, cells in rows:
        if len(cells) != 2:
            while kind == TAB and len(cells) > 2 and not cells[-1].strip(" "):
                cells.pop()  # Spreadsheets write empty columns at the end.
            if len(cells) != 2:
                if len(cells) > 2 or "".join(cells).strip(" \t"):
                    advice = "or give the sides as two files, or for CSV name its --columns"
                    if kind == TAB and "".join(cells).count('"') % 2:
                        advice = "if a quoted cell has several lines, check its quotes"
                    problem = f"{_separator_problem(kind, len(cells) - 1)}; {advice}"
                    pass_over(input_error(file, number, problem), lenient)
                yield EMPTY
                continue
        if kind == BARS:
            yield cells[0].strip(" \t"), cells[1].strip(" \t")
        else:
            yield without_missing(one_line(cells[0]), one_line(cells[1]))


def one_line(cell: str) -> str:
    """Return a cell's text, with spaces for its line ends."""
    return (_BREAK.sub(" ", cell) if "\n" in cell or "\r" in cell else cell).strip(" \t")


def _separator_problem(kind: str, count: int) -> str:
    name = "tab" if kind == TAB else "'|||'"
    return f"expected one {name} between source and target, found {count or 'none'}"


def _chosen(
    sheet: Sheet, places: list[int], file: File, options: ReadOptions, kind: str
) -> Iterator[Sides]:
    width, is_even = sheet.width, True
    # Some spreadsheets leave out the empty cells at the end of a row.
    fewest = min(places) + 1 if kind == CSV or sheet.names else max(places) + 1
    for number, cells in sheet.rows:
        if not any(map(str.strip, cells)):
            yield EMPTY
            continue
        if len(cells) != width:
            problem = f"expected {width} columns, as in the first row, found {len(cells)}"
            has_more = any(map(str.strip, cells[width:]))
            if len(cells) < fewest or (has_more and (kind == CSV or not options.columns)):
                pass_over(input_error(file, number, problem), options.lenient)
                yield EMPTY
                continue
            # A last column may be optional, but a stray separator moves all later cells.
            if is_even:
                is_even = False
                logger.warning(
                    "%s:%d: %s; check that its cells have not moved", file, number, problem
                )
            cells += [""] * (width - len(cells))
        yield without_missing(one_line(cells[places[0]]), one_line(cells[places[1]]))


def _holds_literals(column: list[str]) -> bool:
    """Tell the cells in which pandas has written a dict or a list of tokens."""
    filled = [cell for cell in column if cell.strip()]
    return all(_literal(cell) is not None for cell in filled) and any(map(_literal, filled))


def _literal(cell: str) -> Any:
    cell = cell.strip()
    is_list = _LIST.fullmatch(cell)
    if not (is_list or re.fullmatch(rf"\{{\s*{_STRING}\s*:.*\}}", cell, re.DOTALL)):
        return None
    with suppress(ValueError, RecursionError):
        return json.loads(cell)
    with suppress(ValueError, SyntaxError, TypeError, RecursionError), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of escapes that Python does not know.
        return ast.literal_eval(f"[{','.join(re.findall(_STRING, cell))}]" if is_list else cell)
    return None


def _records(sheet: Sheet, nested: list[int], file: File) -> Iterator[tuple[int, dict[str, Any]]]:
    names = sheet.names or [str(n + 1) for n in range(sheet.width)]
    for number, cells in sheet.rows:
        if any(map(str.strip, cells[sheet.width :])):
            raise input_error(file, number, f"expected {sheet.width} columns, found {len(cells)}")
        values = [
            _literal(cell) if n in nested and cell.strip() else cell for n, cell in enumerate(cells)
        ]
        if None in values:
            raise input_error(file, number, "expected a dict or a list, as in the rows above")
        yield number, dict(zip(names, values, strict=False))
