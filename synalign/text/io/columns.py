"""Choosing the source and the target among a table's columns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from synalign._moved import old_names
from synalign.errors import SynalignError
from synalign.text.io.contents import Content, contents_of
from synalign.text.io.names import Name, read_name

Columns = str | Sequence[str | int]


class Choice(NamedTuple):
    """The places of the source and the target, and what to tell the user if they are a guess."""

    places: list[int]
    warning: str | None = None


class _Column(NamedTuple):
    place: int
    name: Name
    content: Content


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


def choose_sides(
    columns: Sequence[Sequence[Any]], names: Sequence[str] | None = None, kind: str = "columns"
) -> Choice:
    """Choose by a sample of each column's values, and by any names.

    Raises ValueError with the problem if more than one choice is likely, or none.
    """
    contents = contents_of(columns)
    meanings = list(map(read_name, names)) if names else [Name()] * len(columns)
    table = [_Column(n, *both) for n, both in enumerate(zip(meanings, contents, strict=True))]
    shown = names or [next((str(one) for one in column if one), "") for column in columns]
    used = [one for one in table if one.content != Content.EMPTY or one.name.is_text]
    texts = [one for one in used if _may_be_side(one)]
    chosen = _among_texts(texts) if len(texts) > 1 else _for_want_of_text(table, used)
    if len(chosen) != 2:
        raise ValueError(choice_needed(None, shown, kind))
    if chosen[0].name.side != chosen[1].name.side:
        chosen.sort(key=lambda one: 0.5 if one.name.side is None else one.name.side)
    places = [one.place for one in chosen]
    source, target = (f"{n + 1} {shown[n][:30]!r}" for n in places)
    said = f"of the {kind}, {source} is the source and {target} the target"
    if len(texts) < 2 and _is_lopsided(*chosen) and (names or len(columns[0]) > 1):
        if names:
            raise ValueError(
                f"only one of the {kind} holds text; {choice_needed(None, shown, kind)}"
            )
        return Choice(places, f"{said}, but one holds no sentences; --columns confirms the choice")
    rivals = [one for one in used if one not in chosen and one.content != Content.DATA]
    if not _are_named(*chosen):
        rivals = [one for one in rivals if one in texts or not one.name.is_metadata]
    else:
        has_sides = chosen[0].name.side is not None
        rivals = [one for one in rivals if one in texts and (one.name.is_text or not has_sides)]
    return Choice(places, f"{said}; --columns chooses others" if rivals else None)


def _may_be_side(column: _Column) -> bool:
    name, content = column.name, column.content
    if name.is_metadata:
        return content >= Content.WORDS and name.language is not None
    if content == Content.LABELS:
        return name.language is not None
    return content != Content.DATA


def _among_texts(texts: list[_Column]) -> list[_Column]:
    if len(texts) == 2:
        return texts
    # Beside sentences, single words are ids or labels, unless they are named as a language.
    sentences = [one for one in texts if one.content == Content.SENTENCES]
    worded = [
        one for one in texts if one in sentences or (one.name.language and not one.name.is_metadata)
    ]
    if not sentences:
        worded = [one for one in texts if not one.name.is_metadata]
    for pool in (worded, texts) if sentences else (texts, worded):
        sides = [one for one in pool if one.name.side is not None]
        languages = [one for one in pool if one.name.language]
        has_sides = sorted(str(one.name.side) for one in sides) == ["0", "1"]
        if has_sides and sum(one not in sides for one in languages) < 2:
            return sides
        if len(languages) == 2 and not has_sides:
            return languages
    return worded


def _for_want_of_text(table: list[_Column], used: list[_Column]) -> list[_Column]:
    """Two columns are the sides whatever they hold, since there is no other choice."""
    worded = [one for one in used if one.content != Content.DATA and not one.name.is_metadata]
    is_narrow = len(table) == 2 or max((one.place for one in used), default=2) < 2
    return table[:2] if is_narrow else worded if len(worded) == 2 else used


def _is_lopsided(*chosen: _Column) -> bool:
    """Tell whether one side is text, and the other plainly is not."""
    poor, rich = sorted(one.content for one in chosen)
    is_poor = (poor == Content.DATA and rich >= Content.WORDS) or (
        poor == Content.LABELS and rich == Content.SENTENCES
    )
    return any(one.name.is_metadata for one in chosen) or (is_poor and not _are_named(*chosen))


def _are_named(*chosen: _Column) -> bool:
    names = [one.name for one in chosen]
    return {name.side for name in names} == {0, 1} or all(name.language for name in names)


__getattr__ = old_names(__name__)
