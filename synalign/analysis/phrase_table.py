"""Scored phrase tables of a whole corpus. Phrases are counted by sorting them on disk."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from typing import Literal

from synalign.analysis.disk_sort import sorted_on_disk
from synalign.analysis.phrases import Bispan, consistent_phrases, syntactic_phrases
from synalign.analysis.word_table import WordTable
from synalign.text.bitext import Pair
from synalign.text.escapes import moses_token
from synalign.text.links import Link

BAR = " ||| "
ORDINARY_LABELS = "PHR PHR"

# The source, the target, the labels, and the links inside as Pharaoh text.
_Instance = tuple[str, str, str, str]


@dataclass
class PhraseTable:
    """Ordinary phrases, syntactic ones, or both combined as Hanneman and Lavie (2009) do.

    A `labelled` table has their two scores. Any other is a Moses table, and merges the labels.
    """

    max_length: int = 7
    min_count: int = 1
    syntax: Literal["tree-to-tree", "tree-to-tree-string"] | None = None
    combine: Literal["direct", "prioritized"] | None = None
    labelled: bool = False
    _words: WordTable = field(default_factory=WordTable, init=False)

    def lines(self, corpus: Iterable[tuple[Pair, set[Link]]]) -> Iterator[str]:
        """Yield the table, sorted."""
        self._words = WordTable()
        instances: Iterable[_Instance] = (
            one for pair, links in corpus for one in self._instances(pair, links)
        )
        if self.combine == "prioritized":
            instances = _prioritized(instances)
        by_target = sorted_on_disk(
            f"{target} ||| {source} ||| {labels if self.labelled else ''} ||| {links}\n"
            for source, target, labels, links in instances
        )
        for entries in _groups(sorted_on_disk(_counted(by_target))):
            source_total = sum(int(entry[4]) for entry in entries)
            for source, target, labels, links, count, target_total in entries:
                if int(count) >= self.min_count:
                    counts = int(target_total), source_total, int(count)
                    if self.labelled:
                        yield _labelled_line(source, target, labels, *counts)
                    else:
                        yield self._moses_line(source, target, links, *counts)

    def _instances(self, pair: Pair, links: set[Link]) -> Iterator[_Instance]:
        source, target = (list(map(moses_token, side)) for side in pair.sides)
        self._words.add(source, target, links)
        rows: list[list[Link]] = [[] for _ in source]
        for link in sorted(links):
            rows[link[0]].append(link)

        def instance(bispan: Bispan, labels: str) -> _Instance:
            start, end, first, last = bispan
            inside = [
                f"{i - start}-{j - first}"
                for row in rows[start:end]
                for i, j in row
                if first <= j < last
            ]
            phrases = " ".join(source[start:end]), " ".join(target[first:last])
            return *phrases, labels, " ".join(inside)

        if self.syntax and pair.source_tree and links:
            project = self.syntax == "tree-to-tree-string"
            found = syntactic_phrases(pair.source_tree, pair.target_tree, target, links, project)
            for bispan, *labels in found:
                yield instance(bispan, " ".join(map(moses_token, labels)))
        if self.combine or not self.syntax:
            for bispan in consistent_phrases(links, len(source), len(target), self.max_length):
                yield instance(bispan, ORDINARY_LABELS)

    def _moses_line(
        self, source: str, target: str, links: str, target_total: int, source_total: int, count: int
    ) -> str:
        sources, targets = source.split(" "), target.split(" ")
        by_source, by_target = _linked_places(links, len(sources), len(targets))
        forward = self._words.lexical_weight(0, sources, targets, by_target)
        reverse = self._words.lexical_weight(1, targets, sources, by_source)
        scores = f"{count / target_total:g} {reverse:g} {count / source_total:g} {forward:g}"
        return BAR.join((source, target, scores, links, f"{target_total} {source_total} {count}"))


def _labelled_line(
    source: str, target: str, labels: str, target_total: int, source_total: int, count: int
) -> str:
    scores = f"{count / (source_total + 1):g} {count / (target_total + 1):g}"
    return BAR.join((source, target, labels, scores, str(count)))


def _groups(lines: Iterable[str]) -> Iterator[list[list[str]]]:
    """Split sorted lines into fields, and gather those that share their first."""
    for _, group in groupby((line[:-1].split(BAR) for line in lines), lambda fields: fields[0]):
        yield list(group)


def _prioritized(instances: Iterable[_Instance]) -> Iterator[_Instance]:
    """Drop the ordinary phrases of each source string that has a syntactic one."""
    for group in _groups(sorted_on_disk(BAR.join(one) + "\n" for one in instances)):
        kept = [one for one in group if one[2] != ORDINARY_LABELS] or group
        yield from ((source, target, labels, links) for source, target, labels, links in kept)


def _counted(by_target: Iterable[str]) -> Iterator[str]:
    """Merge equal pairs under their most frequent links, and turn them round, source first."""
    for group in _groups(by_target):
        for (target, source, labels), same in groupby(group, lambda fields: fields[:3]):
            seen = [fields[3] for fields in same]
            links = seen[0] if seen[0] == seen[-1] else Counter(seen).most_common(1)[0][0]
            yield BAR.join((source, target, labels, links, str(len(seen)), f"{len(group)}\n"))


@lru_cache(maxsize=1 << 16)
def _linked_places(links: str, sources: int, targets: int) -> tuple[list[list[int]], ...]:
    """Return the places that each source word links to, and the same for each target word."""
    places: tuple[list[list[int]], ...] = tuple([[] for _ in range(n)] for n in (sources, targets))
    for link in links.split():
        i, j = map(int, link.split("-"))
        places[0][i].append(j)
        places[1][j].append(i)
    return places
