"""The dependency-phrase aligner: Nakazawa and Kurohashi's Tables 2 and 3, and the default."""

from collections.abc import Iterator

from benchmarks.harness import CorpusFolder, Run, command_line, print_table, train, warm_up

STAGE = "model.stages.dependency_phrase"
RECIPE = "experiment=nakazawa_kurohashi"
ABLATIONS = {
    "Trees and phrases": [],
    "Trees only": [f"{STAGE}.phrases=false"],
    "Phrases only": [f"{STAGE}.trees=false"],
    "Neither": [f"{STAGE}.trees=false", f"{STAGE}.phrases=false"],
}
COLUMNS = ["Precision", "Recall", "F", "AER", "Seconds", "MB"]


def figures(run: Run) -> list[object]:
    """Return the columns of a whole run."""
    return [*run.scores, run.cost.seconds, round(run.cost.megabytes)]


def curve(corpus: CorpusFolder, full: Run) -> Iterator[list[object]]:
    """Step 1 is the greedy alignment under Model 1, before any relation is known."""
    greedy = [f"{STAGE}.iterations=1", f"{STAGE}.max_moves=0", f"{STAGE}.relation_weight=0"]
    yield ["Step 1", *train(corpus, RECIPE, *greedy, trees=[0, 1]).scores[:3]]
    for row in full.history:
        if row["stage"] == "dependency_phrase":
            yield [f"Step 2-{row['number']}", *list(row["dev"].values())[:3]]


def defaults(corpora: list[CorpusFolder]) -> Iterator[list[object]]:
    """The default beside the HMM, and the recipe where the other tables lack it."""
    for place, corpus in enumerate(corpora):
        yield [corpus.name, "hmm", *figures(train(corpus))]
        for choice in ["model=dependency_phrase", *[RECIPE] * (place > 0)]:
            yield [corpus.name, choice.split("=")[1], *figures(train(corpus, choice, trees=[0, 1]))]


def main() -> None:
    """Print the tables."""
    parser = command_line(__doc__, "with CoNLL-U for both sides; the paper's tables use the first")
    parser.add_argument("--only", choices=("recipe", "defaults"))
    options = parser.parse_args()
    first = options.corpora[0]
    warm_up("model=dependency_phrase")
    if options.only != "defaults":
        runs = {name: train(first, RECIPE, *more, trees=[0, 1]) for name, more in ABLATIONS.items()}
        print_table(["Variant", *COLUMNS], ([name, *figures(run)] for name, run in runs.items()))
        print_table(["Iteration", *COLUMNS[:3]], curve(first, runs["Trees and phrases"]))
    if options.only != "recipe":
        print_table(["Corpus", "Model", *COLUMNS], defaults(options.corpora))


if __name__ == "__main__":
    main()
