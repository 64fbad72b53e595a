"""The Python interface for carrying annotations over to a translation."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, TypeVar

from synalign.aligner import Aligner
from synalign.errors import SynalignError
from synalign.jobs.linking import AlignerLinks
from synalign.projection.formats.answers import Question, records_of, with_answers
from synalign.projection.formats.markup import parse_segment
from synalign.projection.formats.schemes import Scheme
from synalign.projection.formats.sides import Files, located
from synalign.projection.formats.tags import Tagged
from synalign.projection.given_links import linked_by
from synalign.projection.placing import Linker, projecting
from synalign.projection.probabilities import Linked
from synalign.projection.request import Mark, Request, Text
from synalign.projection.result import Projection
from synalign.text.bitext import Sentence
from synalign.text.links.records import Link, Record
from synalign.text.tokens import split_at_spaces

T = TypeVar("T")
Links = Iterable[Iterable[Link]]


class Projector:
    """Projects labels, tags and answers by the links of an aligner, by default the ready-made one.

    Each method also takes `links`, a list of (source, target) indices for each pair, and then
    aligns nothing. They count the given tokens, or else the parts between spaces.

    >>> pair = "the <b>blue</b> house", "la maison bleue"
    >>> Projector().tags([pair], links=[[(0, 0), (1, 2), (2, 1)]])[0].output
    'la maison <b>bleue</b>'
    """

    def __init__(self, aligner: Aligner | None = None) -> None:
        self._aligner = aligner

    def labels(
        self,
        sentences: Iterable[tuple[Sentence, Sequence[str | int], Sentence]],
        *,
        names: Sequence[str] | None = None,
        min_confidence: float = 0.0,
        links: Links | None = None,
    ) -> list[Projection]:
        """Take source tokens, their tags and target tokens. The `output` is the target's tags.

        Tags are in BIO, IOB1, BILOU or BIOES, or are numbers that stand for `names`.
        """
        with located("names", None):
            scheme = Scheme(names)

        def request(line: int, source: Sentence, tags: Sequence[Any], target: Sentence) -> Request:
            return scheme.request(_tokens(source), tags, Text.of_tokens(_tokens(target)), line)

        requests = _each(request, sentences, "(tokens, tags, target tokens)")
        found = projecting(self._linker(links), min_confidence)(requests)
        with located("names", None):
            return [
                replace(one, output=scheme.tags(one, asked.target.tokens or []))
                for one, asked in zip(found, requests, strict=True)
            ]

    def spans(
        self,
        texts: Iterable[tuple[str, Iterable[tuple[int, int, str]], str]],
        *,
        min_confidence: float = 0.0,
        links: Links | None = None,
    ) -> list[Projection]:
        """Take a text, its (start, end, label) spans and its translation, and `output` the like."""

        def request(line: int, source: str, spans: Iterable[Any], target: str) -> Request:
            marks = [Mark.of(span, _text(source)) for span in spans]
            return Request(Text(_text(source)), Text(_text(target)), marks, line)

        requests = _each(request, texts, "(text, spans, translation)")
        return [
            replace(one, output=[(*span.target, span.label) for span in one.spans if span.target])
            for one in projecting(self._linker(links), min_confidence)(requests)
        ]

    def tags(
        self, pairs: Iterable[tuple[str, str]], *, links: Links | None = None
    ) -> list[Projection]:
        """Take XML or HTML and its translation as plain text. The `output` is that with tags."""

        def tagged(_: int, source: str, target: str) -> Tagged:
            return Tagged(parse_segment(_text(source)), _text(target))

        segments = _each(tagged, pairs, "(markup, translation)")
        requests = (one.request(line) for line, one in enumerate(segments, 1))
        found = projecting(self._linker(links))(requests)
        return [segment.filled(one) for one, segment in zip(found, segments, strict=True)]

    def answers(
        self,
        source: Iterable[Mapping[str, Any]] | Mapping[str, Any],
        target: Iterable[Mapping[str, Any]] | Mapping[str, Any],
        *,
        min_confidence: float = 0.0,
        links: Links | None = None,
    ) -> list[Projection]:
        """Take rows with an `id` and a `context`, or SQuAD's documents. The source has `answers`.

        There is a result for each paragraph, whose `output` is its questions with their answers.
        """
        project = projecting(self._linker(links), min_confidence)
        sides = _questions(source, "source"), _questions(target, "target")
        return [
            replace(one, output=[question.record for question in run])
            for run, one in with_answers(*sides, Files("source", "target"), project)
        ]

    def _linker(self, links: Links | None) -> Linker:
        if links is None:
            self._aligner = self._aligner or Aligner.pretrained()
            return AlignerLinks(self._aligner._pipeline)

        def linker(stream: Iterable[Request]) -> Iterator[tuple[Request, Linked]]:
            requests = list(stream)
            records = _each(_record, ([own] for own in links), "a list of (source, target) indices")
            if len(records) != len(requests):
                raise SynalignError(
                    f"there are {len(requests)} pairs, but links for {len(records)}"
                )
            for request, record in zip(requests, records, strict=True):
                yield request, linked_by(request, record, "links")

        return linker


def _each(make: Callable[..., T], items: Iterable[Any], form: str) -> list[T]:
    made = []
    for number, item in enumerate(items, 1):
        try:
            if isinstance(item, str | Mapping):
                raise TypeError
            made.append(make(number, *item))
        except TypeError:
            raise SynalignError(f"pair {number}: expected {form}, got {item!r:.60}") from None
        except ValueError as error:
            problem = str(error).replace("--names O,B-PER,I-PER", '`names=["O", "B-PER", "I-PER"]`')
            raise SynalignError(f"pair {number}: {problem}") from None
    return made


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError
    return value


def _tokens(sentence: Sentence) -> list[str]:
    return split_at_spaces(sentence) if isinstance(sentence, str) else list(map(_text, sentence))


def _record(line: int, links: Iterable[Link]) -> Record:
    record = Record({(int(i), int(j)) for i, j in links}, file_line=line)
    if any(min(link) < 0 for link in record.links):
        raise ValueError("an index is below 0")
    return record


def _questions(rows: Any, side: str) -> Iterator[Question]:
    for number, row in enumerate([rows] if isinstance(rows, Mapping) else rows, 1):
        for record, context in records_of(deepcopy(dict(row) if isinstance(row, Mapping) else row)):
            with located(side, number):
                question = Question.of(record, context, number)
            yield question
