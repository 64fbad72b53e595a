"""Quoting the values of overrides, so that Hydra's grammar finds no meaning in a file's name."""

import os
import re

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

# The keys that take a path, and those of them that also take a list of paths.
PATH_KEY = re.compile(
    r"data\.(bitext|(source|target)(_trees)?|gold|dictionary|\w+_links|train_on)"
    r"|links|save|checkpoint|resume|init_from|(output|cache)_dir|encoder\.(name|base)"
    r"|subwords\.(source|target)|hydra\.(run|sweep)\.dir|(?P<list>rows|code|also\..+)"
)
_PLAIN = re.compile(r"[\w.,:/+-]*", re.ASCII)
# What the grammar may take for a number, a truth value or several values.
_NO_PLAIN_TEXT = re.compile(r"[-+\d._e]*\d\.?|[-+]?inf|nan|true|false|.*,.*", re.IGNORECASE)


def quoted_if_needed(override: str, is_sweep: bool = False) -> str:
    """Quote a value that Hydra's grammar would refuse, and a path that it would misread.

    >>> print(*map(quoted_if_needed, ["data.bitext=données.txt", "data.columns=en,fr"]))
    data.bitext='données.txt' data.columns='en,fr'
    >>> print(*map(quoted_if_needed, ["links=[new] a, b.txt", "save=2024", "rows=[é.tsv,b.tsv]"]))
    links='[new] a, b.txt' save='2024' rows=['é.tsv','b.tsv']
    """
    key, equals, value = override.partition("=")
    if not equals or key.startswith("-"):
        return override
    if path_key := PATH_KEY.fullmatch(key.lstrip("+")):
        return f"{key}={_paths(path_key, value, is_sweep and not key.startswith('hydra.'))}"
    if value.startswith(("'", '"', "[", "{")):
        return override
    if key.endswith("data.columns") and "," in value:
        return f"{key}={_quoted(value)}"
    if _PLAIN.fullmatch(value) or _parsed(value):  # The parser is slow to start.
        return override
    return f"{key}=" + ",".join(map(_quoted, value.split(",") if is_sweep else [value]))


def _paths(key: re.Match[str], value: str, is_sweep: bool) -> str:
    """A path means itself, unless it is null, quoted, escaped, interpolated, a list or a sweep."""
    is_size = key[0].startswith("subwords.") and value.replace(",", "").isdecimal()
    if is_size or (_PLAIN.fullmatch(value) and not _NO_PLAIN_TEXT.fullmatch(value)):
        return value
    if os.path.lexists(value):
        return _quoted(value)
    parsed = _parsed(value)
    if parsed and not parsed.is_sweep_override():
        meant = parsed.value()
        if isinstance(meant, str | None) or (key["list"] and isinstance(meant, list)):
            return value
    elif key["list"] and re.fullmatch(r"\[[^][]*\]", value):
        return f"[{','.join(map(_quoted, _names(value[1:-1])))}]"
    if not is_sweep:
        return _quoted(value)
    is_spelt_out = re.match(r"""['"]|\w+\(.*\)$""", value) or (key["list"] and value[0] == "[")
    if parsed and parsed.is_sweep_override() and is_spelt_out:
        return value
    return ",".join(_paths(key, name, False) for name in _names(value))


def _names(listed: str) -> list[str]:
    """Split at commas, other than those in the name of a file that exists."""
    names, parts = [], listed.split(",")
    while parts:
        sizes = range(len(parts), 1, -1)
        size = next((n for n in sizes if os.path.lexists(",".join(parts[:n]).strip())), 1)
        names.append(",".join(parts[:size]).strip())
        del parts[:size]
    return names


def _parsed(value: str) -> Override | None:
    try:
        return OverridesParser.create().parse_override(f"key={value}")
    except HydraException:
        return None


def _quoted(text: str) -> str:
    # OmegaConf would interpolate even between quotes.
    text = text.replace("${", r"\${") if os.path.lexists(text) else text
    return QuotedString(text, Quote.single).with_quotes()
