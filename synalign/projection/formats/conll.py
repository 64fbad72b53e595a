"""Labels in CoNLL's columns: a token to a line, and a blank line after each sentence."""

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice
from typing import NamedTuple

from synalign.errors import input_error, name_lines
from synalign.projection.formats.schemes import Scheme, is_tag
from synalign.projection.formats.sides import Files, located
from synalign.projection.request import Request, Text
from synalign.projection.result import Part, Project, projected
from synalign.text.io.lines import File

logger = logging.getLogger(__name__)

DOCUMENT_START = "-DOCSTART-"
# The layout and the scheme are told from so many sentences.
_SAMPLE = 1000
_KEY = re.compile(r"#\s*[\w.-]+\s*=|#\s+[\w.-]+:")
_TEXT = re.compile(r"(#\s*text\s*[=:]\s*).*")


class Sentence(NamedTuple):
    """The cells of each token with their line, and the lines before them that hold no token."""

    rows: list[tuple[int, list[str]]]
    before: list[str]
    separator: str = "\t"


class Layout(NamedTuple):
    """The columns of tokens, of their tags and numbers, and those that label whole sentences."""

    token: int
    tag: int
    number: int | None
    of_sentence: set[int]

    @classmethod
    def of(cls, sample: list[Sentence], columns: list[str] | None = None) -> "Layout":
        """Tags are the last column that holds tags, and tokens the first but for numbers."""
        tables = [[cells for _, cells in one.rows] for one in sample if one.rows]
        rows = list(chain(*tables))
        width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 2
        rows = [row for row in rows if len(row) == width]
        counted = (row[0] == str(n) for table in tables for n, row in enumerate(table, 1))
        number = 0 if width > 1 and sum(counted) > 0.8 * len(rows) else None
        number = None if width == 2 and all(is_tag(row[1]) for row in rows) else number
        with_tags = [n for n in range(width) if 2 * sum(is_tag(row[n]) for row in rows) > len(rows)]
        token, tag = int(number is not None), max(with_tags, default=width - 1)
        token += token == tag < width - 1
        if columns:
            if not all(one.isdecimal() and 1 <= int(one) <= width for one in columns):
                raise ValueError(f"--columns takes two numbers from 1 to {width}: tokens and tags")
            token, tag = (int(one) - 1 for one in columns)
        of_sentence = {
            column
            for column in range(width)
            if len(rows) > len(tables)
            and all(len({tuple(row[column : column + 1]) for row in one}) == 1 for one in tables)
        }
        return cls(token, tag, number, of_sentence)


def read_sentences(lines: Iterable[str]) -> Iterator[Sentence]:
    """Yield the sentences. The last has no rows if the file ends with lines that hold no token."""
    before: list[str] = []
    for is_filled, group in groupby(enumerate(lines, 1), lambda item: bool(item[1].strip())):
        block = list(group) if is_filled else []
        rows: list[tuple[int, list[str]]] = []
        separator = "\t" if any("\t" in line.strip() for _, line in block) else " "
        for number, line in block:
            cells = re.split(" *\t *" if "\t" in line.strip() else " +", line.strip(" \t"))
            if not rows and (cells[0] == DOCUMENT_START or _is_comment(line, cells)):
                before.append(line)
            else:
                rows.append((number, cells))
        if rows:
            yield Sentence(rows, before, separator)
            before = []
        elif block:
            before.append("")
    if before:
        yield Sentence([], before)


def _is_comment(line: str, cells: list[str]) -> bool:
    """A hashtag is a token, and has a tag beside it."""
    is_token = any(map(is_tag, cells[1:])) or (len(cells) == 1 and len(line) > 1)
    return line.startswith("#") and (bool(_KEY.match(line)) or not is_token)


def read_tokens(lines: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
    """Yield the line and the tokens of each sentence of a file that needs no tags."""
    sentences = (one for one in read_sentences(lines) if one.rows)
    column = Layout.of(sample := list(islice(sentences, _SAMPLE))).token
    for rows, _, _ in chain(sample, sentences):
        yield rows[0][0], [cells[min(column, len(cells) - 1)] for _, cells in rows]


def project_conll(
    lines: Iterable[str], targets: Iterable[tuple[int, Text]], files: Files, project: Project
) -> Iterator[Part]:
    """Yield each target sentence in the source's columns. Those that it cannot have hold `_`."""
    sentences = read_sentences(lines)
    sample = list(islice(sentences, _SAMPLE))
    with located(files.source, None):
        layout, scheme = Layout.of(sample, files.columns), Scheme()
    _set_heading_apart(sample, layout)
    for sentence in sample:
        scheme.read(_cells(sentence, layout, files.source)[1])
    after: list[str] = []

    def numbered() -> Iterator[tuple[int, Sentence]]:
        for sentence in chain(sample, sentences):
            if sentence.rows:
                yield sentence.rows[0][0], sentence
            else:
                after.extend(sentence.before)

    def requests() -> Iterator[tuple[Request, Sentence]]:
        for line, sentence, target in files.paired(numbered(), targets):
            yield scheme.request(*_cells(sentence, layout, files.source), target, line), sentence

    empty = []
    for request, sentence, projection in projected(requests(), project):
        text, spans = request.target.text, request.target.tokens or []
        tokens, tags = [text[start:end] for start, end in spans], scheme.tags(projection, spans)
        if not tokens:
            tokens, tags = ["_"], ["O"]
            empty.append(request.line)
        before = [m[1] + text if (m := _TEXT.match(line)) else line for line in sentence.before]
        yield Part([*before, *_rows(sentence, layout, tokens, tags), ""], projection, request.line)
    yield Part(after)
    if empty:
        logger.warning(
            "%s: CoNLL has no empty sentence, so _ stands for the empty translation of %s",
            files.source, name_lines(empty),
        )  # fmt: skip


def _set_heading_apart(sample: list[Sentence], layout: Layout) -> None:
    """A spreadsheet names its columns in the first line."""
    if sample and sample[0].rows and not sample[0].before:
        rows, before, separator = sample[0]
        name = "".join(rows[0][1][layout.tag : layout.tag + 1])
        if re.fullmatch(r"(?i)(\w+[ _])?(tags?|labels?|ner|ne|bio|iob2?|slots?|entity)", name):
            before.append(separator.join(rows.pop(0)[1]))
            before += [""] * (not rows)
            if not rows and len(sample) > 1:
                del sample[0]
                sample[0].before[:0] = before


def _cells(sentence: Sentence, layout: Layout, file: File) -> tuple[list[str], list[str]]:
    for line, cells in sentence.rows:
        if len(cells) <= max(layout.token, layout.tag) or len(cells) == 1:
            raise input_error(file, line, f"expected a token and its tag, found {cells[0]!r:.40}")
        if not is_tag(tag := cells[layout.tag]):
            problem = f"expected a tag such as O or B-PER in column {layout.tag + 1}"
            raise input_error(file, line, f"{problem}, found {tag!r:.40}")
    rows = [cells for _, cells in sentence.rows]
    return [row[layout.token] for row in rows], [row[layout.tag] for row in rows]


def _rows(sentence: Sentence, layout: Layout, tokens: list[str], tags: list[str]) -> Iterator[str]:
    first = sentence.rows[0][1]
    cells = [cell if column in layout.of_sentence else "_" for column, cell in enumerate(first)]
    for number, (token, tag) in enumerate(zip(tokens, tags, strict=True), 1):
        if layout.number is not None:
            cells[layout.number] = str(number)
        # A token from JSON may hold anything, and must stay one cell.
        cells[layout.token] = re.sub(f"[{sentence.separator}\r\n]", "\xa0", token)
        cells[layout.tag] = tag
        yield sentence.separator.join(cells)
