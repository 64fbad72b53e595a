"""One table of a sweep's results. Jobs may run anywhere, so each leaves its row in its folder."""

import json
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from synalign.analysis.metrics import Scores
from synalign.text.io.escapes import printable, table_cell
from synalign.text.io.output import write_lines

_ROW_FILE, _TABLE_FILE = "result.json", "results.tsv"


def record_job(
    folder: Path,
    overrides: Iterable[str],
    scores: Scores | None,
    seconds: float,
    problem: str | None = None,
) -> None:
    """Write one job's row."""
    row = {
        "overrides": dict(override.partition("=")[::2] for override in overrides),
        "figures": {**(scores._asdict() if scores else {}), "seconds": seconds},
        "problem": problem,
    }
    write_lines(folder / _ROW_FILE, [json.dumps(row)])


class SweepTable(Callback):
    """Prints the jobs, the lowest AER first, with the overrides in which they differ.

    Hydra swallows a callback's errors, so the command reads `failed_jobs` for its exit status.
    """

    failed_jobs: ClassVar[list[str]] = []

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        """Note the time, since a folder that is used again holds older rows too."""
        self._started = time.time()

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        """Print the table, and keep it in the sweep's folder."""
        folder = Path(config.hydra.sweep.dir)
        jobs = {
            str(file.parent.relative_to(folder)): json.loads(file.read_text("utf-8"))
            for file in sorted(folder.rglob(_ROW_FILE))
            if file.stat().st_mtime >= self._started - 1
        }
        SweepTable.failed_jobs = [name for name, job in jobs.items() if job.get("problem")]
        jobs = {name: job for name, job in jobs.items() if not job.get("problem")}
        if not jobs:
            return
        rows = _rows(jobs)
        write_lines(folder / _TABLE_FILE, ("\t".join(map(table_cell, row)) for row in rows))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        write_lines("-", ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))


def _rows(jobs: dict[str, dict[str, Any]]) -> list[list[str]]:
    keys, figures = (
        list(dict.fromkeys(key for job in jobs.values() for key in job[part]))
        for part in ("overrides", "figures")
    )
    keys = [key for key in keys if len({job["overrides"].get(key) for job in jobs.values()}) > 1]
    rows = [
        [
            name,
            *(printable(job["overrides"].get(key, "")) for key in keys),
            *(f"{job['figures'][key]:.2f}" if key in job["figures"] else "" for key in figures),
        ]
        for name, job in sorted(jobs.items(), key=lambda item: item[1]["figures"].get("aer", 100))
    ]
    return [["job", *keys, *figures], *rows]
