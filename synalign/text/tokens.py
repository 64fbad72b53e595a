"""Cutting a line into tokens, and finding them in it again."""

import re
from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

Span = tuple[int, int]
Tokenizer = Callable[[str], list[str]]

_LETTER = r"[\p{L}\p{N}\p{M}\u200c\u200d\xad--\p{Han}\p{Hiragana}\p{Katakana}]"
_IN_URL = r"[\w\#$%&'*+,./:;=?@~!\---\p{Han}\p{Hiragana}\p{Katakana}]"
_VALUE = r"""(?:"[^"<]{0,999}"|'[^'<]{0,999}'|[^\s"'<>]{1,999}+)"""
# All repeats that may fail are bounded, so that no line takes quadratic time.
_RAW_TOKEN = rf"""(?V1x)
    </?[A-Za-z][\w:.-]*+(?:\s++[\w:.-]++(?:\s*=\s*{_VALUE})?){{0,30}}\s*/?>
    (?<!<[a-z]\s[^=/<]{{1,999}}>)  # No tag, but two comparisons, as in a<b and c>d.
  | </?[0-9]{{1,3}}/?> | <!--.{{0,999}}?-->
  | &(?:[A-Za-z][A-Za-z0-9]{{1,8}}|\#[0-9]{{1,7}}|\#[xX][0-9a-fA-F]{{1,6}});
  | \{{\{{\s?[\w.]{{1,64}}\s?\}}\}} | [$%]?\{{[\w.,:!<>%-]{{0,64}}\}}
  | (?<![0-9])%(?:[0-9]{{1,2}}\$|\(\w{{1,64}}\))?[-+0-9.]{{0,6}}l{{0,2}}[sdifuxc@](?![A-Za-z])
  | (?<!\w)%[0-9]\b
  | (?i:(?:https?|ftp)://|www\.)
    (?:{_IN_URL}|\({_IN_URL}{{0,99}}\)|(?<=/)\w++){{1,2000}}(?<![.,;:!?'])
  | {_LETTER}(?:{_LETTER}|[._+-]|(?<=\b[oO])'){{0,63}}+
    @(?:(?:{_LETTER}|-){{1,63}}+\.){{1,8}}[A-Za-z]{{2,24}}
  | \d+(?:[.,:]\d+)+
  | (?:(?![ーｰﾞﾟ]){_LETTER})+
  | [\p{{Katakana}}ーｰ][\p{{Katakana}}\p{{M}}ーｰﾞﾟ]*
  | (?![\s\p{{Cf}}])\X
"""
# Thai, Lao, Myanmar, Khmer, and Chinese and Japanese with their punctuation.
_UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3001-\u30ff\u3400-\u9fff\uf900-\ufaff"
    "\uff01-\uff9f\U00020000-\U0003ffff]"
)
# Parsers make all quotes alike.
_QUOTES = str.maketrans(dict.fromkeys('"`‘’“”„«»', "'"))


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

    Tags, entities, placeholders, URLs and e-mail addresses stay whole.

    >>> split_raw_text("L'été, <b>3.5</b> 京都のホテル")
    ['L', "'", 'été', ',', '<b>', '3.5', '</b>', '京', '都', 'の', 'ホテル']
    """
    return _raw_tokenizer()(text)


def cut_at(text: str, words: list[str]) -> list[str] | None:
    """Cut raw text into a parser's words, in its own spelling. None if they do not make it up.

    >>> cut_at("“Don’t”", ["``", "do", "n't", "''"])
    ['“', 'Do', 'n’t', '”']
    """
    tokens, start = [], 0
    for word in words:
        while text[start : start + 1].isspace():
            start += 1
        size = len(word)
        if text[start : start + size].translate(_QUOTES).lower() != word.translate(_QUOTES).lower():
            if word not in ("``", "''") or text[start : start + 1].translate(_QUOTES) != "'":
                return None
            size = 1
        tokens.append(text[start : start + size])
        start += size
    return None if text[start:].strip() else tokens


def tokenizer(raw: bool) -> Tokenizer:
    """Return the tokeniser for untokenised text, or for tokenised."""
    return split_raw_text if raw else split_at_spaces


def is_unspaced(character: str) -> bool:
    """Tell whether a character belongs to a script that puts no spaces between words."""
    return _UNSPACED.match(character) is not None


def enclosing(spans: Iterable[Span]) -> Span | None:
    """Return the shortest span that holds all those that are not empty."""
    edges = [edge for start, end in spans if start < end for edge in (start, end)]
    return (min(edges), max(edges)) if edges else None


@cache
def _raw_tokenizer() -> Tokenizer:
    import regex

    return regex.compile(_RAW_TOKEN).findall
