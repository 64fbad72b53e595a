"""CoNLL-U and its kin. The `conllu` package builds a dict for every word, and is much slower."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, zip_longest
from operator import itemgetter

from synalign.errors import input_error
from synalign.text.io.lines import File
from synalign.text.tokens import split_at_spaces
from synalign.text.trees.dependencies import Dependencies, top_down
from synalign.text.trees.layouts import Layout, declared_layout, layout_of
from synalign.text.trees.tree import UNLABELLED, Tree

_OTHER_COLUMNS = (
    "if the columns are not those of CoNLL-U, CoNLL-2009 or CoreNLP, name them in a first line "
    "such as '# global.columns = ID FORM UPOS HEAD DEPREL'"
)
# Nearly all sentences have only words, and only these numbers, which saves looking at each row.
_COUNTING = list(map(str, range(1, 1000)))
_HEADS = {str(number): number - 1 for number in range(1000)}
# The cells of each row, by its line.
_Rows = dict[int, list[str]]


def read_conllu(lines: Iterable[str], file: File) -> Iterator[tuple[int, Dependencies | Tree]]:
    """Yield each sentence with its first line.

    A failed parse is a `Tree` without nodes: a sentence with only comments, or without heads.
    """
    block: list[str] = []
    declared, is_first = None, True
    for number, line in enumerate(chain(lines, [""]), 1):
        if is_first and (layout := declared_layout(line)):
            declared, line = layout, "#"
        if line.strip(" \t"):
            block.append(line)
        elif block:
            # Comments that stand alone are a file header, unless they describe a sentence.
            if any(
                not row.startswith("#") or re.match(r"#\s*(sent_id|text)\b", row) for row in block
            ):
                yield number - len(block), _parse(block, file, number - len(block), declared)
                is_first = False
            block = []


def _parse(
    block: list[str], file: File, first_line: int, declared: Layout | None
) -> Dependencies | Tree:
    rows = _rows(block, first_line)
    first = next((row for row in rows.values() if row[0].strip() == "1"), [])
    layout = declared or layout_of(first)
    rows, contractions = _words(rows, layout, file)
    if not rows:
        return Tree([], [], [])
    columns, lines = list(zip_longest(*rows.values(), fillvalue="_")), list(rows)
    words = list(columns[layout.form])
    if (heads := _heads(columns, layout, file, lines)) is None:
        return Tree(words, [], [])
    if any(not span or span.stop > len(words) for span, _ in contractions):
        raise input_error(file, first_line, "a multiword range runs outside the sentence")
    tags = _filled(columns, layout.tags, UNLABELLED)
    fine, relations = _filled(columns, layout.fine_tags, ""), _filled(columns, layout.relations, "")
    return Dependencies(words, tags, heads, contractions, fine, relations)


def _rows(block: list[str], first_line: int) -> _Rows:
    rows = {
        number: line.rstrip(" \t").split("\t") if "\t" in line else split_at_spaces(line)
        for number, line in enumerate(block, first_line)
        if line[0] != "#"
    }
    if len(widths := set(map(len, rows.values()))) > 1:
        for row in rows.values():
            if row[1:3] == ["", ""]:  # The word is a tab.
                del row[1 : 1 + len(row) - min(widths)]
    return rows


def _words(rows: _Rows, layout: Layout, file: File) -> tuple[_Rows, list[tuple[range, str]]]:
    """Part the rows of words from the multiword tokens, and leave out empty nodes."""
    words, contractions = _Rows(), []
    last_needed = max(layout.head, layout.number, layout.form)
    if min(map(len, rows.values()), default=0) > last_needed and (
        list(map(itemgetter(layout.number), rows.values())) == _COUNTING[: len(rows)]
    ):
        return rows, []
    for line, row in rows.items():
        if len(row) <= last_needed:
            found = "\t".join(row)[:40]
            problem = f"expected a bracketed tree, or the 10 columns of CoNLL-U; found {found!r}"
            raise input_error(file, line, problem + f"; {_OTHER_COLUMNS}" * (len(row) > 2))
        if (number := row[layout.number].strip()) == str(len(words) + 1):
            words[line] = row
        elif span := re.fullmatch(rf"{len(words) + 1}-(\d{{1,9}})", number):
            contractions.append((range(len(words), int(span[1])), row[layout.form]))
        elif not re.fullmatch(r"\d+\.\d+", number):
            problem = f"expected word {len(words) + 1}, found {number[:40]!r}"
            raise input_error(file, line, f"{problem}; a blank line must end each sentence")
    return words, contractions


def _heads(
    columns: Sequence[Sequence[str]], layout: Layout, file: File, lines: list[int]
) -> list[int] | None:
    """Return the zero-based heads, or None if the parser gave up."""
    try:
        heads = list(map(_HEADS.__getitem__, columns[layout.head]))
    except KeyError:
        cells = list(map(str.strip, columns[layout.head]))
        for line, cell in zip(lines, cells, strict=True):
            if len(cell) > 9 or not (cell.isdecimal() or cell == "_"):
                advice = f"; {_OTHER_COLUMNS}" * (line == lines[0])
                problem = f"the head {cell[:40]!r} is not a word number{advice}"
                raise input_error(file, line, problem) from None
        if "_" in cells:
            _refuse_heads_elsewhere(columns, file, lines[0])
            return None
        heads = [int(cell) - 1 for cell in cells]
    if max(heads) >= len(heads):
        problem = f"the head {max(heads) + 1} is outside a sentence of {len(heads)} words"
        raise input_error(file, lines[heads.index(max(heads))], problem)
    if len(reached := top_down(heads)) < len(heads):
        word = min(set(range(len(heads))).difference(reached))
        for _ in heads:
            word = heads[word]
        raise input_error(file, lines[word], f"the heads form a cycle through word {word + 1}")
    return heads


def _refuse_heads_elsewhere(columns: Sequence[Sequence[str]], file: File, line: int) -> None:
    for place, column in enumerate(columns[2:] if len(columns[0]) > 1 else (), 3):
        if column.count("0") == 1 and all(map(str.isdecimal, column)) and column != columns[1]:
            problem = f"the heads seem to be in column {place}; {_OTHER_COLUMNS}"
            raise input_error(file, line, problem)


def _filled(columns: Sequence[Sequence[str]], places: Sequence[int], default: str) -> list[str]:
    """Give each word its cell in the first of these columns that it has filled."""
    if not places or places[0] >= len(columns):
        return [default] * len(columns[0])
    if "_" not in (column := columns[places[0]]):
        return list(column)
    others = _filled(columns, places[1:], default)
    return [other if own == "_" else own for own, other in zip(column, others, strict=True)]
