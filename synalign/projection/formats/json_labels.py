"""Labels in JSON: tokens with tags, as Hugging Face has them, or text with spans of characters."""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

from synalign.projection.formats.json_rows import Row, in_array, json_line
from synalign.projection.formats.schemes import Scheme, is_tag
from synalign.projection.formats.sides import Files, located
from synalign.projection.request import Mark, Request, Text
from synalign.projection.result import Part, Project, Projection, projected
from synalign.projection.units import as_tokens

logger = logging.getLogger(__name__)

_SAMPLE = 1000
_TOKEN_KEYS, _TEXT_KEYS = ("tokens", "words"), ("text", "data", "sentence")
_TAG_KEYS = "ner_tags", "tags", "labels", "ner", "slots", "label"
_SPAN_KEYS = "spans", "ents", "entities", "label", "labels"
_OFFSET_KEYS = ("start", "end"), ("start_offset", "end_offset")
# These describe the source's own text, and would be wrong for the target.
_STALE_KEYS = "tokens", "sents", "token_start", "token_end", "_input_hash", "_task_hash"


def text_of(row: Any, prefers_tokens: bool = False) -> Text:
    """Return the text of a row that needs no labels."""
    if isinstance(row, list) and row and isinstance(row[0], str):
        return Text(row[0])
    tokens, text = _key(row, _TOKEN_KEYS, list), _key(row, _TEXT_KEYS, str)
    if tokens and (prefers_tokens or not text) and _are_strings(row[tokens]):
        return Text.of_tokens(row[tokens])
    if text is None:
        raise ValueError("expected a row with tokens or text")
    return Text(row[text])


def has_tagged_tokens(row: Any, columns: list[str] | None = None) -> bool:
    """Tell a row of tokens and tags from one of text and spans."""
    key = _key(row, columns[:1] if columns else _TOKEN_KEYS, list)
    return key is not None and _are_strings(row[key]) and _tag_key(row, key, columns) is not None


def project_json_labels(
    rows: Iterator[Row], targets: Iterable[tuple[int, Text]], files: Files, project: Project
) -> Iterator[Part]:
    """Yield each row with the target's text and labels in place of its own."""
    sample = list(islice(rows, _SAMPLE))
    with located(files.source, None):
        kind = _TaggedTokens(files) if has_tagged_tokens(sample[0].value, files.columns) else None
    form = kind or _CharacterSpans(files.columns)
    for row in sample:  # The scheme has to be known before the first row is written.
        with located(files.source, row.line):
            form.request(row.value, Text(""), row.line)

    def requests() -> Iterator[tuple[Request, Any]]:
        numbered = ((row.line, row.value) for row in chain(sample, rows))
        for line, value, target in files.paired(numbered, targets):
            with located(files.source, line):
                request = form.request(value, target, line)
            yield request, value

    def parts() -> Iterator[Part]:
        for request, value, projection in projected(requests(), project):
            with located(files.source, request.line):
                line = json_line(form.row(value, request.target, projection))
            yield Part([line], projection, request.line)

    yield from in_array(parts()) if sample[0].is_item else parts()
    if form.dropped:
        keys = ", ".join(sorted(form.dropped))
        logger.warning(
            "%s: left out, since they describe the source's text: %s", files.source, keys
        )


class _TaggedTokens:
    def __init__(self, files: Files) -> None:
        self._columns, self._scheme = files.columns, Scheme(files.names)
        self.dropped = set[str]()

    def request(self, row: Any, target: Text, line: int) -> Request:
        tokens, tags = self._keys(row)
        return self._scheme.request(row[tokens], row[tags], as_tokens(target), line)

    def row(self, row: dict[str, Any], target: Text, projection: Projection) -> dict[str, Any]:
        (tokens, tags), spans = self._keys(row), target.tokens or []
        new: dict[str, Any] = {key: target.text for key in _TEXT_KEYS if _key(row, [key], str)}
        new[tokens] = [target.text[start:end] for start, end in spans]
        new[tags] = self._scheme.tags(projection, spans)
        self.dropped |= {
            key
            for key, value in row.items()
            if key not in new and isinstance(value, list) and len(value) == len(row[tokens]) > 1
        }
        return {key: value for key, value in (row | new).items() if key not in self.dropped}

    def _keys(self, row: Any) -> tuple[str, str]:
        tokens = _key(row, self._columns[:1] if self._columns else _TOKEN_KEYS, list)
        tags = tokens and _are_strings(row[tokens]) and _tag_key(row, tokens, self._columns)
        if not (tokens and tags):
            raise ValueError("expected tokens and tags, as in the first row")
        return tokens, tags


class _CharacterSpans:
    """A row is an object, or as spaCy's training examples are, a text and an object."""

    def __init__(self, columns: list[str] | None) -> None:
        self._text_keys: Sequence[str] = columns[:1] if columns else _TEXT_KEYS
        self._span_keys: Sequence[str] = columns[1:] if columns else _SPAN_KEYS
        self.dropped = set[str]()

    def request(self, row: Any, target: Text, line: int) -> Request:
        row = self._as_object(row)
        if (key := _key(row, self._text_keys, str)) is None:
            raise ValueError(
                "expected tokens and tags, or text and spans; --columns names the keys"
            )
        spans = [span for group in self._groups(row).values() for span in group]
        return Request(Text(row[key]), target, [_mark(span, row[key]) for span in spans], line)

    def row(self, given: Any, target: Text, projection: Projection) -> Any:
        row, found, lost = self._as_object(given), iter(projection.spans), []
        new = self._without_stale(row)
        new[str(_key(row, self._text_keys, str))] = target.text
        for (key, *inner), group in self._groups(row).items():
            moved = []
            for span, result in zip(group, found, strict=False):
                if result.target:
                    moved.append(self._moved(span, target.text, *result.target))
                elif isinstance(span, dict) and "id" in span:
                    lost.append(span["id"])
            moved.sort(key=lambda span: _mark(span, target.text).start)
            new[key] = new[key] | {inner[0]: moved} if inner else moved
        if _key(row, ["relations"], list):
            new["relations"] = [one for one in row["relations"] if _joins_spans(one, lost)]
        return new if isinstance(given, dict) else [new.pop(self._text_keys[0]), new]

    def _as_object(self, row: Any) -> Any:
        is_example = isinstance(row, list) and len(row) == 2 and isinstance(row[1], dict)
        return row[1] | {self._text_keys[0]: row[0]} if is_example else row

    def _groups(self, row: dict[str, Any]) -> dict[tuple[str, ...], list[Any]]:
        """Return the lists of spans by their keys. spaCy keeps some in named groups."""
        groups: dict[tuple[str, ...], Any] = {}
        for key in self._span_keys:
            value = row.get(key)
            groups |= {(key, n): one for n, one in value.items()} if isinstance(value, dict) else {}
            groups[key,] = value
        # A list of strings labels the whole text.
        return {
            keys: group
            for keys, group in groups.items()
            if isinstance(group, list) and not (group and _are_strings(group))
        }

    def _moved(self, span: Any, text: str, start: int, end: int) -> Any:
        if isinstance(span, list):
            return [start, end, *span[2:]]
        new = dict(zip(_offset_keys(span), (start, end), strict=True))
        return (
            self._without_stale(span) | new | ({"text": text[start:end]} if "text" in span else {})
        )

    def _without_stale(self, row: dict[str, Any]) -> dict[str, Any]:
        self.dropped.update(key for key in _STALE_KEYS if key in row)
        return {key: value for key, value in row.items() if key not in _STALE_KEYS}


def _key(row: Any, keys: Sequence[str], kind: type) -> str | None:
    """Return the first of some keys that has a value of this kind."""
    found = (key for key in keys if isinstance(row, Mapping) and isinstance(row.get(key), kind))
    return next(found, None)


def _are_strings(values: list[Any]) -> bool:
    return all(isinstance(value, str) for value in values)


def _tag_key(row: dict[str, Any], tokens: str, columns: list[str] | None) -> str | None:
    """Return a usual key of tags, or failing that any whose values are tags."""
    if columns:
        return _key(row, columns[1:], list)
    lists = {key: one for key, one in row.items() if key != tokens and isinstance(one, list)}
    usual = (
        key
        for key in _TAG_KEYS
        if key in lists and all(isinstance(tag, str | int) for tag in lists[key])
    )
    others = (key for key, one in lists.items() if all(map(is_tag, one)) and key not in _SPAN_KEYS)
    return next(chain(usual, others), None)


def _offset_keys(span: dict[str, Any]) -> tuple[str, str]:
    return next((keys for keys in _OFFSET_KEYS if keys[0] in span), _OFFSET_KEYS[0])


def _mark(span: Any, text: str) -> Mark:
    if isinstance(span, dict):
        span = [*map(span.get, _offset_keys(span)), span.get("label", span.get("type", ""))]
    return Mark.of(span, text)


def _joins_spans(relation: Any, lost: list[Any]) -> bool:
    """Doccano's relations name their spans by id. Others count the source's tokens."""
    ends = [relation.get(key) for key in ("from_id", "to_id") if isinstance(relation, dict)]
    return bool(ends) and not any(end is None or end in lost for end in ends)
