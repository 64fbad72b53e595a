"""DeNero and Klein's Table 2: the syntactic HMM under eight decoders, on their test pairs.

The plain HMM, trained for as long, is its control.
"""

from argparse import ArgumentParser
from collections.abc import Iterator

from benchmarks.harness import CorpusFolder, print_table
from benchmarks.kept import Kept
from benchmarks.scored_pairs import ScoredPairs
from synalign.analysis.metrics import score_links

RECIPES = {"Syntactic HMM": "denero_klein_syntactic", "HMM": "denero_klein_hmm"}
COMBINERS = ("hard_intersection", "hard_union", "soft_intersection", "soft_union")


def rows(corpus: CorpusFolder, kept: Kept) -> Iterator[list[object]]:
    """Decode each model's checkpoint in all ways."""
    test = ScoredPairs.of(corpus, "test")
    decodings = [
        {"combine": combine, "competitive": competitive}
        for combine in COMBINERS
        for competitive in (False, True)
    ]
    errors = []
    for name in RECIPES.values():
        checkpoint = kept.train(corpus, f"experiment={name}", trees=[0]).checkpoint
        errors.append(
            [score_links(test.gold, one).aer for one in test.links(checkpoint, decodings)]
        )
    for place, combine in enumerate(COMBINERS):
        yield [combine, *(aer for model in errors for aer in model[2 * place : 2 * place + 2])]


def main() -> None:
    """Print the table."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=CorpusFolder.at, help="with source trees and test.gold")
    Kept.add_option(parser)
    options = parser.parse_args()
    columns = [name + decoder for name in RECIPES for decoder in ("", ", CT")]
    print_table(["Combiner", *columns], rows(options.corpus, options.keep))


if __name__ == "__main__":
    main()
