"""Where the tokens of raw text end: Unicode's word boundaries (UAX #29), tailored for alignment.

Markup and addresses stay whole. Full stops, colons and underscores join no letters, nor does an
apostrophe join two words. Chinese characters and hiragana stand alone.
"""

from functools import cache
from itertools import chain
from typing import Any

import regex

# All repeats that may fail are bounded, so that no line takes quadratic time.
_VALUE = r"""(?:"[^"<]{0,999}"|'[^'<]{0,999}'|[^\s"'<>]{1,999}+)"""
# Both editions have this.
_MARKUP = rf"""
    </?[A-Za-z][\w:.-]*+(?:\s++[\w:.-]++(?:\s*=\s*{_VALUE})?){{0,30}}\s*/?>
    (?<!<[a-z]\s[^=/<]{{1,999}}>)  # No tag, but two comparisons, as in a<b and c>d.
  | </?[0-9]{{1,3}}/?> | <!--.{{0,999}}?-->
  | &(?:[A-Za-z][A-Za-z0-9]{{1,8}}|\#[0-9]{{1,7}}|\#[xX][0-9a-fA-F]{{1,6}});
  | \{{\{{\s?[\w.]{{1,64}}\s?\}}\}} | [$%]?\{{[\w.,:!<>%-]{{0,64}}\}}
  | (?<![0-9])%(?:[0-9]{{1,2}}\$|\(\w{{1,64}}\))?[-+0-9.]{{0,6}}l{{0,2}}[sdifuxc@](?![A-Za-z])
  | (?<!\w)%[0-9]\b
"""
_KATAKANA = r"[\p{Katakana}ーｰ][\p{Katakana}\p{M}ーｰﾞﾟ]*"
_SCHEME = r"(?i:(?:https?|ftp)://|www\.)"
_IN_URL = r"[\w\#$%&'*+,./:;=?@~!\---\p{Han}\p{Hiragana}\p{Katakana}]"

_OLD_LETTER = r"[\p{L}\p{N}\p{M}\u200c\u200d\xad--\p{Han}\p{Hiragana}\p{Katakana}]"
_EDITION_1 = rf"""(?V1x) {_MARKUP}
  | {_SCHEME} (?:{_IN_URL}|\({_IN_URL}{{0,99}}\)|(?<=/)\w++){{1,2000}}(?<![.,;:!?'])
  | {_OLD_LETTER}(?:{_OLD_LETTER}|[._+-]|(?<=\b[oO])'){{0,63}}+
    @(?:(?:{_OLD_LETTER}|-){{1,63}}+\.){{1,8}}[A-Za-z]{{2,24}}
  | \d+(?:[.,:]\d+)+
  | (?:(?![ーｰﾞﾟ]){_OLD_LETTER})+
  | {_KATAKANA}
  | (?![\s\p{{Cf}}])\X
"""

# Thai, Lao, Khmer, Burmese and their like, whose words only a dictionary can find.
_CLAUSE = r"\p{Line_Break=SA}[\p{Line_Break=SA}\p{Word_Break=Extend}\u200d\xad]*+"
_LETTER = (
    r"[\p{L}\p{N}\p{M}\p{Word_Break=ALetter}\p{Word_Break=Numeric}\u200c\u200d\xad--"
    r"\p{Han}\p{Hiragana}\p{Word_Break=Katakana}ﾞﾟ\p{Ideographic}\p{Yi}\p{Line_Break=SA}]"
)
_NOT_LATIN = r"[\p{L}--\p{Latin}\p{Script=Common}]"

# Chinese and Japanese put no space after a comma, so the wide marks join only wide digits.
_SEPARATOR = r"""(?:
    [\p{Word_Break=MidNum}\p{Word_Break=MidNumLet}':--;\u037e\p{East_Asian_Width=F}]
  | (?<=[０-９])[，．：](?=[０-９])
)"""
_APOSTROPHE = r"[\p{Word_Break=Single_Quote}\p{Word_Break=MidNumLet}--.․﹒．]"
# In most languages an apostrophe is a letter, as in Uzbek's g' and o'. Here it is between words.
_BETWEEN_WORDS = r"""
    (?<=(?i:[cdjlmnstvz]|qu|ch)|\p{Greek}\p{M}?) .  # An elision: l'été, dell'arte, σ'αγαπώ.
        (?:(?i:[aeiouhyà-æè-ïò-öù-üœ])|\p{Lu}|\p{Greek})
  | . (?i:[dmst]|ll|re|ve) \b  # An English clitic.
  | (?<=\b\p{Lu}[\p{Latin}\p{M}]{1,40}[\p{Latin}\p{M}--goGO]) .  # A name's suffix: İzmir'de.
"""
_INSIDE_WORD = rf"""(?:
    (?<=[\p{{L}}\p{{M}}]) (?:
        [\p{{Word_Break=MidLetter}}--:︓﹕：] | (?={_APOSTROPHE})(?!{_BETWEEN_WORDS}).
    ) (?=\p{{L}})
  | (?<=\p{{Word_Break=Hebrew_Letter}}\p{{M}}{{0,3}}) ["”] (?=\p{{Word_Break=Hebrew_Letter}})
  | (?<=\d) {_SEPARATOR} (?=\d)
  | \p{{Word_Break=Format}}{{1,9}}+
)"""
_WORD = rf"""
    {_LETTER}++ (?:{_INSIDE_WORD}{_LETTER}++)*+
    (?:(?<=\p{{Word_Break=Hebrew_Letter}}) (?<!(?<!\w)'[^']{{1,200}}) ')?  # A geresh, not a quote.
"""

# A particle is written up against an address, and is told from it by its script.
_PARTICLE = rf"(?<=[A-Za-z0-9]){_NOT_LATIN}"
_IN_HOST = rf"(?:(?!{_PARTICLE})[\w$%*--\p{{Han}}\p{{Hiragana}}\p{{Katakana}}])"
_LABEL = rf"(?:{_IN_HOST}|-){{1,63}}+"
_URL = rf"""
    {_SCHEME} (?:[\w.%:+-]{{1,99}}+@)?
    (?: (?:{_LABEL}\.){{1,20}} (?:xn--{_LABEL}|{_IN_HOST}{{1,63}}+)
      | (?<=\.){_IN_HOST}{{1,63}}+
      | {_LABEL}
    ) (?::[0-9]{{1,5}})?
    (?:(?=[/?\#]) (?:
        (?!{_PARTICLE}[\p{{L}}\p{{M}}]{{0,99}}+(?![_/=])){_IN_URL}
      | \({_IN_URL}{{0,99}}\)
      | (?<=/)\w++
    ){{1,2000}}(?<![.,;:!?']))?
"""
_EMAIL = rf"""
    {_LETTER}(?:{_LETTER}|[._+-]|(?<=\b[oO])'){{0,63}}+
    @(?:{_LABEL}\.){{1,8}}(?:[A-Za-z]{{2,24}}|(?<![A-Za-z]\.){_NOT_LATIN}{{2,24}})
"""
_EDITION_2 = rf"""(?V1x) (?=\S) (?:
    (?:\p{{Latin}}++|[.,])(?!\S)  # Most tokens are these, and need no other test.
  | {_MARKUP}
  | {_URL}
  | {_CLAUSE}
  | (?={_NOT_LATIN}) [{_LETTER}--\p{{ASCII}}]{{1,63}}+ (?={_SCHEME}|(?=[A-Za-z]){_EMAIL})
  | {_EMAIL}
  | (?<=[A-Za-z0-9]\.) [A-Za-z]{{2,24}}+ (?={_NOT_LATIN})  # The end of a bare host, or of a file.
  | \d++(?:{_SEPARATOR}\d++)++
  | {_WORD}
  | {_KATAKANA}
  | (?![\p{{Cf}}\p{{Cc}}])\X
)"""

# Writing without spaces: scripts whose lines break by a dictionary or after any syllable, the wide
# letters of East Asia other than Hangul, and the punctuation and digits that go with them.
UNSPACED = regex.compile(
    r"(?V1)[\p{Line_Break=SA}\p{Block=Thai}\p{Lao}\p{Khmer}\p{Myanmar}\p{Tibetan}"
    r"\p{Line_Break=AK}\p{Javanese}\p{Balinese}\p{Buginese}\p{Batak}"
    r"[\p{L}&&\p{East_Asian_Width=W}--\p{Hangul}]\u3001-\u30ff\uff01-\uff9f]"
)


@cache
def _compiled(pattern: str) -> Any:
    return regex.compile(pattern)


def split_as_edition_1(text: str) -> list[str]:
    """Cut text as the models of checkpoint formats 1 and 2 had it. This must never change."""
    return _compiled(_EDITION_1).findall(text)


def split_at_boundaries(text: str) -> list[str]:
    """Cut text by today's rules."""
    tokens, clause = _compiled(_EDITION_2).findall(text), _compiled(_CLAUSE)
    if text.isascii() or not clause.search(text):
        return tokens
    from icu4py.breakers import WordBreaker

    words = (WordBreaker(token, "") if clause.fullmatch(token) else [token] for token in tokens)
    return list(chain.from_iterable(words))
