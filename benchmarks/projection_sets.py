"""The sets on which projection is measured, each scored from the text that the command writes."""

import html
import json
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from synalign.jobs.project import FORMATS
from synalign.projection.formats.sides import Files
from synalign.projection.result import Project

# The sets have no dev part. The first, third and so on of their lines or paragraphs serve as one.
PARTS = {"dev": slice(0, None, 2), "test": slice(1, None, 2), "all": slice(None)}


@dataclass(frozen=True)
class SpanSet:
    """A source, its plain translation, and that as people annotated it."""

    name: str
    kind: str
    files: Files
    reference: Path

    def output(self, project: Project) -> str:
        """Return what the command would write."""
        parts = FORMATS[self.kind](self.files, project)
        return "".join(f"{line}\n" for part in parts for line in part.content)

    def scores(self, project: Project) -> dict[str, float]:
        """Return F1 for labels, and else the share that is exactly right, by part."""
        count = {"labels": count_labels, "tags": count_tags, "answers": count_answers}[self.kind]
        counts = np.array(list(count(self.reference.read_text("utf-8"), self.output(project))))
        return {name: 100 * np.divide(*counts[part].sum(0)) for name, part in PARTS.items()}


def span_sets(folder: Path) -> list[SpanSet]:
    """Find the sets. The answers of a target are overwritten, and never read."""
    sets = [
        SpanSet(
            one.name, kind, Files(one / f"source{end}", one / "target.txt"), one / f"reference{end}"
        )
        for kind, end in (("labels", ".conll"), ("tags", ".txt"))
        for one in sorted((folder / kind).iterdir())
    ]
    english = folder / "answers" / "xquad.en.json"
    return sets + [
        SpanSet(file.stem.replace(".", "-"), "answers", Files(english, file), file)
        for file in sorted(english.parent.glob("xquad.*.json"))
        if file != english
    ]


def count_labels(reference: str, output: str) -> Iterator[tuple[int, int]]:
    """Yield for each sentence twice the spans that are right, and the spans of both."""

    def spans(block: str) -> set[tuple[str, int, int]]:
        found: list[tuple[str, int, int]] = []
        for place, row in enumerate(block.split("\n")):
            prefix, _, label = row.split()[-1].partition("-")
            goes_on = prefix == "I" and found and (found[-1][0], found[-1][2]) == (label, place)
            found += [(label, found.pop()[1] if goes_on else place, place + 1)] * (prefix != "O")
        return set(found)

    sides = (map(spans, text.strip("\n").split("\n\n")) for text in (reference, output))
    for theirs, ours in zip(*sides, strict=True):
        yield 2 * len(theirs & ours), len(theirs) + len(ours)


def count_tags(reference: str, output: str) -> Iterator[tuple[int, int]]:
    """Count the elements with an end inside the line. Their places ignore white space."""

    def elements(line: str) -> tuple[Counter[tuple[str, int, int]], int]:
        found, opened, place = Counter[tuple[str, int, int]](), [], 0
        for part in re.findall("<[^>]*>|[^<]+", line):
            if part[0] != "<":
                place += sum(not one.isspace() for one in html.unescape(part))
            elif part[1] != "/":
                opened.append((part, place))
            if part[0] == "<" and "/" in (part[1], part[-2]):
                found[(*opened.pop(), place)] += 1
        return found, place

    for lines in zip(reference.split("\n"), output.split("\n"), strict=True):
        (theirs, size), (ours, _) = map(elements, lines)
        inner = Counter({one: n for one, n in theirs.items() if not set(one[1:]) <= {0, size}})
        yield (inner & ours).total(), inner.total()


def count_answers(reference: str, output: str) -> Iterator[tuple[int, int]]:
    """Count the questions whose answer has the reference's very text, by paragraph."""

    def paragraphs(text: str) -> Iterator[list[list[str]]]:
        for article in json.loads(text)["data"]:
            for one in article["paragraphs"]:
                yield [[a["text"].strip() for a in question["answers"]] for question in one["qas"]]

    for theirs, ours in zip(paragraphs(reference), paragraphs(output), strict=True):
        yield sum(a[:1] == b[:1] for a, b in zip(theirs, ours, strict=True)), len(theirs)
