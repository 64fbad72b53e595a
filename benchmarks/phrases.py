"""The dependency-phrase aligner: Nakazawa and Kurohashi's Tables 2 and 3."""

from argparse import ArgumentParser
from collections.abc import Iterator

from benchmarks.harness import CorpusFolder, print_table
from benchmarks.kept import Kept

STAGE = "model.stages.dependency_phrase"
RECIPE = "experiment=nakazawa_kurohashi"
VARIANTS = {
    "recipe": [RECIPE],
    "literal": [f"{RECIPE}_literal"],
    "trees-as-parsed": [RECIPE, "text.function_heads=false"],
    "trees-only": [RECIPE, f"{STAGE}.phrases=false"],
    "phrases-only": [RECIPE, f"{STAGE}.trees=false"],
    "neither": [RECIPE, f"{STAGE}.trees=false", f"{STAGE}.phrases=false"],
}
CURVES = ["recipe", "literal"]
# Step 1 is the greedy alignment under Model 1, before any relation is known.
STEP_1 = [f"{STAGE}.iterations=1", f"{STAGE}.max_moves=0", f"{STAGE}.relation_weight=0"]
SCORES = ["Precision", "Recall", "F"]


def variants(corpus: CorpusFolder, names: list[str], kept: Kept) -> Iterator[list[object]]:
    """Score each after its last iteration."""
    for name in names:
        run = kept.train(corpus, *VARIANTS[name], trees=[0, 1])
        yield [name, *run.scores[:3], round(run.cost.seconds), round(run.cost.megabytes)]


def curve(corpus: CorpusFolder, overrides: list[str], kept: Kept) -> Iterator[list[float]]:
    """Yield the scores of step 1, and of each iteration of step 2."""
    yield list(kept.train(corpus, *overrides, *STEP_1, trees=[0, 1]).scores[:3])
    for row in kept.train(corpus, *overrides, trees=[0, 1]).history:
        if row["stage"] == "dependency_phrase":
            yield list(row["dev"].values())[:3]


def main() -> None:
    """Print the tables."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=CorpusFolder.at, help="with CoNLL-U for both sides")
    parser.add_argument("--variants", nargs="+", choices=list(VARIANTS), default=list(VARIANTS))
    Kept.add_option(parser)
    options = parser.parse_args()
    print_table(
        ["Variant", *SCORES, "CPU seconds", "MB"],
        variants(options.corpus, options.variants, options.keep),
    )
    curves = zip(
        *(curve(options.corpus, VARIANTS[name], options.keep) for name in CURVES), strict=True
    )
    print_table(
        ["Step", *(f"{name}: {score}" for name in CURVES for score in SCORES)],
        ([f"2-{step}" if step else "1", *one, *other] for step, (one, other) in enumerate(curves)),
    )


if __name__ == "__main__":
    main()
