"""Cutting a line into tokens, and finding them in it again."""

import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

Span = tuple[int, int]
Tokenizer = Callable[[str], list[str]]
# The rules for cutting raw text and for folding words. A model keeps those it was trained with.
Edition = Literal[1, 2]
EDITION: Edition = 2
# Whether text has yet to be tokenised, and for an earlier release's model, by which rules.
Raw = bool | Literal["edition 1"]

# How the Penn Treebank, and so many parsers, write brackets, quotes and dashes.
BRACKETS = {"-LRB-": "(", "-RRB-": ")", "-LSB-": "[", "-RSB-": "]", "-LCB-": "{", "-RCB-": "}"}
_TREEBANK_SPELLINGS = BRACKETS | {"``": '"', "''": '"', "--": "—"}


class Tokens(NamedTuple):
    """Tokens, and the characters of their line that each stands for."""

    forms: list[str]
    spans: list[Span]

    @classmethod
    def within(cls, text: str, forms: list[str]) -> "Tokens":
        """Locate tokens that are parts of `text`, in order."""
        spans, end = [], 0
        for form in forms:
            start = text.index(form, end)
            end = start + len(form)
            spans.append((start, end))
        return cls(forms, spans)


def split_at_spaces(text: str) -> list[str]:
    r"""Split at spaces and tabs only, as the tools that read our indices do.

    >>> split_at_spaces("10\u00a0000  euros\t! ")
    ['10\xa0000', 'euros', '!']
    """
    tokens = text.replace("\t", " ").strip(" ").split(" ")
    return tokens if all(tokens) else list(filter(None, tokens))


def split_raw_text(text: str) -> list[str]:
    """Split into words, numbers, runs of katakana, and single other characters.

    Tags, entities, placeholders, URLs and e-mail addresses stay whole. `word_boundaries` has the
    rules, and is imported late since `regex` is slow to load.

    >>> split_raw_text("L'été, <b>3.5</b> 京都のホテル")
    ['L', "'", 'été', ',', '<b>', '3.5', '</b>', '京', '都', 'の', 'ホテル']
    """
    from synalign.text.word_boundaries import split_at_boundaries

    return split_at_boundaries(text)


def cut_at(text: str, words: list[str]) -> list[str] | None:
    """Cut raw text into a parser's words, in its own spelling. None if they do not make it up.

    >>> cut_at("“Don’t”", ["``", "do", "n't", "''"])
    ['“', 'Do', 'n’t', '”']
    """
    tokens, end = [], 0
    for word in words:
        while text[end : end + 1].isspace():
            end += 1
        is_plain = text.startswith(word, end)
        if (span := (end, end + len(word)) if is_plain else _respelt(word, text, end)) is None:
            return None
        tokens.append(text[span[0] : (end := span[1])])
    return None if any(map(_essence, text[end:])) else tokens


def tokenizer(raw: Raw) -> Tokenizer:
    """Return the tokeniser for untokenised text, or for tokenised."""
    if raw == "edition 1":
        from synalign.text.word_boundaries import split_as_edition_1

        return split_as_edition_1
    return split_raw_text if raw else split_at_spaces


def raw_by(edition: Edition, is_raw: bool) -> Raw:
    """Say how to cut text for a model of some edition."""
    return "edition 1" if is_raw and edition == 1 else is_raw


@lru_cache(1 << 14)
def is_unspaced(character: str) -> bool:
    """Tell whether a character belongs to a script that puts no spaces between words."""
    if character < "\u0e00":  # Thai is the first such script.
        return False
    from synalign.text.word_boundaries import UNSPACED

    return UNSPACED.match(character) is not None


def enclosing(spans: Iterable[Span]) -> Span | None:
    """Return the shortest span that holds all those that are not empty."""
    edges = [edge for start, end in spans if start < end for edge in (start, end)]
    return (min(edges), max(edges)) if edges else None


def _respelt(word: str, text: str, start: int) -> Span | None:
    """Find a word at some place in the text, in any spelling that a parser may have changed."""
    while start < len(text) and not _essence(text[start]):
        start += 1
    for spelling in (word, _TREEBANK_SPELLINGS.get(word.upper(), "")):
        wanted, found, end = "".join(map(_essence, spelling)), "", start
        while end < len(text) and len(found) < len(wanted):
            found, end = found + _essence(text[end]), end + 1
        if wanted and found == wanted:
            return start, end
    return None


@lru_cache(1 << 14)
def _essence(character: str) -> str:
    """Return what all parsers keep of a character: nothing of a space or an invisible one."""
    if character.isspace() or (kind := unicodedata.category(character)) in ("Cc", "Cf"):
        return ""
    if kind in ("Pi", "Pf") or character in '"`„‚':
        return "'"
    return "-" if kind == "Pd" else unicodedata.normalize("NFKD", character).casefold()
