"""Tokens as a person would have written them, which is the only way that an encoder has seen."""

import html
import unicodedata
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, pairwise, repeat
from typing import Any, NamedTuple

import regex

from synalign.text.pieces import WORD_START
from synalign.text.tokens import BRACKETS, Span, is_unspaced

# subword-nmt marks a piece that goes on, WordPiece one that continues, and OpenNMT either.
_GOES_ON = regex.compile(r"(?<=.)(?:@@|￭)$|^￭$")
_CONTINUES = regex.compile(r"^(?:##(?=[\p{L}\p{N}\p{M}])|￭)")
_SENTENCEPIECE = regex.compile(rf"^ {WORD_START} | {WORD_START}\p{{L}}")
# What tokenisers write for a character: entities, the treebank's brackets, Moses' split hyphen.
_ESCAPE = regex.compile(r"&#?\w{1,31};|(?i:-[LR][RSC]B-)|(?<!\S)@[-,./]@(?!\S)")
# The two joiners are part of the spelling of Persian and of Indian languages.
_INVISIBLE = regex.compile(
    r"(?V1)[\p{Cc}[\p{Cf}&&\p{Default_Ignorable_Code_Point}]--\p{Join_Control}]"
    r"|(?<=\p{L}\p{M}*)\N{ARABIC TATWEEL}++(?=\p{M}*\p{L})"
)
_CHARACTER = regex.compile(r"\X")
_POINT = regex.compile(
    r"(?V1)[\p{Mn}&&[\p{Block=Hebrew}\p{Block=Arabic}\p{Block=Arabic_Extended_A}\p{Block=Syriac}]]"
)
_POINTED_LETTER = regex.compile(r"(?V1)[\p{L}&&[\p{Hebrew}\p{Arabic}\p{Syriac}]]")
_AFTER_FIRST_LETTER = regex.compile(r"(?<=\p{L}.*?)\p{L}[\p{L}\p{M}]*")
_TURKIC = str.maketrans("İI", "iı")
_WORD = regex.compile(r"\p{L}[\p{L}\p{M}]*")
# Ordinary Arabic has a vowel mark here and there: at most two to a word, and few to a line.
_MARKS_IN_WORD, _MARKS_PER_LETTER = 2, 0.25
# Fewer capitals are an abbreviation. A line in capitals may have a unit or a URL in small ones.
_FEWEST_CAPITALS, _SHARE_OF_LETTERS, _SHARE_OF_WORDS = 4, 0.85, 0.8


class Writing(NamedTuple):
    """A line, and the characters of each token in it. Nothing may be left of a token."""

    text: str
    spans: list[Span]

    @property
    def forms(self) -> list[str]:
        """The tokens as they are written here."""
        return [self.text[start:end] for start, end in self.spans]

    def replaced(self, pattern: Any, replace: Callable[[str], str]) -> "Writing":
        """Rewrite the matches of a pattern. Tokens that share a match share what it becomes."""
        changes: list[tuple[int, int, str]] = [
            (match.start(), match.end(), new)
            for match in pattern.finditer(self.text)
            if (new := replace(match[0])) != match[0]
        ]
        if not changes:
            return self
        ends = [end for _, end, _ in changes]
        shifts = [0, *accumulate(len(new) - (end - start) for start, end, new in changes)]

        def moved(place: int, is_end: bool) -> int:
            done = bisect_right(ends, place)
            if done == len(changes) or place <= changes[done][0]:
                return place + shifts[done]
            start, end, new = changes[done]
            if len(new) == end - start:
                return place + shifts[done]
            return start + shifts[done] + is_end * len(new)

        kept = zip([0, *ends], changes, strict=False)
        text = "".join(self.text[last:start] + new for last, (start, _, new) in kept)
        spans = [(moved(start, False), moved(end, True)) for start, end in self.spans]
        return Writing(text + self.text[ends[-1] :], spans)


def plainly_written(tokens: Sequence[str], spaced: bool = False) -> Writing:
    """Join tokens, and undo what tools and special styles did to them. Clean text stays as it is.

    An encoder has never seen Chinese, Japanese or Thai with spaces, so those get none unless
    `spaced`.

    >>> writing = plainly_written("DON &apos;T RE@@ START".split())
    >>> writing.text, writing.forms
    ("Don 't restart", ['Don', "'t", 're', 'start'])
    """
    writing = _joined(tokens, spaced).replaced(_ESCAPE, _unescaped)
    if not (writing.text.isascii() and writing.text.isprintable()):
        writing = writing.replaced(_INVISIBLE, lambda one: " " * one.isspace())
        if not unicodedata.is_normalized("NFC", writing.text):
            writing = writing.replaced(_CHARACTER, lambda one: unicodedata.normalize("NFC", one))
        writing = _without_vowel_marks(writing)
    return _in_ordinary_case(writing)


def _joined(tokens: Sequence[str], spaced: bool) -> Writing:
    text, spans, marks = "", list[Span](), 0
    for form, starts_word in _unmarked(tokens):
        if form is None:
            marks += 1
            continue
        if text and (spaced or (starts_word and not any(map(is_unspaced, text[-1] + form[:1])))):
            text += " "
        # A mark that stands alone shares the first character after it.
        spans += [(len(text), len(text) + len(form[:1]))] * marks
        spans.append((len(text), len(text) + len(form)))
        text, marks = text + form, 0
    return Writing(text, spans + [(len(text), len(text))] * marks)


def _unmarked(tokens: Sequence[str]) -> Iterator[tuple[str | None, bool]]:
    """Yield each token without its subword marks, or None for a mere mark, and if a word starts."""
    line = " " + " ".join(tokens)
    if _SENTENCEPIECE.search(line):
        for before, token in pairwise(["", *tokens]):
            form = token.strip(WORD_START).replace(WORD_START, " ")
            yield form or None, token.startswith(WORD_START) or before.endswith(WORD_START)
    elif "@@" in line or "##" in line or "￭" in line:
        goes_on = False
        for number, token in enumerate(tokens):
            form, is_open = _GOES_ON.subn("", token)
            form, continues = _CONTINUES.subn("", form) if number else (form, 0)
            yield form or None, not (goes_on or continues)
            goes_on = is_open
    else:
        yield from zip(tokens, repeat(True))


def _unescaped(escape: str) -> str:
    if escape[0] == "&":
        # html would also expand the start of an unknown name, as in &notes;.
        return plain if len(plain := html.unescape(escape)) <= 2 else escape
    return escape[1] if escape[0] == "@" else BRACKETS[escape.upper()]


def _without_vowel_marks(writing: Writing) -> Writing:
    if not (marks := len(_POINT.findall(writing.text))):
        return writing
    most = max((len(_POINT.findall(word)) for word in _WORD.findall(writing.text)), default=0)
    letters = len(_POINTED_LETTER.findall(writing.text))
    if most <= _MARKS_IN_WORD and marks <= _MARKS_PER_LETTER * letters:
        return writing
    bare = writing.replaced(_POINT, lambda _: "")
    return bare._replace(text=bare.text.replace("\N{ARABIC LETTER ALEF WASLA}", "ا"))


def _in_ordinary_case(writing: Writing) -> Writing:
    text = writing.text.replace("ß", "ẞ")  # It often stays small among capitals.
    if (capitals := sum(map(str.isupper, text))) < _FEWEST_CAPITALS:
        return writing
    words = [word.isupper() for word in text.split() if any(map(str.isalpha, word))]
    if capitals < _SHARE_OF_LETTERS * sum(map(str.isalpha, text)) and (
        sum(words) < max(_FEWEST_CAPITALS, _SHARE_OF_WORDS * len(words))
    ):
        return writing
    # Only Turkish and its kin have İ, and they pair I with a dotless i.
    small = _TURKIC if "İ" in writing.text else {}
    return writing.replaced(_AFTER_FIRST_LETTER, lambda word: word.translate(small).lower())
