"""Text that reads without an error, but is probably not what its user meant."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, pairwise

from synalign.text.bitext import Pair
from synalign.text.io.escapes import QUOTED_FIELD
from synalign.text.tokens import is_unspaced

logger = logging.getLogger(__name__)

SAMPLE_PAIRS = 200
_LINE_NUMBER = re.compile(r" *[\[(]?[A-Za-z_-]{0,8}(\d{1,9})[.:)\]]?([ \t])")
OTHER_SPACE = re.compile(r"[^\S \t]")
# Few words of these scripts are longer.
_LONG_WORD = 8


def watched(
    pairs: Iterable[Pair],
    names: Sequence[str],
    is_cut_later: bool = False,
    warned: set[str] | None = None,
) -> Iterator[Pair]:
    """Pass pairs on, and warn once of each kind of trouble. No pair is held back.

    `is_cut_later` says that subword pieces will be aligned, so long tokens do no harm.
    `warned` remembers the kinds from one call to the next.
    """
    warned = set() if warned is None else warned
    stream = iter(pairs) if "spaces" in warned else _watching_spaces(pairs, names, warned)
    sample = []
    for pair in islice(stream, SAMPLE_PAIRS):
        sample.append(pair)
        yield pair
    for problem, holds in (
        (
            "the lines start with their numbers, which count as words and move every index; "
            "cut them off, as with cut -f 2-",
            lambda side: _are_numbered([pair.texts[side] for pair in sample if pair.sides[side]]),
        ),
        (
            "the lines are quoted as in a spreadsheet, and the quotes count as text; "
            "give the table itself to -i, with a name that ends in .csv",
            lambda side: _are_quoted([pair.texts[side] for pair in sample if pair.sides[side]]),
        ),
        (
            "most tokens hold spaces, so these look like lists of sentences and not of tokens; "
            "give each sentence a record of its own",
            lambda side: _are_sentences([token for pair in sample for token in pair.sides[side]]),
        ),
        (
            "the script has no spaces, so whole clauses are single tokens; segment the text, or "
            "align pieces: subwords.align=pieces, with subwords.source or subwords.target",
            lambda side: (
                not is_cut_later and _are_unsegmented([pair.sides[side] for pair in sample])
            ),
        ),
    ):
        guilty = dict.fromkeys(names[side] for side in (0, 1) if holds(side))
        if guilty and problem not in warned:
            warned.add(problem)
            logger.warning("%s: %s", " and ".join(guilty), problem)
    yield from stream


def _watching_spaces(
    pairs: Iterable[Pair], names: Sequence[str], warned: set[str]
) -> Iterator[Pair]:
    stream = iter(pairs)
    for number, pair in enumerate(stream, 1):
        yield pair
        # This test is far cheaper than the search, and nearly all lines pass it.
        if (pair.source_line or "").isprintable() and (pair.target_line or "").isprintable():
            continue
        for name, line, tokens in zip(names, pair[4:], pair.sides, strict=True):
            if line and warn_of_space(name, number, " ".join(tokens)):
                warned.add("spaces")
                yield from stream
                return


def warn_of_space(name: str, pair: int, tokens: str) -> bool:
    """Warn if some tokens hold a space that does not end a token, and tell whether they do."""
    if space := OTHER_SPACE.search(tokens):
        logger.warning(
            "%s: a token of pair %d holds a no-break space or the like (U+%04X). Tokens "
            "end only at plain spaces and tabs, so Python's str.split() counts more of "
            "them; replace such spaces, or split at ' '", name, pair, ord(space[0]),
        )  # fmt: skip
    return space is not None


def _are_numbered(lines: list[str]) -> bool:
    matches = [match for line in lines if (match := _LINE_NUMBER.match(line))]
    steps = [int(b[1]) - int(a[1]) for a, b in pairwise(matches)]
    has_tabs = all(match[2] == "\t" for match in matches)
    rising = sum(step > 0 if has_tabs else step == 1 for step in steps)
    return len(lines) >= (2 if has_tabs else 5) and rising >= 0.9 * (len(lines) - 1)


def _are_sentences(tokens: list[str]) -> bool:
    # A word of Vietnamese often holds one space.
    return 2 * sum(token.count(" ") > 1 for token in tokens) > len(tokens)


def _are_quoted(lines: list[str]) -> bool:
    quoted = [line for line in lines if QUOTED_FIELD.fullmatch(line)]
    # A tokeniser would have put a space after the quote.
    attached = sum(line[1] != " " for line in quoted)
    return any('""' in line[1:-1] for line in quoted) or attached >= max(3, 0.9 * len(lines))


def _are_unsegmented(sentences: list[list[str]]) -> bool:
    tokens = [token for tokens in sentences for token in tokens if not token.isascii()]
    sizes = [sum(map(is_unspaced, token[:1000])) for token in tokens]
    return 2 * sum(size for size in sizes if size > _LONG_WORD) > sum(sizes)
