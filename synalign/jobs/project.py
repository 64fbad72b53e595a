"""The job behind `project`: annotations are carried over to a translation, a chunk at a time."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field

from tqdm import tqdm

from synalign.analysis.viewer.grid import DOUBTFUL, Grid
from synalign.analysis.viewer.report import html_report
from synalign.errors import name_lines
from synalign.projection.formats.answers import project_answers
from synalign.projection.formats.json_rows import json_line
from synalign.projection.formats.labels import project_labels
from synalign.projection.formats.memories import project_memory
from synalign.projection.formats.sides import Files
from synalign.projection.formats.tags import project_tags
from synalign.projection.placing import Linker, projecting
from synalign.projection.request import Request
from synalign.projection.result import Part, Project, ProjectedSpan, Projection
from synalign.text.io.archives import File, compression_for
from synalign.text.io.lines import check_one_stdin
from synalign.text.io.output import atomic_file, check_writable, line_writer, write_lines

logger = logging.getLogger(__name__)

Format = Callable[[Files, Project], Iterator[Part]]
FORMATS: dict[str, Format] = {
    "labels": project_labels,
    "tags": project_tags,
    "answers": project_answers,
    "memory": project_memory,
}
_REPORT_PAIRS = 1000


@dataclass
class Tally:
    """How many spans were placed, doubtful and lost, and the lines that have lost ones."""

    counts: Counter[str] = field(default_factory=Counter)
    lines: list[int] = field(default_factory=list)

    def add(self, projection: Projection, line: int) -> None:
        """Count a pair's spans."""
        for span in projection.spans:
            is_sure = span.confidence >= DOUBTFUL
            self.counts["lost" if span.target is None else "placed" if is_sure else "doubtful"] += 1
        if any(span.target is None for span in projection.spans):
            self.lines.append(line)

    def __str__(self) -> str:
        counts = ", ".join(f"{self.counts[one]:,} {one}" for one in ("placed", "doubtful", "lost"))
        return f"{counts} ({name_lines(self.lines)})" if self.lines else counts


@dataclass(frozen=True)
class ProjectJob:
    """The files of a run. `details` gets each span with its confidence, and `report` draws them."""

    kind: str
    files: Files
    output: File = "-"
    details: File | None = None
    report: File | None = None
    min_confidence: float = 0.0
    progress_bar: bool = False

    def run(self, linker: Callable[[], Linker], other_inputs: Iterable[File | None] = ()) -> Tally:
        """Write all outputs, or none. `linker` is called once the text has proved sound."""
        inputs = [self.files.source, *[self.files.target] * (self.kind != "memory"), *other_inputs]
        check_one_stdin(inputs)
        check_writable([self.output, self.details, self.report], inputs)
        total, tally, grids = self._rehearse(), Tally(), dict[int, list[Grid]]()
        parts = FORMATS[self.kind](self.files, projecting(linker(), self.min_confidence))
        with ExitStack() as stack:
            write = stack.enter_context(self._writer())
            details = stack.enter_context(line_writer(self.details)) if self.details else None
            is_hidden = None if self.progress_bar else True
            bar = tqdm(desc="spans", unit="pair", total=total, leave=False, disable=is_hidden)
            stack.enter_context(bar)
            number = 0
            for content, projection, line in parts:
                write(content)
                if projection is None:
                    continue
                number += 1
                bar.update()
                tally.add(projection, line)
                if details:
                    details([_details(projection, line)])
                is_wanted = self.report and projection.spans and len(grids) < _REPORT_PAIRS
                if is_wanted and (grid := projection.grid()):
                    # All of a SQuAD file may be one line.
                    grids[number if self.kind in ("answers", "memory") else line] = [grid]
                elif is_wanted and projection.is_too_long:
                    logger.warning("line %d is not drawn: it has too many words", line)
            if self.report:
                write_lines(self.report, [html_report([os.fspath(self.files.target)], grids)])
        return tally

    def _rehearse(self) -> int | None:
        """Read files that can be read twice, so that a fault at their end shows before any work."""
        files = self.files.source, self.files.target
        if not all(os.path.isfile(one) and not str(one).startswith("/dev/") for one in files):
            return None

        def lose_all(requests: Iterable[Request]) -> Iterator[Projection]:
            for source, target, marks, *_ in requests:
                spans = [ProjectedSpan(mark.label, (mark.start, mark.end)) for mark in marks]
                yield Projection(source.text, target.text, spans)

        with _without_warnings():
            parts = FORMATS[self.kind](self.files, lose_all)
            return sum(part.projection is not None for part in parts)

    @contextmanager
    def _writer(self) -> Iterator[Callable[..., object]]:
        """A translation memory keeps its own encoding and line ends, and so is written as bytes."""
        if self.kind != "memory":
            with line_writer(self.output) as write:
                yield write
            return
        with atomic_file(self.output) as stream, ExitStack() as stack:
            if compression := compression_for(self.output):
                stream = stack.enter_context(compression.open(stream, "wb"))
            yield stream.write


def _details(projection: Projection, line: int) -> str:
    spans = [
        asdict(span)
        | {
            "confidence": round(span.confidence, 4),
            "source_text": projection.source[slice(*span.source)],
            "target_text": span.target and projection.target[slice(*span.target)],
        }
        for span in projection.spans
    ]
    texts = {"source_text": projection.source, "target_text": projection.target}
    return json_line({"line": line, **texts, "spans": spans})


@contextmanager
def _without_warnings() -> Iterator[None]:
    """The real pass gives them."""
    package = logging.getLogger("synalign")
    level = package.level
    package.setLevel(logging.ERROR)
    try:
        yield
    finally:
        package.setLevel(level)
