"""The syntactic HMM against the HMM, as in DeNero and Klein's Tables 1 and 3 and their Figure 4.

Each model is decoded with and without competitive thresholding (CT), which tells the model's share
from the decoder's. The defaults' control is the HMM at its best number of iterations on dev.
"""

import math
from collections.abc import Iterator
from typing import Any

from benchmarks.attached_rules import Rule, attached_rules
from benchmarks.harness import CorpusFolder, command_line, print_table
from benchmarks.kept import Kept
from benchmarks.scored_pairs import ScoredPairs
from synalign.analysis.metrics import harmonic_mean, percent, score_links
from synalign.analysis.syntax import aligned_tree
from synalign.text.links.sets import Link

MODELS = {
    "recipes": {
        "denero_klein_hmm": ["experiment=denero_klein_hmm"],
        "denero_klein_syntactic": ["experiment=denero_klein_syntactic"],
    },
    "defaults": {
        "hmm": ["model.stages.hmm.iterations=6", "select=best"],
        "syntactic_hmm": ["model=syntactic_hmm"],
    },
}
# With no limit, a few long pairs have most of the rules. On the dev pairs, this limit brings the
# plain HMM nearest to the paper's baseline. The paper does not say what it did.
MAX_MOVED = 3
COLUMNS = [
    *("Corpus", "Model", "CT", "Precision", "Recall", "AER", "Interior nodes"),
    *("Rule precision", "Rule recall", "Rule F1", "Rule F1, no limit", "Rule F1, one place"),
]


def rules_of(scored: ScoredPairs, links: list[Any], max_moved: float) -> Iterator[set[Rule]]:
    """Yield the minimal rules of each pair."""
    for pair, own in zip(scored.pairs, links, strict=True):
        yield attached_rules(pair.source_tree, pair.target, own, max_moved=max_moved)


def rule_scores(scored: ScoredPairs, links: list[list[Link]], max_moved: float) -> list[float]:
    """Return precision, recall and F1 against the rules of the gold's sure links."""
    sure = [gold.sure for gold in scored.gold]
    right = proposed = wanted = 0
    for ours, theirs in zip(
        *(rules_of(scored, one, max_moved) for one in (links, sure)), strict=True
    ):
        right, proposed, wanted = (
            right + len(ours & theirs),
            proposed + len(ours),
            wanted + len(theirs),
        )
    precision, recall = percent(right, proposed), percent(right, wanted)
    return [precision, recall, harmonic_mean(precision, recall)]


def figures(scored: ScoredPairs, links: list[list[Link]]) -> list[object]:
    """Return the columns for one set of links."""
    precision, recall, _, aer = score_links(scored.gold, links)
    trees = (aligned_tree(pair, own, 0) for pair, own in zip(scored.pairs, links, strict=True))
    interior = sum(len(tree.interior) for tree in trees)
    others = (rule_scores(scored, links, limit)[2] for limit in (math.inf, 0))
    return [precision, recall, aer, interior, *rule_scores(scored, links, MAX_MOVED), *others]


def rows(
    corpus: CorpusFolder, scored: ScoredPairs, models: dict[str, list[str]], kept: Kept
) -> Iterator[list[object]]:
    """Train each model once, and decode it in both ways."""
    for name, overrides in models.items():
        checkpoint = kept.train(corpus, *overrides, trees=[0]).checkpoint
        found = scored.links(checkpoint, [{"competitive": False}, {"competitive": True}])
        for competitive, links in zip(("no", "yes"), found, strict=True):
            yield [corpus.name, name, competitive, *figures(scored, links)]


def main() -> None:
    """Print the tables."""
    parser = command_line(__doc__, "with trees for the source")
    parser.add_argument("--only", choices=list(MODELS))
    parser.add_argument("--part", choices=("dev", "test"), default="test", help="the gold to use")
    Kept.add_option(parser)
    options = parser.parse_args()
    scored = {corpus: ScoredPairs.of(corpus, options.part) for corpus in options.corpora}
    for table in [options.only] if options.only else MODELS:
        parts = (rows(*item, MODELS[table], options.keep) for item in scored.items())
        print_table(COLUMNS, (row for part in parts for row in part))


if __name__ == "__main__":
    main()
