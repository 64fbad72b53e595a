"""`train.py` and `eval.py`."""

import os
import sys
from collections.abc import Callable

import hydra
from omegaconf import DictConfig

from synalign.cli.process import command, heavy_imports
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
    values = plain_config(config)
    with heavy_imports():
        from synalign.cli import jobs

    report = getattr(jobs, job)(values)
    if report is None:
        return None
    print(report, file=sys.stderr if values["links"] == "-" else sys.stdout)
    return report.scores.aer
