"""Choosing the source and the target among a memory's languages."""

import logging
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from xml.etree.ElementTree import Element

from synalign.errors import input_error
from synalign.text.io.archives import File
from synalign.text.io.columns import choice_needed, places_of
from synalign.text.io.memories.units import ROLES, Unit, language_code

logger = logging.getLogger(__name__)

_SAMPLE_UNITS = 200


def with_sides(
    units: Iterator[Unit], file: File, columns: list[str] | None
) -> Iterator[tuple[Unit, list[Element | None]]]:
    """Give each unit its source and target segment. The sides keep their languages throughout."""
    sample, seen = [], dict[str, None]()
    for unit in units:
        sample.append(unit)
        seen |= dict.fromkeys(unit.segments)
        if len(sample) >= _SAMPLE_UNITS and len(seen) > 1:
            break
    if not sample:
        raise input_error(file, None, "it holds no unit")
    wanted = _named(columns, sample, list(seen), file) if columns else _declared(sample, file)
    found = [False, False]
    for unit in chain(sample, units):
        seen |= dict.fromkeys(unit.segments)
        sides: list[Element | None] = []
        for side, language in enumerate(wanted):
            codes = [code for code in unit.segments if _matches(language, code)]
            codes = [language] if language in codes else [c for c in codes if c not in wanted]
            if len(codes) > 1:
                problem = f"{language} could be {' or '.join(codes)}: name one with --columns"
                raise input_error(file, unit.line, problem)
            sides.append(unit.segments[codes[0]] if codes else None)
            found[side] |= bool(codes)
        if not columns and sum(side is not None for side in sides) < len(unit.segments):
            raise input_error(file, unit.line, choice_needed(None, list(seen), "languages"))
        yield unit, sides
    if not all(found):
        raise input_error(file, None, choice_needed(columns, list(seen), "languages"))


def _named(columns: list[str], sample: list[Unit], seen: list[str], file: File) -> list[str]:
    wanted = list(map(language_code, columns))
    if set(wanted) == set(ROLES) != set(seen):
        return _declared(sample, file)[:: 1 if tuple(wanted) == ROLES else -1]
    places = places_of(wanted, seen) if any(map(str.isdecimal, wanted)) else None
    return [seen[place] for place in places] if places else wanted


def _declared(sample: list[Unit], file: File) -> list[str]:
    """The source is the language that most units name as theirs, and failing that the first."""
    fullest = max(sample, key=lambda unit: len(unit.segments))
    codes = list(dict.fromkeys(code for unit in (fullest, *sample) for code in unit.segments))
    # Regions tell the sides apart only where the languages do not.
    primary = list(dict.fromkeys(code.partition("-")[0] for code in codes))
    languages = primary if len(primary) == 2 >= len(fullest.segments) else codes
    if len(languages) < 2:
        raise input_error(
            file, None, f"it holds no translation, only {codes[0] if codes else 'empty units'}"
        )
    if len(languages) > 2:
        raise input_error(file, fullest.line, choice_needed(None, codes, "languages"))
    votes = Counter(
        unit.source if unit.source in languages else unit.source.partition("-")[0]
        for unit in sample
    )
    languages.sort(key=lambda language: -votes[language])
    if not votes[languages[0]] or votes[languages[1]]:
        logger.warning(
            "%s: the units do not name one source language, so %s is the source and %s the target; "
            "--columns chooses them", file, *languages,
        )  # fmt: skip
    return languages


def _matches(wanted: str, code: str) -> bool:
    return code == wanted or code.startswith(wanted + "-")
