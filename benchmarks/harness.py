"""What the benchmarks share: corpus folders, timed processes and tables."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from synalign.analysis.metrics import Scores, score_links
from synalign.text.links import read_gold, read_links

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

    @property
    def text_flags(self) -> list[str]:
        """The text, for `synalign`."""
        return ["-s", str(self.sides[0]), "-t", str(self.sides[1])]

    def trees(self, side: int) -> Path | None:
        """Return the trees of the source (0) or the target (1)."""
        stem = self.sides[side].name.removesuffix(".xz")
        return next(
            (f for kind in ("conllu", "ptb") for f in self.path.glob(f"{stem}.{kind}*")), None
        )

    def score(self, links: Path) -> Scores:
        """Score a file of links on the dev pairs."""
        gold = read_gold(self.gold).pairs
        return score_links(gold, islice(read_links(links), len(gold)))


class Cost(NamedTuple):
    """Of a whole process: wall time, and the peak resident memory of its largest member."""

    seconds: float
    megabytes: float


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
        if process.returncode:
            log.seek(0)
            sys.exit(f"{command} failed:\n{log.read().decode(errors='replace')}")
    return Cost(seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))


def align(corpus: CorpusFolder, links: Path, *arguments: object) -> Cost:
    """Run `synalign align` on a corpus."""
    return measure([*SYNALIGN, "align", *corpus.text_flags, "-o", links, *arguments])


def warm_up(*overrides: str) -> None:
    """Fill the kernel cache by training on the packaged sample."""
    measure([*SYNALIGN, "align", "data=sample", *overrides])


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, each row as soon as it is measured."""
    print(f"\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        cells = (f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
