"""Answers to questions on a paragraph, in SQuAD's JSON or in the rows of Hugging Face."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, groupby
from typing import Any, NamedTuple

from synalign.errors import input_error
from synalign.projection.formats.json_rows import Row, in_array, json_line, read_rows
from synalign.projection.formats.sides import Files, located
from synalign.projection.request import Mark, Request, Text
from synalign.projection.result import Part, Project, Projection, projected
from synalign.text.io.archives import File, read_blocks

_KEYS = "answers", "plausible_answers"
_ID = re.compile(r'"id"\s*:\s*("(?:[^"\\]|\\.)*"|-?\d+)')


class Question(NamedTuple):
    """A question's `record`, which is a row or an item of SQuAD's `qas`, and where it stands."""

    id: str
    context: str
    record: dict[str, Any]
    line: int

    @classmethod
    def of(cls, record: Any, context: Any, line: int) -> "Question":
        """Check a record."""
        if not isinstance(record, dict) or not isinstance(record.get("id"), str | int):
            raise ValueError("expected a question with an id")
        if not isinstance(context, str):
            raise ValueError(f"question {record['id']} has no context")
        return cls(str(record["id"]), context, record, line)

    def marks(self, key: str) -> list[Mark]:
        """Return the answers, which are a list of objects or an object of lists."""
        given = self.record.get(key) or []
        try:
            if isinstance(given, Mapping):
                answers = list(zip(given["text"], given["answer_start"], strict=True))
            else:
                answers = [(one["text"], one["answer_start"]) for one in given]
            filled = [(text, int(start)) for text, start in answers if text.strip()]
        except (LookupError, TypeError, AttributeError, ValueError, OverflowError):
            problem = "each answer needs a text and an answer_start"
            raise ValueError(f"question {self.id}: {problem}") from None
        return [self._mark(text, start) for text, start in filled]

    def _mark(self, text: str, start: int) -> Mark:
        """Offsets are often a little off, as when a tool counted bytes. The text decides."""
        start = min(max(start, 0), len(self.context))
        before = self.context.rfind(text, 0, start + len(text))
        starts = [one for one in (before, self.context.find(text, start)) if one >= 0]
        if not starts:
            raise ValueError(f"question {self.id}: its answer {text!r:.60} is not in its context")
        start = min(starts, key=lambda one: abs(one - start))
        return Mark(start, start + len(text), self.id)


def with_answers(
    sources: Iterable[Question], targets: Iterable[Question], files: Files, project: Project
) -> Iterator[tuple[list[Question], Projection]]:
    """Write answers into the targets' records, and yield each run that shares its paragraphs."""
    known: dict[str, Question] = {}
    for question in sources:
        if known.setdefault(question.id, question) is not question:
            raise input_error(files.source, question.line, f"the id {question.id} is used twice")
    unused = dict(known)

    def partner(target: Question) -> tuple[Question, Question]:
        if target.id not in unused:
            problem = "is used twice" if target.id in known else f"is not in {files.source}"
            raise input_error(files.target, target.line, f"the id {target.id} {problem}")
        return unused.pop(target.id), target

    def requests() -> Iterator[tuple[Request, list[tuple[Question, Question]]]]:
        runs = groupby(map(partner, targets), lambda pair: (pair[0].context, pair[1].context))
        for contexts, run in runs:
            marks, pairs = [], list(run)
            for source, _ in pairs:
                with located(files.source, source.line):
                    marks += [mark for key in _KEYS for mark in source.marks(key)]
            own, other = map(Text, contexts)
            yield Request(own, other, marks, pairs[0][1].line), pairs
        for question in unused.values():
            problem = f"question {question.id} has no partner in {files.target}"
            more = f", nor have {len(unused) - 1} more" * (len(unused) > 1)
            raise input_error(files.source, question.line, problem + more)

    for _, pairs, projection in projected(requests(), project):
        spans = iter(projection.spans)
        for source, target in pairs:
            for key in (key for key in _KEYS if key in source.record):
                found = [next(spans).target for _ in source.marks(key)]
                answers = [(target.context[slice(*span)], span[0]) for span in found if span]
                target.record[key] = _written(answers, source, target)
            if "is_impossible" in source.record:
                target.record["is_impossible"] = source.record["is_impossible"]
        yield [target for _, target in pairs], projection


def _written(answers: list[tuple[str, int]], source: Question, target: Question) -> Any:
    """A row has an object of lists, unless the source's rows have lists as SQuAD does."""
    has_list = "context" in source.record and isinstance(source.record.get("answers"), list)
    if "context" in target.record and not has_list:
        return {"text": [text for text, _ in answers], "answer_start": [at for _, at in answers]}
    return [{"text": text, "answer_start": start} for text, start in answers]


def project_answers(files: Files, project: Project) -> Iterator[Part]:
    """Yield the target's file with answers."""
    sources, targets = (
        read_rows(read_blocks(file), file, files.encoding) for file in (files.source, files.target)
    )
    known = chain.from_iterable(_questions(row, files.source) for row in sources)
    first = next(targets)
    if not _holds_many(first.value):
        asked = chain.from_iterable(
            _questions(row, files.target) for row in chain([first], targets)
        )
        parts = (
            Part([json_line(one.record) for one in run], projection, run[0].line)
            for run, projection in with_answers(known, asked, files, project)
        )
        yield from in_array(parts) if first.is_item else parts
        return
    documents = [first, *targets]
    asked = chain.from_iterable(_questions(row, files.target) for row in documents)
    for run, projection in with_answers(known, asked, files, project):
        yield Part([], projection, run[0].line)
    if first.is_item:
        yield from in_array([Part([json_line(row.value) for row in documents])])
    else:
        indent = re.match(r"\{\r?\n( *)", first.text)
        yield Part([json_line(row.value, indent and len(indent[1])) for row in documents])


def _holds_many(value: Any) -> bool:
    return isinstance(value, dict) and not {"data", "paragraphs", "qas"}.isdisjoint(value)


def _questions(row: Row, file: File) -> Iterator[Question]:
    lines, line, passed = dict[str, list[int]](), row.line, 0
    for match in _ID.finditer(row.text) if _holds_many(row.value) else ():
        line, passed = line + row.text.count("\n", passed, match.start()), match.start()
        lines.setdefault(str(json.loads(match[1])), []).append(line)
    line = row.line
    for record, context in records_of(row.value):
        own = lines.get(str(record.get("id"))) if isinstance(record, dict) else None
        with located(file, line := own.pop(0) if own else line):
            question = Question.of(record, context, line)
        yield question


def records_of(value: Any, context: Any = None) -> Iterator[tuple[Any, Any]]:
    """Yield each question with its context, from a document, an article, a paragraph or a row."""
    context = value.get("context", context) if isinstance(value, dict) else context
    if not _holds_many(value):
        yield value, context
        return
    for key in ("data", "paragraphs", "qas"):
        items = value.get(key, [])
        for item in items if isinstance(items, list) else [items]:
            yield from records_of(item, context)
