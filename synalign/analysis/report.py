"""All the scores of one system's links, for `score` and `eval`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

from synalign.analysis.metrics import Scores, score_links
from synalign.analysis.syntax import SyntaxScores, aligned_tree
from synalign.analysis.unit_errors import phrase_error_rate, unit_error_rate
from synalign.text.bitext import Pair
from synalign.text.links.sets import GoldLinks, Link


@dataclass
class Report:
    """The link scores, and the syntactic ones of each side that has trees."""

    pairs: int
    scores: Scores
    tuer: float
    cper: float
    syntax: dict[str, SyntaxScores]

    @classmethod
    def of(
        cls,
        gold: Sequence[GoldLinks],
        links: Sequence[Collection[Link]],
        pairs: Sequence[Pair] = (),
    ) -> "Report":
        """Score the links of the pairs that the gold covers."""
        has_gold = [bool(one.possible) for one in gold]
        gold, links = list(compress(gold, has_gold)), list(compress(links, has_gold))
        pairs = list(compress(pairs, has_gold))
        syntax: dict[str, SyntaxScores] = {}
        for pair, predicted, reference in zip(pairs, links, gold, strict=False):
            for side, name in enumerate(("source_trees", "target_trees")):
                if pair.trees[side] is not None and all(pair.sides):
                    trees = (aligned_tree(pair, one, side) for one in (predicted, reference.sure))
                    syntax.setdefault(name, SyntaxScores()).add(*trees)
        rates = unit_error_rate(gold, links), phrase_error_rate(gold, links)
        return cls(len(gold), score_links(gold, links), *rates, syntax)

    def plain(self) -> dict[str, Any]:
        """Return the figures for JSON."""
        syntax = {name: scores.plain() for name, scores in self.syntax.items()}
        rates = {"tuer": self.tuer, "cper": self.cper}
        return {**self.scores._asdict(), **rates, "pairs": self.pairs, **syntax}

    def __str__(self) -> str:
        sections = (f"{name.replace('_', ' ')}\n{scores}" for name, scores in self.syntax.items())
        return "\n\n".join(
            [f"{self.scores}  TUER {self.tuer:.1f}  CPER {self.cper:.1f}", *sections]
        )
