"""`train.py` and `eval.py`."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from synalign.cli.process import command, heavy_imports, logging_to_stderr
from synalign.cli.sweep import record_job
from synalign.config import CONFIG_FOLDER, explaining_config_errors, plain_config


def train() -> None:
    """Train as configs/train.yaml and the command line say."""
    _launch("train", _train)


def evaluate() -> None:
    """Score a checkpoint as configs/eval.yaml and the command line say."""
    _launch("eval", _evaluate)


def _launch(name: str, task: Callable[[DictConfig], float | None]) -> None:
    # Hydra would catch our errors and print a traceback.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    with command(), explaining_config_errors():
        hydra.main(str(CONFIG_FOLDER), name, version_base="1.3")(task)()


def _train(config: DictConfig) -> float | None:
    return _run("train", config)


def _evaluate(config: DictConfig) -> float | None:
    return _run("apply", config)


def _run(job: str, config: DictConfig) -> float | None:
    """Return the dev AER, which is what a sweeper minimises."""
    values, run, started = plain_config(config), HydraConfig.get(), time.perf_counter()
    in_sweep = run.mode == RunMode.MULTIRUN
    if in_sweep and job == "train":
        values["cache_dir"] = values["cache_dir"] or str(Path(run.sweep.dir, "corpus-cache"))
    with heavy_imports():
        from synalign.cli import apply_job, train_job

    # Under a launcher such as Submitit, this is a process of its own.
    with logging_to_stderr():
        report = (train_job.train if job == "train" else apply_job.apply)(values)
    if in_sweep:
        seconds = time.perf_counter() - started
        record_job(
            Path(run.runtime.output_dir),
            run.overrides.task,
            report.scores if report else None,
            seconds,
        )
    if report is None:
        return None
    print(report, file=sys.stderr if in_sweep or values["links"] == "-" else sys.stdout)
    return report.scores.aer
