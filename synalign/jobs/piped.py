"""The inputs that a job may read more than once, and so copies if they are pipes."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from synalign.text.inputs import Inputs
from synalign.text.io.lines import check_one_stdin
from synalign.text.io.rereading import rereading

P = ParamSpec("P")
R = TypeVar("R")


def model_files(config: dict[str, Any]) -> list[str | None]:
    """Return what may name a checkpoint."""
    names = [config.get(key) for key in ("checkpoint", "resume", "init_from")]
    names.append((config.get("encoder") or {}).get("name"))
    return [name for name in names if isinstance(name, str)]


def input_files(config: dict[str, Any]) -> list[str | None]:
    """Return all checkpoints, and all files of text and links."""
    return [*model_files(config), *Inputs.parse(config.get("data") or {}, "data").files()]


def with_piped_models(
    job: Callable[Concatenate[dict[str, Any], P], R],
) -> Callable[Concatenate[dict[str, Any], P], R]:
    """Let a job take its checkpoints from pipes, although each of its ranks reads them."""

    @wraps(job)
    def run(config: dict[str, Any], *arguments: P.args, **keywords: P.kwargs) -> R:
        if "-" in (models := model_files(config)):
            check_one_stdin(input_files(config))
        with rereading(models):
            return job(config, *arguments, **keywords)

    return run
