"""How well links suit a parse: the two measures of DeNero and Klein (2007), section 4.2."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from synalign.analysis.frontier import AlignedTree
from synalign.analysis.metrics import harmonic_mean, percent
from synalign.analysis.rules import extract_rules
from synalign.text.bitext import Pair
from synalign.text.links.sets import Link


def aligned_tree(pair: Pair, links: Iterable[Link], side: int) -> AlignedTree:
    """Return the source's (0) or the target's (1) tree with its links."""
    tree = pair.trees[side]
    assert tree is not None
    return AlignedTree(tree, pair.sides[1 - side], ((j, i) for i, j in links) if side else links)


@dataclass
class SyntaxScores:
    """Interior nodes by label, and rules against those of the gold sure links.

    Rules are minimal, or composed of up to `max_size` minimal ones.
    """

    max_size: int = 1
    nodes: Counter[str] = field(default_factory=Counter)
    interior: Counter[str] = field(default_factory=Counter)
    proposed_rules: int = 0
    gold_rules: int = 0
    correct_rules: int = 0

    def add(self, predicted: AlignedTree, gold: AlignedTree | None = None) -> None:
        """Count one pair."""
        labels = predicted.tree.labels
        self.nodes.update(labels)
        self.interior.update(labels[node] for node in predicted.interior)
        if gold is not None:
            ours, theirs = (Counter(extract_rules(one, self.max_size)) for one in (predicted, gold))
            self.proposed_rules += ours.total()
            self.gold_rules += theirs.total()
            self.correct_rules += (ours & theirs).total()

    def plain(self) -> dict[str, Any]:
        """Return the figures, in percent where they are shares."""
        precision = percent(self.correct_rules, self.proposed_rules)
        recall = percent(self.correct_rules, self.gold_rules)
        return {
            "rules": {
                "precision": precision,
                "recall": recall,
                "f1": harmonic_mean(precision, recall),
            },
            "interior": _share(self.interior.total(), self.nodes.total()),
            "interior_by_label": {
                label: _share(self.interior[label], count)
                for label, count in self.nodes.most_common()
            },
        }

    def __str__(self) -> str:
        figures = self.plain()
        rows = [("all", figures["interior"]), *figures["interior_by_label"].items()]
        return "\n".join(
            [
                "rules: precision {precision:.1f}  recall {recall:.1f}  F1 {f1:.1f}".format(
                    **figures["rules"]
                ),
                "aligned interior nodes:",
                *(
                    "  {:<8} {percent:5.1f}%  {count} of {nodes}".format(label, **row)
                    for index, (label, row) in enumerate(rows)
                    if row["count"] or index == 0
                ),
            ]
        )


def _share(count: int, nodes: int) -> dict[str, float]:
    return {"count": count, "nodes": nodes, "percent": percent(count, nodes)}
