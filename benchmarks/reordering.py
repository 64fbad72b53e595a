"""Word order learnt from links: each method, the orientation classifier, realignment.

No pair with gold is learnt from. Times are CPU seconds of whole commands, start-up included.
"""

import json
import os
import re
import tempfile
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from benchmarks.harness import SYNALIGN, CorpusFolder, Cost, command_line, measure, print_table
from synalign.text.io.lines import read_lines
from synalign.text.io.output import write_lines
from synalign.text.links.sets import read_gold

METHODS = ["siblings", "subtree", "rules", "orientation"]
FEATURE_SETS = ["src", "src+tgt", "src+src2+tgt", "src+src2+tgt+path"]
PARTS = ["methods", "orientation", "realignment"]
APPLIED_SENTENCES, HELD_OUT_EVERY = 10_000, 10


def synalign(*arguments: object) -> Cost:
    """Run a command, and give its CPU time in place of the wall time."""
    before = sum(os.times()[2:4])
    cost = measure([*SYNALIGN, *arguments])
    return cost._replace(seconds=sum(os.times()[2:4]) - before)


class Experiment:
    """A corpus with CoNLL-U trees on both sides, its default links, and a folder to work in.

    The methods learn from the links of the `teacher`, if there is one.
    """

    def __init__(self, corpus: CorpusFolder, work: Path, teacher: Path | None) -> None:
        self.corpus, self.work, self.links, self.model = (
            corpus,
            work,
            work / "links",
            work / "model",
        )
        self.teacher = teacher or self.links
        self.text = ["-s", corpus.sides[0], "-t", corpus.sides[1]]
        self.trees = ["--source-trees", corpus.trees(0)]
        self.aligning = synalign("align", *self.text, "-o", self.links)
        self.gold_pairs = max(len(read_gold(file).pairs) for file in corpus.path.glob("*.gold"))

    def links_of(self, is_wanted: Callable[[int], bool]) -> Path:
        """Write the links of some pairs without gold, and blank lines for all others."""
        lines = enumerate(read_lines(self.teacher))
        file = self.work / "some-links"
        write_lines(file, (one * (n >= self.gold_pairs and is_wanted(n)) for n, one in lines))
        return file

    def train(self, links: Path, method: str, *flags: object) -> Cost:
        """Train into `model`."""
        files = *self.trees, *self.text[2:], "-a", links, "--save", self.model
        return synalign("reorder", "train", *files, "--method", method, *flags)

    def methods(self, names: list[str], seeds: int) -> Iterator[list[object]]:
        """Yield the scores and costs of each method, and of the default with each seed."""
        first, orders = self.work / "first.conllu", self.work / "orders"
        sentences = "\n".join(islice(read_lines(self.corpus.trees(0)), 100 * APPLIED_SENTENCES))
        blocks = sentences.strip().split("\n\n")[:APPLIED_SENTENCES]
        write_lines(first, (block + "\n" for block in blocks))
        links = self.links_of(lambda _: True)
        yield ["as it stands", *self.scores(), "", "", ""]
        for name in names:
            for seed in range(seeds if name == "siblings" else 1):
                flags = {
                    "rules": ["--target-trees", self.corpus.trees(1)],
                    "siblings": ["--seed", seed],
                }
                cost = self.train(links, name, *flags.get(name, []))
                files = "--source-trees", first, "--model", self.model, "-o", orders
                speed = len(blocks) / synalign("reorder", "apply", *files).seconds
                costs = map(round, (cost.seconds, cost.megabytes, speed))
                yield [name + f", seed {seed}" * bool(seed), *self.scores(orders), *costs]

    def scores(self, *orders: Path) -> list[object]:
        """Return tau and the share of crossing links on the dev gold."""
        figures = json.loads(synalign("reorder", "score", self.corpus.gold, *orders, "--json").log)
        return [f"{figures['tau']:.3f}", figures["crossing_links"]]

    def orientation(self) -> Iterator[list[object]]:
        """Yield the figures of each feature set on the jumps of held-out pairs."""
        for name in FEATURE_SETS:
            self.train(
                self.links_of(lambda n: n % HELD_OUT_EVERY > 0), "orientation", "--features", name
            )
            held_out = self.links_of(lambda n: n % HELD_OUT_EVERY == 0)
            files = *self.trees, *self.text[2:], "-a", held_out, "-o", self.work / "jumps"
            log = synalign("reorder", "orient", *files, "--model", self.model).log
            yield [name, *re.findall(r"[\d.]+", log.splitlines()[-1])]

    def realignment(self) -> Iterator[list[object]]:
        """Yield the AER of the default aligner without and with `--reorder`."""
        again = self.work / "again"
        cost = synalign("align", *self.text, *self.trees, "--reorder", "-o", again)
        yield ["default", self.corpus.score(self.links).aer, round(self.aligning.seconds), ""]
        log = synalign("score", self.corpus.gold, again, "--against", self.links).log
        yield ["--reorder", self.corpus.score(again).aer, round(cost.seconds), log.splitlines()[-1]]


def main() -> None:
    """Print the tables of each corpus."""
    parser = command_line(__doc__, "with CoNLL-U trees for both sides")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--seeds", type=int, default=1, help="runs of the default method")
    parser.add_argument(
        "--links", type=Path, help="of the one corpus, to learn from in place of the default's"
    )
    options = parser.parse_args()
    for corpus in options.corpora:
        with tempfile.TemporaryDirectory() as work:
            experiment = Experiment(corpus, Path(work), options.links)
            if "methods" in options.parts:
                header = "Tau", "Crossing links, %", "Training, s", "MB", "Sentences a second"
                print_table(
                    [corpus.name, *header], experiment.methods(options.methods, options.seeds)
                )
            if "orientation" in options.parts:
                header = "Jumps", "Majority class", "Accuracy", "Macro-F"
                print_table([corpus.name, *header], experiment.orientation())
            if "realignment" in options.parts:
                print_table(
                    [corpus.name, "AER", "Seconds", "Paired bootstrap"], experiment.realignment()
                )


if __name__ == "__main__":
    main()
