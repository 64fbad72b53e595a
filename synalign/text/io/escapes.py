"""Keeps a token from being read as part of the format around it."""

import re
from functools import lru_cache

_BREAKS = re.compile(r"[ \t\r\n]")
# What Moses escapes, less the ampersand and the quotes: text that it has escaped stays the same.
_MOSES = {"|": "&#124;", "[": "&#91;", "]": "&#93;", "<": "&lt;", ">": "&gt;"}
_MOSES_TABLE = str.maketrans(_MOSES | {chr(code): f"&#{code};" for code in range(33)})
_ALL_MOSES_TABLE = _MOSES_TABLE | str.maketrans({"&": "&amp;", "'": "&apos;", '"': "&quot;"})
MOSES_ENTITY = re.compile(r"&(amp|apos|quot|lt|gt|#124|#91|#93);")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_FORMULA = re.compile(r"'*[=+\-@]")
_ESCAPE_LIKE = re.compile(r"\\(?=u[0-9a-f]{4})")
QUOTED_FIELD = re.compile(r'"(?:[^"]|"")*+"')


def one_token(token: str) -> str:
    """Put no-break spaces into a token with spaces, such as a treebank's "10 000"."""
    return _BREAKS.sub("\xa0", token)


@lru_cache(maxsize=1 << 17)
def moses_token(token: str, escape_all: bool = False) -> str:
    """Escape a token for a table, and with `escape_all` just as Moses' tokeniser does.

    >>> moses_token("|||"), moses_token("&apos;s")
    ('&#124;&#124;&#124;', '&apos;s')
    >>> moses_token("l'", escape_all=True), moses_token("R&D", escape_all=True)
    ('l&apos;', 'R&amp;D')
    """
    return token.translate(_ALL_MOSES_TABLE if escape_all else _MOSES_TABLE)


def printable(text: str, keep: str = "") -> str:
    r"""Show the characters that would steer a terminal or reorder a page.

    >>> print(printable("\x1b[2J"))
    \u001b[2J
    """
    return _UNPRINTABLE.sub(
        lambda match: match[0] if match[0] in keep else f"\\u{ord(match[0]):04x}", text
    )


def table_cell(text: str) -> str:
    r"""Write text so that CSV readers get it whole, and no spreadsheet takes it for a formula.

    >>> print(*map(table_cell, ['a"b', "=1+1", "\x1b", "plain"]))
    "a""b" '=1+1 \u001b plain
    """
    text = printable(_ESCAPE_LIKE.sub(r"\\u005c", text))
    text = "'" + text if _FORMULA.match(text) else text
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def cell_text(cell: str) -> str:
    """Undo `table_cell`."""
    text = unquoted(cell)
    text = text[1:] if text.startswith("'") and _FORMULA.match(text) else text
    return re.sub(r"\\u([0-9a-f]{4})", lambda match: chr(int(match[1], 16)), text)


def unquoted(field: str) -> str:
    """Take off the quotes that a spreadsheet puts round a field, and double in it."""
    return field[1:-1].replace('""', '"') if QUOTED_FIELD.fullmatch(field) else field
