"""Scored phrase tables of a whole corpus. Phrases are counted by sorting them on disk."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby
from typing import Literal, cast

from synalign._moved import old_names
from synalign.analysis.disk_sort import sorted_on_disk
from synalign.analysis.orientations import orientation_scores, orientations
from synalign.analysis.phrases import Bispan, consistent_phrases, syntactic_phrases
from synalign.analysis.word_table import WordTable
from synalign.text.bitext import Pair
from synalign.text.io.escapes import moses_token
from synalign.text.links.sets import Link

BAR = " ||| "
ORDINARY_LABELS = "PHR PHR"

# The source, the target, the labels, the links inside as Pharaoh text, and the two orientations.
_Instance = tuple[str, str, str, str, str]


@dataclass
class PhraseExtractor:
    """Ordinary phrases, syntactic ones, or both combined as Hanneman and Lavie (2009) do.

    A `labelled` table has their two scores. Any other is a Moses table, and merges the labels.
    `escape_all` also escapes ampersands and quotes, as Moses does.
    """

    max_length: int = 7
    min_count: int = 1
    syntax: Literal["tree-to-tree", "tree-to-tree-string"] | None = None
    combine: Literal["direct", "prioritized"] | None = None
    labelled: bool = False
    escape_all: bool = False
    _words: WordTable = field(default_factory=WordTable, init=False)

    def lines(
        self,
        corpus: Iterable[tuple[Pair, set[Link]]],
        write_reordering: Callable[[Iterable[str]], None] | None = None,
    ) -> Iterator[str]:
        """Yield the table, sorted, and pass each entry's line of Moses' reordering table on."""
        self._words = WordTable()
        instances: Iterable[_Instance] = (
            one
            for pair, links in corpus
            for one in self._instances(pair, links, bool(write_reordering))
        )
        if self.combine == "prioritized":
            instances = _prioritized(instances)
        by_target = sorted_on_disk(
            f"{target} ||| {source} ||| {labels if self.labelled else ''} ||| {links} ||| {turns}\n"
            for source, target, labels, links, turns in instances
        )
        for entries in _groups(sorted_on_disk(_counted(by_target))):
            source_total = sum(int(entry[4]) for entry in entries)
            for source, target, labels, links, count, target_total, inverse, turns in entries:
                if int(count) < self.min_count:
                    continue
                counts = int(target_total), source_total, int(count)
                if write_reordering:
                    write_reordering([BAR.join((source, target, turns))])
                if self.labelled:
                    yield _labelled_line(source, target, labels, *counts)
                else:
                    yield self._moses_line(source, target, (links, inverse or links), *counts)

    def _instances(self, pair: Pair, links: set[Link], oriented: bool) -> Iterator[_Instance]:
        source, target = (
            [moses_token(one, self.escape_all) for one in side] for side in pair.sides
        )
        corners = {*links, (-1, -1), (len(source), len(target))}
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
            turns = orientations(bispan, corners) if oriented else ""
            return *phrases, labels, " ".join(inside), turns

        if self.syntax and pair.source_tree and links:
            project = self.syntax == "tree-to-tree-string"
            found = syntactic_phrases(pair.source_tree, pair.target_tree, target, links, project)
            for bispan, *labels in found:
                yield instance(bispan, " ".join(map(moses_token, labels)))
        if self.combine or not self.syntax:
            for bispan in consistent_phrases(links, len(source), len(target), self.max_length):
                yield instance(bispan, ORDINARY_LABELS)

    def _moses_line(
        self,
        source: str,
        target: str,
        links: tuple[str, str],
        target_total: int,
        source_total: int,
        count: int,
    ) -> str:
        sources, targets = source.split(" "), target.split(" ")
        by_target = _linked_places(links[0], len(sources), len(targets))[1]
        by_source = _linked_places(links[1], len(sources), len(targets))[0]
        forward = self._words.lexical_weight(0, sources, targets, by_target)
        reverse = self._words.lexical_weight(1, targets, sources, by_source)
        scores = f"{count / target_total:g} {reverse:g} {count / source_total:g} {forward:g}"
        counts = f"{target_total} {source_total} {count}"
        return BAR.join((source, target, scores, links[0], counts))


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
        yield from (cast(_Instance, tuple(one)) for one in kept)


def _counted(by_target: Iterable[str]) -> Iterator[str]:
    """Merge equal pairs under their most frequent links, and turn them round, source first."""
    for group in _groups(by_target):
        for (target, source, labels), same in groupby(group, lambda fields: fields[:3]):
            rows = list(same)
            links, inverse = rows[0][3], ""
            if links != rows[-1][3]:
                sizes = source.count(" ") + 1, target.count(" ") + 1
                links, inverse = _commonest(Counter(row[3] for row in rows), *sizes)
            turns = rows[0][4] and orientation_scores("".join(row[4] for row in rows))
            counts = str(len(rows)), str(len(group))
            yield BAR.join((source, target, labels, links, *counts, inverse, turns + "\n"))


def _commonest(seen: Counter[str], sources: int, targets: int) -> tuple[str, str]:
    """Return the links that Moses scores with, toward the target and toward the source.

    Among equally frequent ones it takes the greatest, comparing each generated word's set of
    linked places in turn. So the two directions may take different links.
    """

    def greatest(side: int) -> str:
        return max(seen, key=lambda one: (seen[one], _linked_places(one, sources, targets)[side]))

    return greatest(1), greatest(0)


@lru_cache(maxsize=1 << 16)
def _linked_places(links: str, sources: int, targets: int) -> tuple[list[list[int]], ...]:
    """Return the places that each source word links to, and the same for each target word."""
    places: tuple[list[list[int]], ...] = tuple([[] for _ in range(n)] for n in (sources, targets))
    for link in links.split():
        i, j = map(int, link.split("-"))
        places[0][i].append(j)
        places[1][j].append(i)
    return places


__getattr__ = old_names(__name__)
