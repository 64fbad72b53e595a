"""Choosing the source and the target among a table's columns."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from synalign.errors import SynalignError

Columns = str | Sequence[str | int]

_SIDES = (
    re.compile(r"(?i)(source|src)([-_ ]?(text|sentence|tokens))?"),
    re.compile(r"(?i)(target|tgt|trg)([-_ ]?(text|sentence|tokens))?"),
)
_NO_TEXT = re.compile(r"(?i)(.*[-_ ])?(id|idx|lang|language|locale|url|domain|label|score)")
_LANGUAGES = """
ar arabic bg bulgarian cs czech da danish de german el greek en english es spanish et estonian fa
persian fi finnish fr french he hebrew hi hindi hu hungarian id indonesian it italian ja japanese
ko korean nl dutch no norwegian pl polish pt portuguese ro romanian ru russian sv swedish th thai tr
turkish uk ukrainian vi vietnamese zh chinese eng fra deu spa rus jpn zho
source target src tgt trg original translation text sentence segment language
quelle ziel cible origen destino deutsch englisch français anglais español inglés
"""
_HEADING_WORDS = set(_LANGUAGES.split())


def parse_columns(columns: Columns | None) -> list[str] | None:
    """Return the two names or numbers of `SOURCE,TARGET`."""
    if columns is None:
        return None
    names = [
        str(name).strip() for name in (columns.split(",") if isinstance(columns, str) else columns)
    ]
    if len(names) != 2 or not all(names) or names[0] == names[1] or "0" in names:
        raise SynalignError(
            f"--columns needs two different names, or numbers from 1, as in 2,3; got {columns!r}"
        )
    return names


def is_heading(cells: Sequence[str]) -> bool:
    """Tell whether two cells name their columns.

    >>> is_heading(["English", "fr-CA"]), is_heading(["no", "non"])
    (True, False)
    """
    names = [cell.strip().lower() for cell in cells]
    # A region, as in en-US, is left out.
    words = [
        re.findall(r"[^\W\d_]+", re.sub(r"\b([a-z]{2})[-_][a-z]{2,4}\b", r"\1", name))
        for name in names
    ]
    return len(set(names)) == 2 and all(own and set(own) <= _HEADING_WORDS for own in words)


def places_of(columns: list[str], names: Sequence[str]) -> list[int] | None:
    """Find the columns among some names, in any case, or by number. None if one is not there."""
    folded, places = [name.strip().casefold() for name in names], []
    for column in columns:
        if column.isdecimal() and len(column) < 9 and int(column) <= len(names):
            places.append(int(column) - 1)
        elif column in names or folded.count(column.casefold()) == 1:
            places.append(
                names.index(column) if column in names else folded.index(column.casefold())
            )
    return places if len(places) == 2 else None


def choice_needed(columns: list[str] | None, names: Sequence[str], kind: str = "columns") -> str:
    """Say that the sides must be chosen, and list what there is to choose from."""
    listed = ", ".join(f"{number} {name[:30]!r}" for number, name in enumerate(names[:12], 1))
    start = f"cannot find {','.join(columns)}" if columns else "cannot tell the two sides"
    return f"{start}: choose them with --columns SOURCE,TARGET, from the {kind} {listed}"


def _is_metadata(name: str, value: Any) -> bool:
    # The key id is also the code of Indonesian.
    return bool(_NO_TEXT.fullmatch(name)) and not (name == "id" and " " in str(value))


class Keys:
    """Takes the sides out of records with keys. The first record settles which keys those are."""

    def __init__(self, columns: list[str] | None) -> None:
        self._columns = columns
        self._keys: list[Any] | None = None

    def sides(self, record: Mapping[Any, Any]) -> tuple[Any, Any]:
        """Return the two values, with "" for a null. Raises ValueError with the problem."""
        nested = record.get("translation")
        is_named_here = self._columns and set(self._columns) <= record.keys()
        if isinstance(nested, Mapping) and not is_named_here:
            # Some data sets list the languages and the texts side by side.
            if nested.keys() == {"language", "translation"} and isinstance(
                nested["language"], list
            ):
                nested = dict(zip(nested["language"], nested["translation"], strict=False))
            record = nested
        self._keys = self._keys or self._choose(record)
        if missing := [key for key in self._keys if key not in record]:
            raise ValueError(f"the key {missing[0]!r} is missing")
        source, target = ("" if record[key] is None else record[key] for key in self._keys)
        return source, target

    def _choose(self, record: Mapping[Any, Any]) -> list[Any]:
        keys = list(record)
        names = list(map(str, keys))
        if self._columns and (places := places_of(self._columns, names)):
            return [keys[place] for place in places]
        texts = [
            key
            for key, name in zip(keys, names, strict=True)
            if not isinstance(record[key], int | float) and not _is_metadata(name, record[key])
        ]
        named = [next((key for key in texts if side.fullmatch(str(key))), None) for side in _SIDES]
        languages = [
            key for key in texts if key not in named and str(key).lower() in _HEADING_WORDS
        ]
        if not self._columns and None not in named and len(languages) < 2:
            return named
        if self._columns or len(texts) != 2:
            raise ValueError(choice_needed(self._columns, names, "keys"))
        return texts
