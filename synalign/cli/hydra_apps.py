"""`train.py` and `eval.py`."""

import logging
import math
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import hydra
from hydra.conf import HydraConf
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from synalign.chosen import chosen_by, keys_of_file
from synalign.cli.process import command, heavy_imports, logging_to_stderr
from synalign.cli.sweep import SweepTable, record_job
from synalign.config import (
    CONFIG_FOLDER,
    explaining_config_errors,
    offering_own_models,
    plain_config,
)
from synalign.distributed.host import keeping_variables
from synalign.distributed.stopping import postponing_aborts
from synalign.errors import SynalignError, first_line_of, input_error
from synalign.jobs.piped import input_files
from synalign.overrides import quoted_if_needed
from synalign.settings import Chosen
from synalign.text.io.output import write_lines
from synalign.text.io.pipes import is_pipe
from synalign.text.io.rereading import rereading

logger = logging.getLogger(__name__)

# The jobs of a sweep share them, so they last as long as the command.
_pipe_copies = ExitStack()


class _PastHydra(BaseException):
    """Carries an error past Hydra, which would add a message of its own."""


def train() -> None:
    """Train as configs/train.yaml and the command line say."""
    _launch("train", _train)


def evaluate() -> None:
    """Score a checkpoint as configs/eval.yaml and the command line say."""
    _launch("eval", _evaluate)


def _launch(name: str, task: Callable[[DictConfig], float | None]) -> None:
    is_sweep = bool({"-m", "--multirun"} & set(sys.argv))
    sys.argv[1:] = [quoted_if_needed(argument, is_sweep) for argument in sys.argv[1:]]
    SweepTable.failed_jobs, SweepTable.unfinished = [], None
    with (
        _keeping_root_logger(),
        keeping_variables("HYDRA_FULL_ERROR"),
        command(),
        _pipe_copies,
        offering_own_models(sys.argv[1:]),
        explaining_config_errors(),
    ):
        os.environ["HYDRA_FULL_ERROR"] = "1"  # Or Hydra would catch our errors.
        try:
            hydra.main(str(CONFIG_FOLDER), name, version_base="1.3")(task)()
        except _PastHydra as carrier:
            raise carrier.args[0] from None
        except Exception as error:
            # A launcher gives up at the first job that Slurm has killed.
            if not (SweepTable.unfinished and type(error).__module__.startswith("submitit")):
                raise
            table = SweepTable.unfinished
            SweepTable.finish()
            reason = first_line_of(error)
            raise SynalignError(
                f"the sweep has lost a job: {reason}; others add their rows in {table} as they end"
            ) from None
        if SweepTable.failed_jobs:
            raise SynalignError(f"jobs of the sweep failed: {', '.join(SweepTable.failed_jobs)}")


@contextmanager
def _keeping_root_logger() -> Iterator[None]:
    """Hydra replaces its handlers and its level."""
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    try:
        yield
    finally:
        root.handlers = handlers
        root.setLevel(level)


def _train(config: DictConfig) -> float | None:
    return _run("train", config)


def _evaluate(config: DictConfig) -> float | None:
    return _run("apply", config)


def _chosen(run: HydraConf, in_sweep: bool) -> Chosen:
    """All that a user's own primary config sets is chosen too."""
    sources = run.runtime.config_sources
    folders = [Path(source.path) for source in sources if source.schema == "file"]
    name = str(run.job.config_name)
    own = {} if name in ("train", "eval") else {name: keys_of_file(name, folders)}
    overrides = [one for one in run.overrides.task if not (in_sweep and one.startswith("sweep="))]
    return own | chosen_by(overrides, folders)


def _copy_pipes(values: dict[str, Any], run: HydraConf) -> None:
    """The first job would use a pipe up."""
    pipes = [file for file in input_files(values) if file and is_pipe(file)]
    if pipes and not run.launcher._target_.endswith(".BasicLauncher"):
        problem = "a launcher's jobs run in other processes, and cannot share a pipe; name a file"
        raise input_error(pipes[0], None, problem)
    _pipe_copies.enter_context(rereading(pipes))


def _run(job: str, config: DictConfig) -> float | None:
    """Return the dev AER, which is what a sweeper minimises."""
    values, run, started = plain_config(config), HydraConfig.get(), time.perf_counter()
    in_sweep = run.mode == RunMode.MULTIRUN
    values["chosen"] = _chosen(run, in_sweep)
    if in_sweep and job == "train":
        values["cache_dir"] = values["cache_dir"] or str(Path(run.sweep.dir, "corpus-cache"))
    with heavy_imports():
        from synalign.jobs.apply import apply
        from synalign.jobs.train import train

    report, problem = None, None
    # Under a launcher such as Submitit, this is a process of its own.
    with logging_to_stderr(), postponing_aborts() if in_sweep else nullcontext():
        try:
            if in_sweep:
                _copy_pipes(values, run)
            report = (train if job == "train" else apply)(values)
        except Exception as error:  # One job's failure must not cost a sweep the others' results.
            if not in_sweep and isinstance(error, SynalignError):
                raise _PastHydra(error) from None
            if not in_sweep:
                raise
            problem = str(error) if isinstance(error, SynalignError) else traceback.format_exc()
            logger.warning("this job has failed: %s", problem)
    if in_sweep:
        scores, seconds = report.scores if report else None, time.perf_counter() - started
        folders = Path(run.sweep.dir), Path(run.runtime.output_dir)
        record_job(*folders, run.overrides.task, scores, seconds, problem)
    if report is None:
        return math.inf if problem else None
    if in_sweep or "-" in (values["links"], *values["also"].values()):
        print(report, file=sys.stderr)
    else:
        write_lines("-", [str(report)])
    return report.scores.aer
