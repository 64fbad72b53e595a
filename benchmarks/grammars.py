"""The ITG and tree-to-string by the method of Zhang and Gildea's Table 2, with HMMs as controls.

The controls have the grammars' lexicon and decoder, and stop at their best iteration on dev.
The test pairs are those that are not in dev. The paper's pairs are the whole of `test.gold`.
"""

import hashlib
from argparse import ArgumentParser
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from benchmarks.harness import CorpusFolder, print_table
from benchmarks.held_out import Example, Split, frequent_words, split
from benchmarks.kept import Kept, cpu_seconds
from synalign import Aligner, Alignment
from synalign.analysis.metrics import Scores, percent, score_links

CONTROL = [
    "experiment=denero_klein_hmm",
    "text.lowercase=false",
    "model.stages.hmm.iterations=8",
    "decode.method=viterbi",
    "decode.combine=hard_intersection",
]
CONTROLS = {"hmm": CONTROL, "joint_hmm": [*CONTROL, "model.stages.hmm.joint=true"]}
RECIPES = {name: [f"experiment=zhang_gildea_{name}"] for name in ("itg", "tree_to_string")}
# The paper starts from uniform probabilities, and does not speak of smoothing.
WARM = [
    *RECIPES["tree_to_string"],
    "model.stages.ibm1={iterations: 5, joint: true}",
    "model.stages.tree_to_string.iterations=3",
    "model.stages.tree_to_string.pooling=10",
    "model.lexicon.smoothing=1",
]
SYSTEMS = RECIPES | {"tree_to_string_warm": WARM} | CONTROLS


def text_of(examples: list[Example], name: str) -> dict[str, Any]:
    """Return the arguments that give an aligner these pairs."""
    trees = [one.conllu() for one in examples] if "tree" in name else None
    return {"pairs": [one.sides for one in examples], "source_trees": trees}


def train(
    name: str, overrides: list[str], examples: list[Example], kept: Kept
) -> tuple[Path, float]:
    """Return a folder with a checkpoint for each iteration, and the seconds of processor time."""

    def work(folder: Path) -> float:
        started = cpu_seconds()
        more = [f"output_dir='{folder}'", "trainer.progress_bar=false"]
        Aligner.train(**text_of(examples, name), overrides=[*overrides, *more])
        return cpu_seconds() - started

    folder, seconds = kept.once(
        [*overrides, hashlib.sha256(repr(examples).encode()).hexdigest()], [], work
    )
    return folder / "checkpoints", seconds


def scores(examples: list[Example], results: Iterable[Alignment]) -> Scores:
    """Score the results of some pairs."""
    return score_links([one.gold for one in examples], (one.links for one in results))


def inverted(results: list[Alignment]) -> str:
    """Return the share of inverted productions, if there are biparses."""
    parses = [one.biparse for one in results if one.biparse]
    count = sum(one.inverted for one in parses)
    return f"{percent(count, count + sum(one.straight for one in parses)):.1f}%" if parses else ""


def row(name: str, data: Split, kept: Kept) -> list[object]:
    """Train one system, and score it on pairs that it has not seen."""
    folder, seconds = train(name, SYSTEMS[name], data.training, kept)
    files = sorted(folder.iterdir())
    errors = {
        file: scores(data.dev, Aligner.load(file).align(**text_of(data.dev, name))).aer
        for file in (files if name in CONTROLS else files[-1:])
    }
    aligner = Aligner.load(best := min(errors, key=errors.__getitem__))
    precision, recall, _, aer = scores(data.test, aligner.align(**text_of(data.test, name)))
    results = aligner.align(**text_of(data.whole_test, name))
    iterations = aligner.history[-1]["number"]
    return [
        name,
        iterations,
        errors[best],
        precision,
        recall,
        aer,
        scores(data.whole_test, results).aer,
        inverted(results),
        round(seconds),
    ]


def main() -> None:
    """Print the table."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=CorpusFolder.at, help="with CoNLL-U and test.gold")
    parser.add_argument(
        "larger", type=CorpusFolder.at, help="its frequent words are the vocabulary"
    )
    parser.add_argument("--pairs", type=int, default=20_000, help="how many to train on")
    parser.add_argument("--max-length", type=int, default=25, help="of those pairs")
    parser.add_argument("--systems", nargs="+", choices=list(SYSTEMS), default=list(SYSTEMS))
    Kept.add_option(parser)
    options = parser.parse_args()
    _, words = options.keep.once(
        ["vocabulary"], options.larger.sides, lambda _: frequent_words(options.larger)
    )
    data = split(options.corpus, words, options.pairs, options.max_length)
    print("Words in the vocabularies: {:,} and {:,}.".format(*map(len, words)))
    print("Pairs: {:,} to train on, {:,} dev, {:,} test, {:,} the paper's.".format(*map(len, data)))
    errors = ["Dev AER", "Test precision", "Test recall", "Test AER", "AER, the paper's pairs"]
    columns = ["Iterations", *errors, "Inverted", "CPU seconds"]
    print_table(["System", *columns], (row(name, data, options.keep) for name in options.systems))


if __name__ == "__main__":
    main()
