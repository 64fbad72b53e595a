"""The phrase pairs of one sentence pair: ordinary (Och et al., 1999) and syntactic."""

from collections.abc import Collection, Iterator
from itertools import accumulate
from typing import NamedTuple

from synalign.analysis.frontier import AlignedTree
from synalign.text.links.sets import Link
from synalign.text.trees.tree import Tree

# The source's start and end, then the target's.
Bispan = tuple[int, int, int, int]


def consistent_phrases(
    links: Collection[Link], sources: int, targets: int, max_length: int, tight: bool = False
) -> Iterator[Bispan]:
    """Yield the bispans that hold a link, and that no link leaves.

    Those that are `tight` have linked words at all four edges.

    >>> list(consistent_phrases({(0, 1), (1, 0)}, 2, 2, max_length=7))
    [(0, 1, 1, 2), (0, 2, 0, 2), (1, 2, 0, 1)]
    """
    rows: list[list[int]] = [[] for _ in range(sources)]
    arriving = [0] * targets
    for i, j in links:
        rows[i].append(j)
        arriving[j] += 1
    before = [0, *accumulate(arriving)]
    for start in range(sources):
        low, high, inside = targets, 0, 0
        for end in range(start + 1, min(start + max_length, sources) + 1):
            if row := rows[end - 1]:
                low, high, inside = min(low, *row), max(high, max(row) + 1), inside + len(row)
            if high - low > max_length:
                break
            if not inside or before[high] - before[low] != inside:
                continue
            if tight:
                yield from [(start, end, low, high)] if row and rows[start] else []
                continue
            for first in range(low, max(high - max_length, 0) - 1, -1):
                if first < low and arriving[first]:
                    break
                for last in range(high, min(first + max_length, targets) + 1):
                    if last > high and arriving[last - 1]:
                        break
                    yield start, end, first, last


class LabelledPhrase(NamedTuple):
    """A phrase pair with the category of each side."""

    bispan: Bispan
    source_label: str
    target_label: str


def syntactic_phrases(
    source: Tree, target: Tree | None, words: list[str], links: Collection[Link], project: bool
) -> Iterator[LabelledPhrase]:
    """Yield the entries of Hanneman and Lavie (2009), section 2.2.

    Each link is one. So is each source phrase with the lowest target node that has the same links.
    Where there is no such node, `project` makes one over the linked `words`, with the same label.
    """
    aligned = AlignedTree(source, words, links)
    leaves = [node for node, below in enumerate(aligned.children) if not below]
    target_leaves = [n for n, below in enumerate(target.children()) if not below] if target else []
    target_spans = target.spans() if target else []
    for i, j in sorted(links):
        label = source.labels[leaves[i]]
        other = target.labels[target_leaves[j]] if target else label
        yield LabelledPhrase((i, i + 1, j, j + 1), label, other)
    for node in sorted(aligned.frontier.difference(leaves)):
        span, closure, label = aligned.spans[node], aligned.closures[node], source.labels[node]
        if target:
            partner = target_leaves[closure.start]
            while target_spans[partner].stop < closure.stop:
                partner = target.parents[partner]
            covered = target_spans[partner]
            if all(i in span for i, j in links if j in covered):
                bispan = span.start, span.stop, covered.start, covered.stop
                yield LabelledPhrase(bispan, label, target.labels[partner])
                continue
        if project:
            yield LabelledPhrase((span.start, span.stop, closure.start, closure.stop), label, label)
