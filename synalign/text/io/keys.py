"""The sides of records with keys: JSON objects, rows of Parquet, and a caller's rows."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from synalign.errors import SynalignError, input_error
from synalign.text.io.columns import choice_needed, choose_sides, places_of
from synalign.text.io.contents import SAMPLE_ROWS, is_missing, without_missing
from synalign.text.io.lines import File, pass_over
from synalign.text.io.options import ReadOptions

logger = logging.getLogger(__name__)

Sides = tuple[str | list[str], str | list[str]]
EMPTY: Sides = ("", "")
# The keys that lead to a value, from the outermost.
KeyPath = tuple[Any, ...]
_NESTED = "translation"


class Keys:
    """Takes the sides out of records. The first records settle which keys those are."""

    def __init__(self, columns: list[str] | None) -> None:
        self._columns = columns
        self.paths: list[KeyPath] = []
        # Named languages that no record has had so far, and the keys that there were instead.
        self._unseen: set[KeyPath] = set()
        self._names: list[str] = []

    def settle(self, sample: Sequence[Mapping[Any, Any]]) -> str | None:
        """Choose the keys, and return any warning. Raises ValueError with the problem."""
        records = list(map(_flattened, sample))
        # The first record may lack a key, so the fullest gives the order.
        fullest = max(records, key=len)
        paths = list(dict.fromkeys(path for record in (fullest, *records) for path in record))
        # Hugging Face's data sets keep their languages in one object, beside other keys.
        inner = [path for path in paths if len(path) > 1 and path[0] == _NESTED]
        own, dotted = inner or paths, [".".join(map(str, path)) for path in paths]
        self._names = [str(path[1]) for path in inner] or dotted
        if not self._columns:
            values = [[record.get(path) for record in records] for path in own]
            places, warning = choose_sides(values, self._names, "keys")
            self.paths = [own[place] for place in places]
            return warning
        last = [
            str(path[-1]) if [p[-1] for p in paths].count(path[-1]) == 1 else "" for path in paths
        ]
        for pool, names in ((own, self._names), (paths, dotted), (paths, last)):
            if found := places_of(self._columns, names):
                self.paths = [pool[place] for place in found]
                return None
        if len(sample) < SAMPLE_ROWS or len(set(map(frozenset, records))) == 1:
            raise ValueError(choice_needed(self._columns, self._names, "keys"))
        # Where records have different languages, a rare one may be yet to come.
        self.paths = [(*own[0][:-1], column) for column in self._columns]
        self._unseen = set(self.paths) - set(paths)
        return None

    def sides(self, record: Mapping[Any, Any]) -> tuple[Any, Any]:
        """Return the two values, with "" for a missing one. Raises ValueError with the problem."""
        if not self.paths:
            self.settle([record])
        flat = _flattened(record)
        if self._unseen:
            self._unseen -= flat.keys()
        # A record may lack both sides, but sentences under other keys must not be lost.
        is_empty = not (self._columns or any(path in flat for path in self.paths))
        if is_empty and any(isinstance(one, str) and " " in one for one in flat.values()):
            raise ValueError(f"the key {self.paths[0][-1]!r} is missing")
        source, target = ("" if is_missing(one := flat.get(path)) else one for path in self.paths)
        return source, target

    def check_found(self) -> None:
        """Raise ValueError if no record had a key that was named."""
        if self._unseen:
            raise ValueError(choice_needed(self._columns, self._names, "keys"))


def _flattened(record: Mapping[Any, Any]) -> dict[KeyPath, Any]:
    flat: dict[KeyPath, Any] = {}
    for key, value in record.items():
        if isinstance(value, str) or not isinstance(value, Mapping):
            flat[key,] = value
            continue
        # Some data sets list the languages and the texts side by side.
        if value.keys() == {"language", _NESTED} and not isinstance(value["language"], str | None):
            value = dict(zip(value["language"], value[_NESTED], strict=False))
        flat |= {(key, name): one for name, one in value.items()}
    return flat


def sides_of_records(
    records: Iterable[tuple[int, Any]],
    file: File,
    options: ReadOptions,
    counted: str | None = None,
    keys: Keys | None = None,
) -> Iterator[Sides]:
    """Yield each record's sides. Its number is its line, unless `counted` says what else."""

    def error(number: int, problem: object) -> SynalignError:
        if counted:
            return input_error(file, None, f"{counted} {number}: {problem}")
        return input_error(file, number, str(problem))

    stream, keys = iter(records), keys or Keys(options.columns)
    head = list(islice(stream, 1 if options.lenient else SAMPLE_ROWS))
    if not head:
        raise input_error(file, None, "the file holds no record")
    if not keys.paths:
        settle(keys, [one for _, one in head], file, lambda problem: error(head[0][0], problem))
    for number, record in chain(head, stream):
        try:
            yield _sentences(record, keys)
        except ValueError as problem:
            pass_over(error(number, problem), options.lenient)
            yield EMPTY
    try:
        keys.check_found()
    except ValueError as problem:
        raise input_error(file, None, str(problem)) from None


def settle(
    keys: Keys, sample: list[Any], file: File, error: Callable[[object], SynalignError]
) -> None:
    """Choose the keys of a file, and say so if they are a guess."""
    try:
        records = [record for record in sample if isinstance(record, Mapping)]
        if records and (warning := keys.settle(records)):
            logger.warning("%s: %s", file, warning)
    except ValueError as problem:
        raise error(problem) from None


def _sentences(record: Any, keys: Keys) -> Sides:
    if not isinstance(record, Mapping):
        raise ValueError("expected an object with a key for each side")
    sides = keys.sides(record)
    for side in sides:
        if not all(isinstance(one, str) for one in (side if isinstance(side, list) else [side])):
            raise ValueError(f"expected a string or a list of strings, got {side!r:.60}")
    source, target = (re.sub("[\r\n]", " ", one) if isinstance(one, str) else one for one in sides)
    if isinstance(source, str) and isinstance(target, str):
        return without_missing(source, target)
    return source, target
