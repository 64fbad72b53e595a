"""Cutting lines into cells, at `|||` or as spreadsheets and pandas write CSV and TSV."""

import csv
import logging
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice

from synalign.errors import input_error
from synalign.text.io.archives import suffix_inside
from synalign.text.io.escapes import QUOTED_FIELD, unquoted
from synalign.text.io.lines import File, Lines, pass_over

logger = logging.getLogger(__name__)

# Each with its first line.
TableRows = Iterator[tuple[int, list[str]]]
BARS, TAB, CSV = "|||", "\t", "CSV"

_SAMPLE_LINES = 1000
_MOST_LINES_IN_CELL = 100
_RAW_CELL = re.compile(rf"\t({QUOTED_FIELD.pattern}|[^\t]*)")
_ENTITY = re.compile(r"&#?\w+;")


def read_cells(
    lines: Lines, file: File, lenient: bool = False, may_be_csv: bool = False
) -> tuple[str, TableRows]:
    """Return the format and the rows. CSV needs its suffix, unless the file `may_be_csv`."""
    # A co-process can neither look ahead nor wait for a quote to close.
    head = list(islice(lines, 1 if lenient else _SAMPLE_LINES))
    sample, lines = [line for _, line in head if line.strip(" \t")], chain(head, lines)
    kind = _format_of(sample, suffix_inside(file), may_be_csv)
    if kind == BARS:
        return kind, ((number, line.split(BARS)) for number, line in lines)
    if kind == TAB:
        return kind, _unquoted(_tsv_rows(lines, _width(sample), lenient), file, lenient)
    if declared := re.fullmatch(r'"?sep=(.)"?', head[0][1] if head else ""):
        return kind, _csv_rows(islice(lines, 1, None), file, declared[1], False, lenient)
    return kind, _csv_rows(lines, file, *_dialect(sample), lenient)


def _format_of(sample: list[str], suffix: str, may_be_csv: bool) -> str:
    if sample and BARS in sample[0]:
        return BARS
    if suffix == ".csv":
        return CSV
    if suffix == ".tsv" or (sample and TAB in sample[0]):
        return TAB
    # The first line may be a title, or the start of a quoted cell.
    for kind in (BARS, TAB):
        if 3 * sum(kind in line for line in sample) > len(sample):
            return kind
    return CSV if may_be_csv else BARS


def _reader(lines: Iterable[str], delimiter: str, is_padded: bool = False) -> Iterator[list[str]]:
    text = (line + "\n" for line in lines)
    return csv.reader(text, delimiter=delimiter, skipinitialspace=is_padded, strict=True)


def _widths(sample: list[str], delimiter: str, is_padded: bool = False) -> tuple[int, float]:
    """Return the commonest number of cells from two, and the share of the rows that have it."""
    widths, lines = list[int](), iter(sample)
    for line in lines:
        try:
            widths.append(len(next(_reader(chain([line], lines), delimiter, is_padded))))
        except csv.Error:
            widths.append(0)
    common = Counter(width for width in widths if width > 1).most_common(1)
    return (common[0][0], common[0][1] / len(widths)) if common else (2, 0.0)


def _dialect(sample: list[str]) -> tuple[str, bool]:
    """Return the delimiter that gives the most rows one width, and whether a space follows it."""
    sample = [_ENTITY.sub("&", line) for line in sample]
    bare = QUOTED_FIELD.sub('""', "\n".join(sample))

    def evenness(dialect: tuple[str, bool]) -> tuple[float, bool, bool, bool]:
        delimiter, is_padded = dialect
        share = _widths(sample, *dialect)[1]
        # Punctuation has a space after it, and the comma is the commonest.
        is_tight = bare.count(delimiter) > bare.count(delimiter + " ")
        return share, is_tight, share > 0 and delimiter != ",", is_padded and not is_tight

    return max(((one, is_padded) for one in ",\t;|" for is_padded in (False, True)), key=evenness)


def _csv_rows(
    lines: Lines, file: File, delimiter: str, is_padded: bool, lenient: bool
) -> TableRows:
    for number, line in lines:
        text = chain([line], () if lenient else (rest for _, rest in lines))
        try:
            yield number, next(_reader(text, delimiter, is_padded))
        except csv.Error as error:
            problem = f"not CSV: {error}; check this row's quotes and its length"
            pass_over(input_error(file, number, problem), lenient)
            yield number, []


def _width(sample: list[str]) -> int:
    plain = Counter(line.count(TAB) + 1 for line in sample if TAB in line and '"' not in line)
    return plain.most_common(1)[0][0] if plain else _widths(sample, TAB)[0]


def _tsv_rows(lines: Lines, width: int, lenient: bool) -> TableRows:
    """Yield cells with their quotes. A tab or a line end is quoted only if the table needs that.

    Plain text has quotes too, and two of its lines must never become one row.
    """
    ahead = deque[tuple[int, str]]()

    def further(taken: list[str]) -> Iterator[str]:
        for n in range(0 if lenient else _MOST_LINES_IN_CELL):
            ahead.extend(islice(lines, n == len(ahead)))
            if n < len(ahead):
                taken.append(ahead[n][1])
                yield taken[-1]

    while item := (ahead.popleft() if ahead else next(lines, None)):
        number, line = item
        cells = line.split(TAB)
        if '"' in line and any(one[:1] == '"' and not QUOTED_FIELD.fullmatch(one) for one in cells):
            taken = [line]
            with suppress(csv.Error):
                row = next(_reader(chain([line], further(taken)), TAB))
                if len(row) == width and any(one.count(TAB) + 1 != width for one in taken if one):
                    cells = _RAW_CELL.findall(TAB + "\n".join(taken))
                    for _ in taken[1:]:
                        ahead.popleft()
        yield number, cells


def _needs_quotes(text: str) -> bool:
    return re.search('["\t\r\n]', text) is not None


def _unquoted(rows: TableRows, file: File, lenient: bool) -> TableRows:
    """Take off the quotes that every writer needs, and any others that the file's writer adds."""
    head = list(islice(rows, 0 if lenient else _SAMPLE_LINES))
    habit = _quoting_habit([cell for _, cells in head for cell in cells]) if head else None
    is_said = habit == "" and len(head) > 2
    for number, cells in chain(head, rows):
        for place, cell in enumerate(cells):
            if cell[:1] != '"' or not QUOTED_FIELD.fullmatch(cell):
                continue
            text = unquoted(cell)
            if _needs_quotes(text) or (habit is not None and not text):
                cells[place] = text
            elif habit is not None and (not habit or any(mark in text for mark in habit)):
                cells[place] = text
                if not is_said:
                    is_said = True
                    logger.warning(
                        "%s:%d: the quotes round this cell and others are taken for a "
                        "spreadsheet's, and left out; if they are text, use a file for each side",
                        file, number,
                    )  # fmt: skip
        yield number, cells


def _quoting_habit(cells: list[str]) -> str | None:
    """Return the marks for which cells are quoted, "" if all text is, and None for plain text.

    Excel quotes each cell that has the list separator, which is a comma or a semicolon.
    """
    quoted = [unquoted(cell) for cell in cells if cell[:1] == '"' and QUOTED_FIELD.fullmatch(cell)]
    bare = "".join(cell for cell in cells if cell[:1] != '"' or not QUOTED_FIELD.fullmatch(cell))
    optional = [text for text in quoted if text and not _needs_quotes(text)]
    # A tokeniser leaves a space inside each quote.
    if '"' in bare or (optional and all(text[0] == text[-1] == " " for text in optional)):
        return None
    if quoted and not any(map(str.isalpha, re.sub(r"NA|\de[-+]?\d", "", bare))):
        return ""
    marks = "".join(mark for mark in ",;" if mark not in bare) or TAB
    return marks if all(any(mark in text for mark in marks) for text in optional) else None
