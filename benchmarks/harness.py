"""What the benchmarks share: corpus folders, timed processes and tables."""

import atexit
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from argparse import ArgumentParser
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from synalign.analysis.metrics import Scores, score_links
from synalign.text.bitext import read_two_files
from synalign.text.links.sets import GoldLinks, read_gold, read_links

SYNALIGN = [sys.executable, "-m", "synalign"]


@dataclass(frozen=True)
class CorpusFolder:
    """`corpus.en`, one other `corpus.LANGUAGE`, and `dev.gold`. Files may end in `.xz`.

    Trees, if any, are `corpus.LANGUAGE.conllu` or `corpus.LANGUAGE.ptb`.
    """

    path: Path

    @classmethod
    def at(cls, path: str) -> "CorpusFolder":
        """Open a folder named on the command line."""
        return cls(Path(path).resolve())

    @property
    def name(self) -> str:
        """The folder's name."""
        return self.path.name

    @property
    def gold(self) -> Path:
        """The dev links."""
        return self.path / "dev.gold"

    @property
    def sides(self) -> tuple[Path, Path]:
        """The source and the target text."""
        texts = [
            f for f in self.path.glob("corpus.*") if f.name.removesuffix(".xz").count(".") == 1
        ]
        source, target = sorted(texts, key=lambda file: file.name.split(".")[1] != "en")
        return source, target

    def files(self, trees: Sequence[int] = ()) -> dict[str, str]:
        """Return the `data` keys of the text, and of the trees of some sides."""
        files = {"source": self.sides[0], "target": self.sides[1]}
        files |= {("source_trees", "target_trees")[side]: self.trees(side) for side in trees}
        return {key: str(file) for key, file in files.items()}

    def trees(self, side: int) -> Path | None:
        """Return the trees of the source (0) or the target (1)."""
        stem = self.sides[side].name.removesuffix(".xz")
        return next(
            (f for kind in ("conllu", "ptb") for f in self.path.glob(f"{stem}.{kind}*")), None
        )

    def pairs(self, count: int | None = None) -> list[tuple[list[str], list[str]]]:
        """Return the tokens of the first pairs, or of all."""
        return [pair.sides for pair in islice(read_two_files(*self.sides), count)]

    def score(self, links: Path) -> Scores:
        """Score a file of links on the dev pairs."""
        gold = read_gold(self.gold).pairs
        return score_links(gold, islice(read_links(links), len(gold)))

    @property
    def gold_pairs(self) -> int:
        """How many of the first pairs the dev gold and the test gold cover."""
        files = (file for file in (self.gold, self.path / "test.gold") if file.exists())
        return max(len(read_gold(file).pairs) for file in files)

    def test_gold(self) -> dict[int, GoldLinks]:
        """Return the test gold by line, less the lines that the dev gold covers too."""
        dev, test = (read_gold(file).pairs for file in (self.gold, self.path / "test.gold"))
        return {line: one for line, one in enumerate(test) if one.possible and line >= len(dev)}

    def test_aer(self, links: Path) -> float | str:
        """Score a file of links on the test pairs, if there are any."""
        if not (self.path / "test.gold").exists():
            return ""
        gold = self.test_gold()
        found = list(islice(read_links(links), self.gold_pairs))
        return score_links(gold.values(), (found[line] for line in gold)).aer


class Cost(NamedTuple):
    """Of a whole process: wall time, the peak resident memory of its largest member, its output."""

    seconds: float
    megabytes: float
    log: str


def measure(command: Sequence[object], environment: dict[str, str] | None = None) -> Cost:
    """Run a command, and show its output only if it fails."""
    # Linux starts a child's peak at that of its parent, so keep the calling process small.
    with tempfile.TemporaryFile() as log:
        started = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=log, stderr=log, env=os.environ | (environment or {})
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        text = log.read().decode(errors="replace")
        if process.returncode:
            sys.exit(f"{command} failed:\n{text}")
    return Cost(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), text)


def align(corpus: CorpusFolder, links: Path, *arguments: object, trees: Sequence[int] = ()) -> Cost:
    """Run `synalign align` on a corpus, with the trees of the sides in `trees`."""
    flags = [f"--{key.replace('_', '-')}={file}" for key, file in corpus.files(trees).items()]
    return measure([*SYNALIGN, "align", *flags, "-o", links, *arguments])


class Run(NamedTuple):
    """A finished training run."""

    cost: Cost
    scores: Scores
    links: Path
    checkpoint: Path

    @property
    def history(self) -> list[dict[str, Any]]:
        """The iterations, read in another process to keep torch out of this one."""
        script = (
            "import json, sys, torch;"
            "print(json.dumps(torch.load(sys.argv[1], weights_only=True)['training']['history']))"
        )
        return json.loads(subprocess.check_output([sys.executable, "-c", script, self.checkpoint]))

    def seconds_per_iteration(self) -> float:
        """Return the median time of an iteration of the last stage."""
        history = self.history
        return median(row["seconds"] for row in history if row["stage"] == history[-1]["stage"])


def train(corpus: CorpusFolder, *overrides: str, trees: Sequence[int] = ()) -> Run:
    """Train and align. The files last as long as this process."""
    work = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, work)
    links, checkpoint = work / "links", work / "model"
    watch = f"data.gold='{corpus.gold}'"
    cost = align(corpus, links, "--save", checkpoint, watch, *overrides, trees=trees)
    return Run(cost, corpus.score(links), links, checkpoint)


def warm_up(*overrides: str) -> None:
    """Fill the kernel cache by training on the packaged sample."""
    measure([*SYNALIGN, "align", "data=sample", *overrides])


def command_line(description: str | None, about_folders: str | None = None) -> ArgumentParser:
    """Return a parser that takes corpus folders."""
    parser = ArgumentParser(description=description)
    parser.add_argument(
        "corpora", nargs="+", type=CorpusFolder.at, metavar="FOLDER", help=about_folders
    )
    return parser


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, each row as soon as it is measured."""
    print(f"\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
