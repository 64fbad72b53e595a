"""Training runs that stay on disk, so that a table can be printed again without training.

A run is known by its text and its overrides. Empty the folder after changing code or configs.
"""

import atexit
import hashlib
import json
import re
import resource
import shutil
import sys
import tempfile
from argparse import ArgumentParser
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.harness import CorpusFolder, Cost, Run, align


def cpu_seconds() -> float:
    """Return the processor time of this process and of its finished children."""
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


@dataclass(frozen=True)
class Kept:
    """A folder with one folder for each finished piece of work."""

    path: Path

    @classmethod
    def at(cls, path: str) -> "Kept":
        """Open a folder named on the command line. Without a name, it lasts for this process."""
        if not path:
            path = tempfile.mkdtemp()
            atexit.register(shutil.rmtree, path)
        return cls(Path(path).resolve())

    @classmethod
    def add_option(cls, parser: ArgumentParser) -> None:
        """Offer `--keep`."""
        about = "keep the runs here, and reuse those that are there"
        parser.add_argument("--keep", type=cls.at, default="", metavar="FOLDER", help=about)

    def once(
        self, names: Sequence[object], inputs: Iterable[str | Path], work: Callable[[Path], Any]
    ) -> tuple[Path, Any]:
        """Return the folder that `work` filled and its plain result, doing it only if need be."""
        digest = hashlib.sha256(repr(list(map(str, names))).encode())
        for file in inputs:
            digest.update(hashlib.sha256(Path(file).read_bytes()).digest())
        title = re.sub(r"\W+", "-", " ".join(map(str, names)))[:80]
        folder = self.path / f"{title}-{digest.hexdigest()[:10]}"
        if (record := folder / "result.json").exists():
            print(f"reusing {folder}", file=sys.stderr)
        else:
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(parents=True)
            # The record comes last, so an interrupted run is done again.
            record.write_text(json.dumps(work(folder)))
        return folder, json.loads(record.read_text())

    def train(self, corpus: CorpusFolder, *overrides: str, trees: Sequence[int] = ()) -> Run:
        """Train and align. The cost is in seconds of processor time."""

        def work(folder: Path) -> Cost:
            started = cpu_seconds()
            more = "--save", folder / "model", f"data.gold='{corpus.gold}'"
            cost = align(corpus, folder / "links", *more, *overrides, trees=trees)
            return cost._replace(seconds=cpu_seconds() - started)

        folder, cost = self.once([corpus.name, *overrides], corpus.files(trees).values(), work)
        return Run(Cost(*cost), corpus.score(folder / "links"), folder / "links", folder / "model")
