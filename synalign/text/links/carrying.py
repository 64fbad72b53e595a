"""Carrying links from the tokens that their file lists to those of the text."""

import html
import logging
import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher
from itertools import product
from typing import NamedTuple

from synalign.errors import input_error
from synalign.text.io.lines import File

logger = logging.getLogger(__name__)

Link = tuple[int, int]
BothSides = tuple[list[str], list[str]]

# Two cuts of one sentence share at least this much of the shorter's characters.
_SAME_SENTENCE = 0.6
_SUBWORD_MARKS = re.compile(r"\s|▁|@@$|^##(?=.)|^@(?=.@$)|(?<=^@.)@$")
_SPELLINGS = dict(
    zip(["-lrb-", "-rrb-", "-lsb-", "-rsb-", "-lcb-", "-rcb-"], "()[]{}", strict=True)
)
_SPELLINGS |= {"``": '"', "''": '"'}


class Bridge(NamedTuple):
    """For each side of the text, and each of the file's tokens there, the text's tokens."""

    is_swapped: bool
    counterparts: list[list[list[int]]]

    def carry(self, links: Iterable[Link]) -> set[Link]:
        """Return the links in the text's order and tokens."""
        source, target = self.counterparts
        ordered = ((j, i) if self.is_swapped else (i, j) for i, j in links)
        return {link for i, j in ordered for link in product(source[i], target[j])}


def is_swapped(own: BothSides, text: BothSides) -> bool:
    """Tell whether a file's source is the text's target."""

    def likeness(sides: Sequence[list[str]]) -> tuple[int, int]:
        both = list(zip(sides, text, strict=True))
        shared = (set(map(_spelling, a)) & set(map(_spelling, b)) for a, b in both)
        return sum(map(len, shared)), sum(len(a) == len(b) for a, b in both)

    return own != text and likeness(own[::-1]) > likeness(own)


def bridge(
    own: BothSides, text: BothSides, file: File, line: int, said: set[str], names_sides: bool = True
) -> Bridge:
    """Match a file's tokens with the text's, and warn once of each difference that is not `said`.

    A format that never `names_sides` may have them either way without a warning.
    """

    def warn(kind: str, problem: str) -> None:
        if kind not in said:
            said.add(kind)
            logger.warning("%s:%d: %s", file, line, problem)

    swapped, maps = is_swapped(own, text), []
    for listed, tokens in zip(own[::-1] if swapped else own, text, strict=True):
        same = [[n] for n in range(len(listed))]
        if listed == tokens or (a := list(map(_spelling, listed))) == (
            b := list(map(_spelling, tokens))
        ):
            maps.append(same)
            continue
        start = next((n for n, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), 0)
        ours, theirs = (" ".join(one[start : start + 4])[:40] for one in (listed, tokens))
        differ = f"the file's own tokens differ from the text's, as {ours!r} from {theirs!r}"
        found = _counterparts(a, b)
        if found is None and len(a) != len(b):
            raise input_error(file, line, f"{differ}: these links are for another sentence")
        maps.append(found or same)
        if maps[-1] == same and len(a) == len(b):
            warn("words", f"{differ}; check that the links belong to this text")
        else:
            warn("cuts", f"{differ}; the links are carried over to the text's tokens")
    if swapped and names_sides:
        warn("sides", "the file's own tokens show that its sides are swapped, and it is read so")
    return Bridge(swapped, maps)


def _spelling(token: str) -> str:
    """Undo what tools do to a token without moving it."""
    token = unicodedata.normalize("NFKC", html.unescape(token)).casefold()
    return _SUBWORD_MARKS.sub("", _SPELLINGS.get(token, token))


def _counterparts(own: list[str], tokens: list[str]) -> list[list[int]] | None:
    """Match equal tokens, and between those, characters. None if the sentence is another."""
    found, shared = [set[int]() for _ in own], 0
    steps = (
        [("replace", 0, len(own), 0, len(tokens))]
        if "".join(own) == "".join(tokens)
        else SequenceMatcher(None, own, tokens, autojunk=False).get_opcodes()
    )
    for step, a, b, c, d in steps:
        left, right = "".join(own[a:b]), "".join(tokens[c:d])
        if step == "equal" or (b - a == d - c and left != right):
            cells = list(zip(range(a, b), range(c, d), strict=True))
            shared += sum(len(own[i]) for i, j in cells if tokens[j].startswith(own[i]))
        else:
            rows = [n for n in range(a, b) for _ in own[n]]
            columns = [n for n in range(c, d) for _ in tokens[n]]
            cells = []
            for is_equal, e, f, g, h in _character_steps(left, right):
                shared += (f - e) * (is_equal and f - e > 2)
                pairing = zip if is_equal else lambda x, y: product(set(x), set(y))
                cells += pairing(rows[e:f], columns[g:h])
        for i, j in cells:
            found[i].add(j)
    is_recut = "".join(own) == "".join(tokens)
    if not is_recut and shared < _SAME_SENTENCE * min(len("".join(one)) for one in (own, tokens)):
        return None
    # The link of a word does not pass to the punctuation that is split off it.
    words = ([j for j in places if any(map(str.isalnum, tokens[j]))] or places for places in found)
    return list(map(sorted, words))


def _character_steps(left: str, right: str) -> list[tuple[bool, int, int, int, int]]:
    if left == right:
        return [(True, 0, len(left), 0, len(left))]
    steps = SequenceMatcher(None, left, right).get_opcodes()
    return [(step == "equal", a, b, c, d) for step, a, b, c, d in steps]
