"""Keeps a token from being read as part of the format around it."""

import re
from functools import lru_cache

_BREAKS = re.compile(r"[ \t\r\n]")
# What Moses escapes, less the ampersand and the quotes: text that it has escaped stays the same.
_MOSES = {"|": "&#124;", "[": "&#91;", "]": "&#93;", "<": "&lt;", ">": "&gt;"}
_MOSES_TABLE = str.maketrans(_MOSES | {chr(code): f"&#{code};" for code in range(33)})
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def one_token(token: str) -> str:
    """Put no-break spaces into a token with spaces, such as a treebank's "10 000"."""
    return _BREAKS.sub("\xa0", token)


@lru_cache(maxsize=1 << 17)
def moses_token(token: str) -> str:
    """Escape a token for a table.

    >>> moses_token("|||"), moses_token("&apos;s")
    ('&#124;&#124;&#124;', '&apos;s')
    """
    return token.translate(_MOSES_TABLE)


def printable(text: str) -> str:
    r"""Show the characters that would steer a terminal or reorder a page.

    >>> print(printable("\x1b[2J"))
    \u001b[2J
    """
    return _UNPRINTABLE.sub(lambda match: f"\\u{ord(match[0]):04x}", text)
