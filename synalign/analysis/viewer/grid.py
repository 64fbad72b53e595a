"""What there is to draw of one pair."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from synalign.analysis.metrics import score_links
from synalign.text.links.sets import GoldLinks, Link
from synalign.text.trees.tree import Tree

# A grid grows with the square of the length, so longer sentences are not drawn.
MAX_WORDS = 1024
# A projected span with less confidence is more likely wrong than right.
DOUBTFUL = 0.5

Mark = Literal["link", "wrong", "missed", "possible"]


class Carried(NamedTuple):
    """A labelled run of source words, and that of the target words to which it was projected."""

    label: str
    source: range
    target: range | None
    confidence: float


@dataclass(frozen=True)
class Grid:
    """One system's links, with whatever else is known. Rows are source words."""

    source: list[str]
    target: list[str]
    links: set[Link]
    posteriors: dict[Link, float] = field(default_factory=dict)
    gold: GoldLinks | None = None
    trees: tuple[Tree | None, Tree | None] = (None, None)
    spans: list[Carried] = field(default_factory=list)

    def marks(self) -> dict[Link, Mark]:
        """Judge each cell that the system or the gold has linked."""
        gold = self.gold or GoldLinks(possible=self.links)
        marks: dict[Link, Mark] = dict.fromkeys(gold.possible, "possible")
        marks |= dict.fromkeys(gold.sure, "missed")
        marks |= {link: "link" if link in gold.possible else "wrong" for link in self.links}
        return marks

    @property
    def aer(self) -> float | None:
        """The pair's own AER, if it has gold."""
        if self.gold is None:
            return None
        return score_links([self.gold], [self.links]).aer if self.links or self.gold.sure else 0.0

    @property
    def unlinked(self) -> float:
        """The share of words without a link, which is the best sign of trouble without gold."""
        linked = sum(len({link[side] for link in self.links}) for side in (0, 1))
        return 1 - linked / max(len(self.source) + len(self.target), 1)
