"""The syntactic HMM against the HMM: error rate, interior nodes and rules, by the source's trees.

The first table has the recipes of DeNero and Klein with and without competitive thresholding (CT),
which tells the model's share from the decoder's. The second has the default configs.
"""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from benchmarks.harness import CorpusFolder, Run, align, command_line, print_table, train, warm_up
from synalign.analysis.report import Report
from synalign.analysis.syntax import SyntaxScores, aligned_tree
from synalign.text.inputs import Inputs
from synalign.text.links import read_gold, read_links

# The dev pairs have too few interior nodes to compare, and counting them needs no gold.
WIDER_SAMPLE = 10_000
RULE_SIZE = 4
COLUMNS = [
    "Precision",
    "Recall",
    "AER",
    "Rule F1, minimal",
    f"Rule F1, size up to {RULE_SIZE}",
    "Interior, dev",
    f"Interior, first {WIDER_SAMPLE:,}",
]


def figures(corpus: CorpusFolder, file: Path) -> list[object]:
    """Return the columns for one file of links."""
    gold = read_gold(corpus.gold).pairs
    pairs = list(islice(Inputs(**corpus.files(trees=[0])).read_pairs(), WIDER_SAMPLE))
    links = list(islice(read_links(file), len(pairs)))
    report = Report.of(gold, links[: len(gold)], pairs)
    wider = SyntaxScores()
    for pair, line in zip(pairs, links, strict=True):
        wider.add(aligned_tree(pair, line, 0))
    composed = SyntaxScores(RULE_SIZE)
    for pair, line, right in zip(pairs, links, gold, strict=False):
        composed.add(aligned_tree(pair, line, 0), aligned_tree(pair, right.sure, 0))
    scores, dev = report.scores, report.syntax["source_trees"].plain()
    return [
        scores.precision,
        scores.recall,
        scores.aer,
        dev["rules"]["f1"],
        composed.plain()["rules"]["f1"],
        dev["interior"]["count"],
        wider.interior.total(),
    ]


def recipes(corpus: CorpusFolder) -> Iterator[list[object]]:
    """Each recipe with its own decoder, and with the other's."""
    for name in ("denero_klein_hmm", "denero_klein_syntactic"):
        run = train(corpus, f"experiment={name}", trees=[0])
        for competitive in (False, True):
            align(
                corpus,
                run.links,
                "--checkpoint",
                run.checkpoint,
                f"decode.competitive={competitive}",
                trees=[0],
            )
            yield [name, "yes" if competitive else "no", *figures(corpus, run.links)]


def defaults(corpora: list[CorpusFolder]) -> Iterator[list[object]]:
    """Both default models share one decoder."""
    for corpus in corpora:
        for name, trees in (("hmm", []), ("syntactic_hmm", [0])):
            run: Run = train(corpus, f"model={name}", trees=trees)
            yield [
                corpus.name,
                name,
                *figures(corpus, run.links),
                f"{run.seconds_per_iteration():.2f}",
            ]


def main() -> None:
    """Print the tables."""
    corpora = command_line(__doc__, "the recipes run on the first").parse_args().corpora
    warm_up("model=syntactic_hmm")
    print_table(["Recipe", "CT", *COLUMNS], recipes(corpora[0]))
    print_table(["Corpus", "Model", *COLUMNS, "Seconds per iteration"], defaults(corpora))


if __name__ == "__main__":
    main()
