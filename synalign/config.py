"""Finding and composing the Hydra configs."""

import difflib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException, InstantiationException, MissingConfigException
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf
from omegaconf.basecontainer import BaseContainer
from omegaconf.errors import OmegaConfBaseException

from synalign.distributed.host import ForkSafeLock
from synalign.errors import SynalignError
from synalign.settings import CONFIG_FOLDER as CONFIG_FOLDER

# Hydra keeps its state in globals.
_hydra_lock = ForkSafeLock()


def compose_config(name: str, overrides: Sequence[str]) -> dict[str, Any]:
    """Return a config as plain containers. A caller's own Hydra app is left as it was."""
    with (
        _own_hydra(),
        explaining_config_errors(),
        initialize_config_dir(str(CONFIG_FOLDER), version_base="1.3"),
    ):
        return plain_config(compose(name, [quoted_if_needed(one) for one in overrides]))


@contextmanager
def _own_hydra() -> Iterator[None]:
    """Set aside the caller's Hydra, its job's name, its version base and its resolvers."""
    kinds: list[type] = [GlobalHydra, JobRuntime, VersionBase]
    with _hydra_lock:
        theirs = {
            one: Singleton._instances.pop(one) for one in kinds if one in Singleton._instances
        }
        resolvers = dict(BaseContainer._resolvers)
        try:
            yield
        finally:
            for kind in kinds:
                Singleton._instances.pop(kind, None)
            Singleton._instances.update(theirs)
            for name in ("now", "hydra", "python_version"):
                BaseContainer._resolvers.pop(name, None)
            BaseContainer._resolvers.update(resolvers)


def compose_for_caller(model: str | None, overrides: Sequence[str]) -> dict[str, Any]:
    """Return the training config for a caller that brings its own text and wants no run folder."""
    choice = [f"model={model}"] if model else []
    return compose_config("train", ["data=files", "output_dir=null", *choice, *overrides])


def quoted_if_needed(override: str, is_sweep: bool = False) -> str:
    """Quote a value that Hydra's grammar would refuse, such as a file name with an accent.

    >>> print(*map(quoted_if_needed, ["data.bitext=données.txt", "data.columns=en,fr"]))
    data.bitext='données.txt' data.columns='en,fr'
    """
    key, equals, value = override.partition("=")
    if not equals or key.startswith("-") or value.startswith(("'", '"', "[", "{")):
        return override
    if not (key.endswith("data.columns") and "," in value):
        if value.isascii() and not re.search(r"[^\w.,:/+-]", value):
            return override  # The parser is slow to start.
        with suppress(HydraException):
            OverridesParser.create().parse_override(override)
            return override
    parts = value.split(",") if is_sweep and not key.endswith("data.columns") else [value]
    return key + "=" + ",".join(QuotedString(part, Quote.single).with_quotes() for part in parts)


def plain_config(config: DictConfig) -> dict[str, Any]:
    """Resolve a config into built-in types."""
    with explaining_config_errors():
        return cast(
            dict[str, Any], OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        )


@contextmanager
def explaining_config_errors() -> Iterator[None]:
    """Turn Hydra's and OmegaConf's errors into one line."""
    try:
        yield
    except (HydraException, OmegaConfBaseException) as error:
        raise SynalignError(_explain(error)) from None


def _explain(error: Exception) -> str:
    message = str(error)
    if isinstance(error, MissingConfigException) and error.options:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        return f"unknown {group} {name!r} (choose from {', '.join(error.options)})"
    if match := re.search(r"Could not override '([^']+)'", message):
        close = difflib.get_close_matches(match[1], _known_keys(), 1)
        hint = f"; did you mean {close[0]}?" if close and close != [match[1]] else ""
        return f"unknown config key {match[1]!r} for this command and model{hint}"
    first_line = message.strip().partition("\n")[0]
    if override := getattr(error, "override", None):
        advice = "quote an odd value twice, as in \"KEY='VALUE'\""
        return f"cannot read {override!r} as KEY=VALUE; {advice}"
    if isinstance(error, InstantiationException) and error.__cause__:
        first_line += " " + str(error.__cause__).strip().partition("\n")[0]
    return f"bad config: {first_line}"


def _known_keys() -> list[str]:
    def walk(node: dict[str, Any], prefix: str) -> Iterator[str]:
        for key, value in node.items():
            yield prefix + key
            if isinstance(value, dict):
                yield from walk(value, f"{prefix}{key}.")

    return ["experiment", *walk(compose_config("train", ["output_dir=null"]), "")]
