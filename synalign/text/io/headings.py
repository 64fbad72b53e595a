"""Finding the row that names a table's columns."""

from collections.abc import Sequence

from synalign.text.io.contents import Content, contents_of, is_data
from synalign.text.io.names import could_be_name, read_name

# A heading may stand under a title and some blank rows.
ROWS_BEFORE_HEADING = 10
Row = Sequence[str]


def is_heading(cells: Row) -> bool:
    """Tell whether cells name their columns. Two names for one thing are a translation.

    >>> is_heading(["Suomi", "fr-CA"]), is_heading(["English", "anglais"])
    (True, False)
    """
    filled = _filled(cells)
    if not all(map(could_be_name, filled)):
        return False
    known = {
        (name, "".join(filter(str.isdecimal, cell)))
        for cell in filled
        if (name := read_name(cell)).is_text or name.is_metadata
    }
    return len(known) > 1


def find_heading(rows: Sequence[Row]) -> int | None:
    """Return the place of the heading among a table's first rows, if it has one."""
    for place, cells in enumerate(rows[: ROWS_BEFORE_HEADING + 1]):
        above = [len(_filled(row)) for row in rows[:place]]
        # A title is narrower than its table, or set off by a blank row.
        is_first = max(above, default=0) < len(_filled(cells))
        is_set_off = above[-1:] == [0] and all(map(_is_note, rows[:place]))
        if (is_first or is_set_off) and _heads(cells, rows[place + 1 :]):
            is_titled = is_first and len(_filled(cells)) > 2 and max(above, default=0) > 1
            return None if is_titled and not is_heading(cells) else place
    return None


def may_be_heading(cells: Row, below: Sequence[Row]) -> bool:
    """Tell whether the two sides of a first row look like names that are not both known."""
    if not all(could_be_name(cell) and len(cell.split()) < 3 for cell in cells):
        return False
    names = [read_name(cell) for cell in cells]
    if sum(name.is_text and len(cell) > 3 for name, cell in zip(names, cells, strict=True)) == 1:
        return True
    sizes = [max(len(cell.split()) for cell in row) for row in below if _filled(row)]
    is_unknown = not any(name.is_text for name in names) and cells[0] != cells[1]
    return is_unknown and len(sizes) > 1 and 10 * sum(size > 2 for size in sizes) >= 9 * len(sizes)


def _heads(cells: Row, below: Sequence[Row]) -> bool:
    filled = _filled(cells)
    if len(filled) > 1 and filled == list(map(str, range(len(filled)))):
        return True  # As pandas numbers the columns that have no names.
    if len(filled) < 2 or not all(map(could_be_name, filled)):
        return False
    columns = [[row[n] for row in below if n < len(row)] for n in range(len(cells))]
    contents = contents_of(columns)
    # A column of language codes starts with one, too.
    names = [
        cell
        for cell, column, content in zip(cells, columns, contents, strict=True)
        if content != Content.LABELS or not (cell in column or _are_languages([cell, *column[:1]]))
    ]
    # No word stands in a column of numbers, and pandas leaves its index without a name.
    is_over_data = any(
        content == Content.DATA
        and (cell.strip() or n == 0)
        and not is_data(cell)
        and all(is_data(one) for one in column if one.strip())
        for n, (cell, column, content) in enumerate(zip(cells, columns, contents, strict=True))
    )
    return is_heading(names) or (is_over_data and len(cells) > 2)


def _are_languages(cells: Row) -> bool:
    return all(read_name(cell).language for cell in cells)


def _is_note(cells: Row) -> bool:
    """Tell a title, or a property such as a date, from a pair of sentences."""
    filled = _filled(cells)
    return len(filled) < 2 or is_data(filled[-1]) or filled[0].endswith(":")


def _filled(cells: Row) -> list[str]:
    return [text for cell in cells if (text := cell.strip())]
