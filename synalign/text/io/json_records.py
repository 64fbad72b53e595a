"""Records in JSON: an object to a line, or one document in a layout of pandas or `datasets`."""

import json
import re
from collections.abc import Iterator, Mapping
from itertools import chain, islice
from typing import Any

from synalign.errors import SynalignError, input_error
from synalign.text.io.archives import DamagedArchiveError, suffix_inside
from synalign.text.io.contents import holds_sentences
from synalign.text.io.encodings import UndecodableError, decode
from synalign.text.io.keys import Sides, sides_of_records
from synalign.text.io.lines import File, Lines, pass_over
from synalign.text.io.options import ReadOptions

JSON_SUFFIXES = ".json", ".jsonl", ".ndjson"
_DOCUMENT_START = re.compile(r'(\[\s*){0,2}\{\s*"|(\[\s*){1,2}"')
_SPACE = re.compile(r"[\s\ufeff]*")


def is_object(line: str) -> bool:
    """Tell whether a line is a whole JSON object."""
    try:
        return line.lstrip().startswith("{") and isinstance(json.loads(line), dict)
    except (ValueError, RecursionError):
        return False


def is_document(start: str, file: File) -> bool:
    """Tell from a file's start that it is JSON, but not with an object to a line."""
    first, suffix = re.split("[\r\n]", start := start.lstrip(), maxsplit=1)[0], suffix_inside(file)
    is_table = suffix == ".csv" or (suffix not in JSON_SUFFIXES and re.search(r"\t|\|\|\|", first))
    return bool(_DOCUMENT_START.match(start)) and not is_table and not is_object(first)


def read_json_lines(lines: Lines, file: File, options: ReadOptions) -> Iterator[Sides]:
    """Yield the sides of each line. An only line may hold a whole table."""
    records = _objects(lines, file, options.lenient)
    head = list(islice(records, 1 if options.lenient else 2))
    if len(head) == 1 and not options.lenient and (rows := _table(head[0][1], file)) is not None:
        return sides_of_records(enumerate(rows, 1), file, options, "record")
    return sides_of_records(chain(head, records), file, options)


def read_document(blocks: Iterator[bytes], file: File, options: ReadOptions) -> Iterator[Sides]:
    """Yield the sides of one JSON value that is a table, or of several that are its records."""
    parts, values, decoder = [], [], json.JSONDecoder()
    try:
        for part in decode(blocks, file, options.encoding):
            parts.append(part)
        text, end = "".join(parts), 0
        while (space := _SPACE.match(text, end)) and space.end() < len(text):
            value, end = decoder.raw_decode(text, space.end())
            values.append(value)
    except (DamagedArchiveError, UndecodableError) as error:
        raise input_error(file, "".join(parts).count("\n") + 1, str(error)) from None
    except json.JSONDecodeError as error:
        raise input_error(file, error.lineno, f"not JSON: {error.msg}") from None
    except (ValueError, RecursionError) as error:
        raise input_error(file, None, f"not JSON: {error}") from None
    rows = _table(values[0], file) if len(values) == 1 else None
    records = map(_keyed, values if rows is None else rows)
    return sides_of_records(enumerate(records, 1), file, options, "record")


def rows_of(table: Any) -> list[Any] | None:
    """Return the records of a value that holds many, or None if it is itself one.

    >>> rows_of({"en": ["a cat", "a dog"], "sv": ["en katt", "en hund"]})[1]
    {'en': 'a dog', 'sv': 'en hund'}
    >>> rows_of({"en": ["a", "cat"], "sv": ["en", "katt"]}) is None
    True
    """
    if isinstance(table, list):
        return table if all(isinstance(row, dict | list) for row in table) else None
    if not isinstance(table, Mapping) or not table:
        return None
    if all(isinstance(one, Mapping) for one in table.values()):
        if all(str(key).isdecimal() for key in table):
            return list(table.values())
        index = dict.fromkeys(key for column in table.values() for key in column)
        if index and all(str(key).isdecimal() for key in index):
            return [{name: column.get(key) for name, column in table.items()} for key in index]
    lists = {key: one for key, one in table.items() if isinstance(one, list)}
    if {"columns", "data"} <= lists.keys() and all(isinstance(one, list) for one in lists["data"]):
        return [dict(zip(map(str, lists["columns"]), row, strict=False)) for row in lists["data"]]
    nested = [one for one in lists.values() if one and all(isinstance(row, dict) for row in one)]
    if (
        len(lists) == len(nested) == 1
        and sum(isinstance(v, str) and " " in v for v in table.values()) < 2
    ):
        return nested[0]
    has_tokens = any(
        one and all(isinstance(row, list) and row and isinstance(row[0], str) for row in one)
        for one in lists.values()
    )
    is_nested = len(lists) == len(table) and nested
    if len(lists) < 2 or not (is_nested or has_tokens or any(map(holds_sentences, lists.values()))):
        return None
    if len(sizes := set(map(len, lists.values()))) > 1:
        raise ValueError(f"the lists of sentences differ in length: {min(sizes)} and {max(sizes)}")
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def _table(value: Any, file: File) -> list[Any] | None:
    try:
        return rows_of(value)
    except ValueError as error:
        raise input_error(file, None, str(error)) from None


def _keyed(record: Any) -> Any:
    return {str(n): one for n, one in enumerate(record, 1)} if isinstance(record, list) else record


def _objects(lines: Lines, file: File, lenient: bool) -> Iterator[tuple[int, Any]]:
    for number, line in lines:
        try:
            if line.strip() or lenient:
                yield number, json.loads(line) if line.strip() else {}
        except (ValueError, RecursionError) as error:
            pass_over(_not_json(error, file, number), lenient)
            yield number, {}


def _not_json(error: Exception, file: File, number: int) -> SynalignError:
    problem = error.msg if isinstance(error, json.JSONDecodeError) else error
    return input_error(file, number, f"not JSON, with one object to a line: {problem}")
