"""What the spelling of a text says about where spans start and end."""

import re

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from synalign.projection.units import Units, is_inside_word
from synalign.text.tokens import is_unspaced

# Each opening mark, and those that may close it. Languages use the same quotes in opposite ways.
_CLOSERS = dict(zip('([{（［｛「『《〈【〔‹"', ')]}）］｝」』》〉】〕›"', strict=True))
_CLOSERS |= {"“": "”", "„": "“”", "”": "”", "«": "»", "»": "«", "‘": "’", "‚": "‘’"}
WORD = re.compile(r"[^\W_]")
_KATAKANA = re.compile("[\u30a1-\u30fa\u30fc\uff66-\uff9f]")


class Spelling:
    """Facts about each unit of one side, and about each gap, of which there is one more.

    Attributes:
        brackets: The places of brackets and quotes that match, in pairs.
        is_loose: The unit is punctuation, and has no partner among the `brackets`.
        inward: For such a bracket the unit beside it on the inside, and else the unit itself.
        lengths: How much text lies before each gap.
        pause_before: The gap follows punctuation, or starts the text.
        pause_after: It comes before punctuation, or ends the text.
        is_bound: It parts a run of katakana, or a number from the character that counts it.
    """

    def __init__(self, units: Units) -> None:
        forms = units.forms
        self.is_punctuation = np.array([not WORD.search(form) for form in forms], bool)
        unspaced = [is_unspaced(form[0]) for form in forms]
        self.is_character = np.array(unspaced, bool) & ~self.is_punctuation
        self.is_character &= np.array(
            [len(form) == 1 or not form[1].isalnum() for form in forms], bool
        )
        self.lengths = np.cumsum([0, *map(size, forms)])
        self.brackets = np.array(_brackets(forms), np.int64).reshape(-1, 2)
        self.is_loose = self.is_punctuation.copy()
        self.is_loose[self.brackets.ravel()] = False
        self.inward = np.arange(len(forms))
        self.inward[self.brackets] += (1, -1)
        self.pause_before = np.concatenate([[True], self.is_punctuation])
        self.pause_after = np.concatenate([self.is_punctuation, [True]])
        self.is_inside_word = self._gaps(
            [is_inside_word(units.text, at) for at, _ in units.spans[1:]]
        )
        self.is_between_characters = self._gaps(self.is_character[:-1] & self.is_character[1:])
        self.is_bound = np.zeros(len(forms) + 1, bool)
        for gap in np.flatnonzero(self.is_character[1:]).tolist():
            before, after = forms[gap : gap + 2]
            is_run = _KATAKANA.match(before) and _KATAKANA.match(after)
            self.is_bound[gap + 1] = bool(is_run) or before[-1].isdigit()

    def _gaps(self, inner: list[bool] | Bool[ndarray, " gap"]) -> Bool[ndarray, " gap"]:
        gaps = np.zeros(len(self.is_punctuation) + 1, bool)
        gaps[1:-1] = inner
        return gaps


def size(token: str) -> int:
    """A character of a script without spaces says about as much as three letters."""
    return 3 * len(token) if is_unspaced(token[0]) else len(token) + 1


def _brackets(forms: list[str]) -> list[tuple[int, int]]:
    """Match brackets. One that is never closed does not keep those around it from matching.

    >>> _brackets(list("(a“b)«c»"))
    [(0, 4), (5, 7)]
    """
    opened: list[int] = []
    pairs = []
    for place, form in enumerate(forms):
        if len(form) > 1 or form.isalnum():
            continue
        for depth in range(len(opened))[:-4:-1]:
            if form in _CLOSERS[forms[opened[depth]]]:
                pairs.append((opened[depth], place))
                del opened[depth:]
                break
        else:
            opened += [place] * (form in _CLOSERS)
    return pairs
