"""Links in a column of a table, beside the sentences whose tokens they count."""

import logging
from collections.abc import Iterator
from itertools import chain, islice

from synalign.errors import input_error
from synalign.text.bitext import unwrapped
from synalign.text.io.cells import read_cells
from synalign.text.io.contents import SAMPLE_ROWS
from synalign.text.io.headings import is_heading
from synalign.text.io.lines import File, Lines
from synalign.text.io.sheets import Sheet, one_line
from synalign.text.links.pharaoh import is_links, parse_record
from synalign.text.links.records import Record
from synalign.text.tokens import split_at_spaces

logger = logging.getLogger(__name__)

_USUAL_COLUMN = 2


def read_table(
    lines: Lines, file: File, base: int, columns: list[str] | None
) -> Iterator[Record] | None:
    """Return a record for each row under the heading, or None if no column holds links."""
    sheet = Sheet.of(read_cells(lines, file, may_be_csv=True)[1], columns)
    linked = [n for n in range(sheet.width) if _holds_links(sheet.column(n))]
    # The first pairs may have no links, and then the usual column is taken.
    is_blank = sheet.width > _USUAL_COLUMN and not any(map(str.strip, sheet.column(_USUAL_COLUMN)))
    if not (linked or is_blank or (sheet.width == 3 and sheet.sample)):
        return None
    place = linked[0] if linked and _USUAL_COLUMN not in linked else _USUAL_COLUMN
    if any(n > place for n in linked):
        logger.warning("%s: several columns hold links, and column %d is read", file, place + 1)
    if sheet.names:
        level = logging.INFO if is_heading(sheet.names) else logging.WARNING
        logger.log(level, "%s:%d is read as a heading", file, sheet.line)
    others = [n for n in range(sheet.width) if n != place and (n < place or n not in linked)]
    try:
        sides = sheet.sides(file, columns, others) if len(others) > 1 else None
    except ValueError as error:
        if columns:
            raise input_error(file, sheet.line, str(error)) from None
        sides = [0, 1] if place == _USUAL_COLUMN and not sheet.names else None
    return _with_tokens(_records(sheet, place, sides, file, base))


def _holds_links(column: list[str]) -> bool:
    filled = [cell for cell in column if cell.strip()]
    return bool(filled) and 2 * sum(map(is_links, filled)) >= len(filled)


def _records(
    sheet: Sheet, place: int, sides: list[int] | None, file: File, base: int
) -> Iterator[Record]:
    for number, cells in sheet.rows:
        is_cut = len(cells) == 1 and cells[0].strip() and number > sheet.line
        if (
            is_cut
            or any(map(str.strip, cells[sheet.width :]))
            or (len(cells) > sheet.width and not is_links(cells[place]))
        ):
            problem = f"expected {sheet.width} columns, as in the first row, found {len(cells)}"
            raise input_error(file, number, problem)
        cells += [""] * (sheet.width - len(cells))
        record = parse_record(cells[place], file, number, base)
        if sides:
            source, target = (unwrapped(one_line(cells[n])) for n in sides)
            record.texts = source, target
        yield record


def _with_tokens(records: Iterator[Record]) -> Iterator[Record]:
    """The sentences list their tokens, unless the links count more: then they are raw text."""

    def with_tokens(record: Record) -> Record:
        if record.texts:
            record.source, record.target = map(split_at_spaces, record.texts)
        return record

    head = list(map(with_tokens, islice(records, SAMPLE_ROWS)))
    if all(record.fits_own_tokens(either_order=True) for record in head):
        return chain(head, map(with_tokens, records))
    for record in head:
        record.source = record.target = None
    return chain(head, records)
