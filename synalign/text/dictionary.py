"""Bilingual dictionaries."""

import logging
import math
import re
from collections.abc import Iterator

from synalign.errors import input_error
from synalign.text.bitext import Pair
from synalign.text.io.escapes import cell_text
from synalign.text.io.lines import File, read_lines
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

    The columns are source, target and an optional weight. Tabs or `|||` part them, or spaces if
    each side is one word. Further columns, blank lines and a heading over the weights are skipped.
    The priors of eflomal are read too.
    """
    is_escaped = False
    for number, line in enumerate(read_lines(file, encoding), 1):
        if not (line := line.strip(" \t")):
            continue
        separator = next((mark for mark in ("\t", "|||") if mark in line), None)
        columns = line.split(separator) if separator else split_at_spaces(line)
        if separator == "\t" and columns[0] in _OTHER_PRIORS and _weight(columns[-1]) is not None:
            continue
        if len(columns) == 4 and columns[0] == _LEXICAL and _weight(columns[3]) is not None:
            del columns[0]
        weight = _weight(columns[2]) if len(columns) > 2 and columns[2].strip() else 1.0
        if weight is None and number == 1 and separator and _is_heading(columns[2]):
            logger.info("%s:1: read as a heading, since its weight is a word", file)
            is_escaped = line == HEADING
            continue
        if weight is None and (separator or re.search(r"\d", columns[2])):
            problem = (
                f"the weight {columns[2].strip()[:40]!r} is not a number from 0 up, such as 0.5"
            )
            raise input_error(file, number, problem)
        if weight is None or len(columns) < 2 or not all(map(str.strip, columns[:2])):
            problem = "expected source, target and an optional weight, with tabs between them"
            raise input_error(file, number, problem)
        if is_escaped:
            columns = list(map(cell_text, columns))
        yield Pair.of(columns[0].strip(), columns[1].strip(), split), weight


def _is_heading(weight: str) -> bool:
    """Tell a column's name from a spoilt or missing number."""
    return not re.search(r"[\d#]|^(nan|inf|infinity|n/?a)$", weight.strip(), re.IGNORECASE)


def _weight(text: str) -> float | None:
    try:
        weight = float(text)
    except ValueError:
        return None
    return weight if 0 <= weight < math.inf else None
