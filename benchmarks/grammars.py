"""The ITG and tree-to-string: published recipes on short pairs, defaults on whole corpora."""

import re
import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from benchmarks.harness import CorpusFolder, align, command_line, print_table, train, warm_up
from synalign.text.inputs import Inputs
from synalign.text.links import read_gold

SHORT_PAIRS, SHORT_LENGTH = 20_000, 25
RECIPES = {"saers_wu_sbitg": [], "zhang_gildea_itg": [], "zhang_gildea_tree_to_string": [0]}


def short_corpus(corpus: CorpusFolder, folder: Path) -> CorpusFolder:
    """Write Zhang and Gildea's setting: the dev pairs, and the first short pairs after them."""
    pairs = Inputs(**corpus.files(trees=[0])).read_pairs()
    chosen = list(islice(pairs, len(read_gold(corpus.gold).pairs)))
    chosen += islice(
        (pair for pair in pairs if max(map(len, pair.sides)) <= SHORT_LENGTH), SHORT_PAIRS
    )
    (folder / "dev.gold").write_bytes(corpus.gold.read_bytes())
    for side, name in enumerate(("corpus.en", "corpus.xx")):
        (folder / name).write_text("".join(" ".join(pair[side]) + "\n" for pair in chosen), "utf-8")
    with (folder / "corpus.en.conllu").open("w", encoding="utf-8") as file:
        for tree in (pair.source_tree for pair in chosen):
            tags = [
                label
                for label, below in zip(tree.labels, tree.children(), strict=True)
                if not below
            ]
            for number, (word, tag, head) in enumerate(
                zip(tree.words, tags, tree.heads, strict=True), 1
            ):
                print(
                    number, word, "_", tag, "_", "_", head + 1, "_", "_", "_", sep="\t", file=file
                )
            print(file=file)
    return CorpusFolder(folder)


def found(pattern: str, log: str, otherwise: str) -> str:
    """Return a figure that the command logged."""
    return match[1] if (match := re.search(pattern, log)) else otherwise


def recipes(corpus: CorpusFolder) -> Iterator[list[object]]:
    """Exact EM from scratch."""
    with tempfile.TemporaryDirectory() as folder:
        short = short_corpus(corpus, Path(folder))
        for name, trees in RECIPES.items():
            biparses = [] if trees else [f"+also.biparse={folder}/biparses"]
            run = train(short, f"experiment={name}", *biparses, trees=trees)
            inverted = found(r"([\d.]+%) of the binary", run.cost.log, "")
            yield [
                name,
                *run.scores[:2],
                run.scores.aer,
                len(run.history),
                run.seconds_per_iteration(),
                inverted,
            ]


def defaults(corpora: list[CorpusFolder]) -> Iterator[list[object]]:
    """The whole command, beside the HMM's."""
    for corpus in corpora:
        for name, trees in (("hmm", []), ("sbitg", []), ("tree_to_string", [0])):
            with tempfile.TemporaryDirectory() as folder:
                cost = align(corpus, Path(folder, "links"), f"model={name}", trees=trees)
                aer = corpus.score(Path(folder, "links")).aer
            fell_back = found(r"stage before \((\d+)\)", cost.log, "0")
            yield [corpus.name, name, aer, cost.seconds, round(cost.megabytes), fell_back]


def main() -> None:
    """Print the tables."""
    parser = command_line(__doc__, "with CoNLL-U; the recipes run on the first")
    parser.add_argument("--only", choices=("recipes", "defaults"))
    options = parser.parse_args()
    for name in ("sbitg", "tree_to_string"):
        warm_up(f"model={name}")
    if options.only != "defaults":
        columns = ["Recipe", "Precision", "Recall", "AER", "Iterations", "Seconds each", "Inverted"]
        print_table(columns, recipes(options.corpora[0]))
    if options.only != "recipes":
        columns = ["Corpus", "Model", "AER", "Seconds", "MB", "Pairs left to the HMM"]
        print_table(columns, defaults(options.corpora))


if __name__ == "__main__":
    main()
