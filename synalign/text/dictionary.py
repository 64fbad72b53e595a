"""Bilingual dictionaries."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

from synalign.errors import input_error
from synalign.text.bitext import Pair
from synalign.text.io.cells import BARS, TAB, read_cells
from synalign.text.io.contents import SAMPLE_ROWS
from synalign.text.io.escapes import cell_text
from synalign.text.io.headings import find_heading
from synalign.text.io.lines import File, Lines, read_lines
from synalign.text.io.names import read_name
from synalign.text.io.sheets import one_line
from synalign.text.tokens import Tokenizer, split_at_spaces

logger = logging.getLogger(__name__)

# That of `synalign extract lexicon`, whose words are escaped.
HEADING = "source\ttarget\tcount\tp(target|source)\tp(source|target)"
# The kinds of row in eflomal's priors. Only the first holds words.
_LEXICAL, _OTHER_PRIORS = "LEX", ("HMMF", "HMMR", "FERF", "FERR")


def read_dictionary(
    file: File, encoding: str | None, split: Tokenizer
) -> Iterator[tuple[Pair, float]]:
    """Yield each entry with its weight.

    The columns are source, target and an optional weight, as CSV, or with tabs or `|||` between
    them, or spaces if each side is one word. Further columns, blank lines and a heading are
    skipped. The priors of eflomal are read too.
    """
    rows = _rows(file, encoding)
    head = list(islice(rows, SAMPLE_ROWS))
    # Words alone may be names of languages, but a table has cells.
    heading = find_heading([cells[:2] if has_cells else [] for _, cells, has_cells in head])
    is_target_first = False
    if heading is not None:
        (number, names, _), head = head[heading], head[heading + 1 :]
        logger.info("%s:%d is read as a heading", file, number)
        is_target_first = [read_name(name).side for name in names[:2]] == [1, 0]
    for number, columns, has_cells in chain(head, rows):
        if not any(map(str.strip, columns)):
            continue
        if has_cells and columns[0] in _OTHER_PRIORS and _weight(columns[-1]) is not None:
            continue
        if len(columns) == 4 and columns[0] == _LEXICAL and _weight(columns[3]) is not None:
            del columns[0]
        weight = _weight(columns[2]) if len(columns) > 2 and columns[2].strip() else 1.0
        if weight is None and number == 1 and has_cells and _is_heading(columns[2]):
            logger.info("%s:1: read as a heading, since its weight is a word", file)
            continue
        if weight is None and (has_cells or re.search(r"\d", columns[2])):
            problem = (
                f"the weight {columns[2].strip()[:40]!r} is not a number from 0 up, such as 0.5"
            )
            raise input_error(file, number, problem)
        if weight is None or len(columns) < 2 or not all(map(str.strip, columns[:2])):
            problem = "expected source, target and an optional weight, with tabs between them"
            raise input_error(file, number, problem)
        source, target = map(one_line, columns[1::-1] if is_target_first else columns[:2])
        yield Pair.of(source.strip(), target.strip(), split), weight


def facing(
    entries: Iterable[tuple[Pair, float]], words: Sequence[Iterable[str]], file: File
) -> list[tuple[Pair, float]]:
    """Return the entries, with their sides exchanged if they then fit the `words` of a text."""
    entries, known = list(entries), [set(map(str.casefold, side)) for side in words]

    def fits(sides: Sequence[list[str]]) -> bool:
        return all(
            any(word.casefold() in own for word in side)
            for side, own in zip(sides, known, strict=True)
        )

    # Names, numbers and punctuation fit both ways, and tell nothing.
    votes = Counter((fits(pair.sides), fits(pair.sides[::-1])) for pair, _ in entries)
    if (swapped := votes[False, True]) <= 2 * (straight := votes[True, False]):
        return entries
    logger.warning(
        "%s: the sides look swapped, so it is read with the target first: %d entries fit the text "
        "only that way, and %d only as they stand", file, swapped, straight,
    )  # fmt: skip
    return [
        (Pair(pair.target, pair.source, None, None, pair.target_line, pair.source_line), weight)
        for pair, weight in entries
    ]


def _rows(file: File, encoding: str | None) -> Iterator[tuple[int, list[str], bool]]:
    """Yield each row's line and its columns, and whether more than spaces part those."""
    lines: Lines = enumerate(read_lines(file, encoding), 1)
    lines = chain([first := next(lines)], lines)
    if first[1] == HEADING:
        yield from ((n, list(map(cell_text, line.split(TAB))), True) for n, line in lines)
        return
    for number, cells in read_cells(lines, file)[1]:
        # Lines that were gathered from several files may each have their own separator.
        if len(cells) == 1:
            cells = cells[0].split(TAB if TAB in cells[0] else BARS)
        # A line may be indented, but its weight is no target.
        while len(cells) > 2 and not cells[0].strip() and _weight(cells[2]) is None:
            del cells[0]
        has_cells = len(cells) > 1
        yield number, cells if has_cells else split_at_spaces("".join(cells)), has_cells


def _is_heading(weight: str) -> bool:
    """Tell a column's name from a spoilt or missing number."""
    return not re.search(r"[\d#]|^(nan|inf|infinity|n/?a)$", weight.strip(), re.IGNORECASE)


def _weight(text: str) -> float | None:
    try:
        weight = float(text)
    except ValueError:
        return None
    return weight if 0 <= weight < math.inf else None
