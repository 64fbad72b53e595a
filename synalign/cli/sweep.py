"""One table of a sweep's results. Jobs may run anywhere, so each leaves its row in its folder."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar

from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from synalign.analysis.metrics import Scores
from synalign.text.io.escapes import printable, table_cell
from synalign.text.io.output import make_folder, write_lines

_ROW_FILE, _TABLE_FILE = "result.json", "results.tsv"
# Its age tells the rows of a sweep from those that an earlier one left in the same folder.
_START_FILE = ".started"


def record_job(
    sweep: Path,
    folder: Path,
    overrides: Iterable[str],
    scores: Scores | None,
    seconds: float,
    problem: str | None = None,
) -> None:
    """Write one job's row, and the table so far, since the launcher may not live to write it."""
    row = {
        "overrides": dict(override.partition("=")[::2] for override in overrides),
        "figures": {**(scores._asdict() if scores else {}), "seconds": seconds},
        "problem": problem,
    }
    write_lines(folder / _ROW_FILE, [json.dumps(row)])
    _write_table(sweep, _jobs(sweep))


class SweepTable(Callback):
    """Prints the jobs, the lowest AER first, with the overrides in which they differ.

    Hydra swallows a callback's errors, so the command reads `failed_jobs` for its exit status.
    """

    failed_jobs: ClassVar[list[str]] = []
    # The folder of a sweep that has started and not ended.
    unfinished: ClassVar[Path | None] = None

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        """Mark the start."""
        SweepTable.unfinished = make_folder(Path(config.hydra.sweep.dir))
        write_lines(SweepTable.unfinished / _START_FILE, [])

    def on_multirun_end(self, config: DictConfig, **kwargs: Any) -> None:
        """Print the table."""
        self.finish()

    @classmethod
    def finish(cls) -> None:
        """Print the table of the jobs that are done, and keep it in the sweep's folder."""
        if (folder := cls.unfinished) is None:
            return
        cls.unfinished, jobs = None, _jobs(folder)
        cls.failed_jobs = [name for name, job in jobs.items() if job.get("problem")]
        rows = _write_table(folder, jobs)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        write_lines("-", ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))


def _jobs(sweep: Path) -> dict[str, dict[str, Any]]:
    started = mark.stat().st_mtime if (mark := sweep / _START_FILE).exists() else 0
    return {
        str(file.parent.relative_to(sweep)): json.loads(file.read_text("utf-8"))
        for file in sorted(sweep.rglob(_ROW_FILE))
        if file.stat().st_mtime >= started
    }


def _write_table(sweep: Path, jobs: dict[str, dict[str, Any]]) -> list[list[str]]:
    if not (done := {name: job for name, job in jobs.items() if not job.get("problem")}):
        return []
    rows = _rows(done)
    write_lines(sweep / _TABLE_FILE, ("\t".join(map(table_cell, row)) for row in rows))
    return rows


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
