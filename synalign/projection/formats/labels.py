"""Telling the forms of labelled text apart, and reading its translation."""

import logging
from collections.abc import Iterator
from itertools import chain

from synalign.projection.formats.conll import DOCUMENT_START, project_conll, read_tokens
from synalign.projection.formats.json_labels import has_tagged_tokens, project_json_labels, text_of
from synalign.projection.formats.json_rows import is_json, read_rows
from synalign.projection.formats.sides import Files, located, opened
from synalign.projection.request import Text
from synalign.projection.result import Part, Project
from synalign.projection.units import as_tokens
from synalign.text.io.archives import File, suffix_inside
from synalign.text.io.encodings import preview
from synalign.text.io.lines import lines_of
from synalign.text.tokens import Tokens, is_unspaced, split_at_spaces

logger = logging.getLogger(__name__)

_CONLL_SUFFIXES = ".conll", ".conllu", ".bio", ".iob", ".iob2"
# Few words of scripts without spaces have more characters.
_LONG_WORD = 8


def project_labels(files: Files, project: Project) -> Iterator[Part]:
    """Yield the target with the source's labels, in the source's form."""
    blocks, has_rows = _opened(files.source)
    if not has_rows:
        _warn_if_idle(files.names, "--names", "CoNLL has its tags as text")
        lines = lines_of(blocks, files.source, files.encoding)
        return project_conll(lines, _targets(files, wants_tokens=True), files, project)
    rows = read_rows(blocks, files.source, files.encoding)
    first = next(rows)
    if not (has_tokens := has_tagged_tokens(first.value, files.columns)):
        _warn_if_idle(files.names, "--names", "spans of characters have no numbered tags")
        is_idle = files.is_raw and not files.has_links
        _warn_if_idle(is_idle, "--tokenize", "text with spans of characters is always raw")
    return project_json_labels(chain([first], rows), _targets(files, has_tokens), files, project)


def _warn_if_idle(value: object, flag: str, reason: str) -> None:
    if value:
        logger.warning("%s has no effect: %s", flag, reason)


def _opened(file: File) -> tuple[Iterator[bytes], bool]:
    """Return a file's bytes, and whether they are JSON."""
    head, blocks = opened(file)
    return blocks, is_json(preview(head))


def _targets(files: Files, wants_tokens: bool) -> Iterator[tuple[int, Text]]:
    """Yield lines of text, or the text of rows in JSON or of sentences in CoNLL."""
    file = files.target
    blocks, has_rows = _opened(file)
    if has_rows:
        for row in read_rows(blocks, file, files.encoding):
            with located(file, row.line):
                text = text_of(row.value, wants_tokens)
            yield row.line, as_tokens(text) if wants_tokens else text
        return
    lines = lines_of(blocks, file, files.encoding)
    if suffix_inside(file) in _CONLL_SUFFIXES:
        yield from ((line, Text.of_tokens(tokens)) for line, tokens in read_tokens(lines))
        return
    has_warned = False
    for number, line in enumerate(lines, 1):
        if line.strip() == DOCUMENT_START:
            continue
        if not wants_tokens or files.is_raw:
            yield number, as_tokens(Text(line)) if wants_tokens else Text(line)
            continue
        tokens = Tokens.within(line, split_at_spaces(line))
        if not has_warned and (has_warned := _is_unsegmented(tokens.forms)):
            logger.warning(
                "%s:%d: this script has no spaces, so a label would cover a whole clause; "
                "segment the text, or pass --tokenize", file, number,
            )  # fmt: skip
        yield number, Text(line, tokens.spans)


def _is_unsegmented(tokens: list[str]) -> bool:
    return 0 < len(tokens) < 3 and any(sum(map(is_unspaced, one)) > _LONG_WORD for one in tokens)
