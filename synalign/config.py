"""Finding and composing the Hydra configs."""

import difflib
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException, InstantiationException, MissingConfigException
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf
from omegaconf.basecontainer import BaseContainer
from omegaconf.errors import OmegaConfBaseException

from synalign.chosen import chosen_by
from synalign.distributed.host import ForkSafeLock
from synalign.errors import SynalignError
from synalign.overrides import quoted_if_needed as quoted_if_needed
from synalign.own_code import import_code
from synalign.settings import CONFIG_FOLDER as CONFIG_FOLDER

# Hydra keeps its state in globals.
_hydra_lock = ForkSafeLock()


def compose_config(
    name: str, overrides: Sequence[str], given: Sequence[str] = ()
) -> dict[str, Any]:
    """Return a config as plain containers. A caller's own Hydra app is left as it was.

    Its key `chosen` records the `overrides`. Those in `given` are not the user's.
    """
    overrides = [quoted_if_needed(one) for one in overrides]
    with (
        _own_hydra(),
        offering_own_models(overrides),
        explaining_config_errors(),
        initialize_config_dir(str(CONFIG_FOLDER), version_base="1.3"),
    ):
        config = plain_config(compose(name, [*given, *overrides]))
    return config | {"chosen": chosen_by(overrides, [CONFIG_FOLDER])}


@contextmanager
def offering_own_models(overrides: Sequence[str]) -> Iterator[None]:
    """Import the modules that `code=` names, and let `model=` choose any model without a file."""
    for override in (one for one in overrides if one.lstrip("+").startswith("code=")):
        with explaining_config_errors():
            parsed = OverridesParser.create().parse_override(override)
        values: Any = parsed.sweep_iterator() if parsed.is_sweep_override() else [parsed.value()]
        for value in values:
            import_code(getattr(value, "text", value))
    store, base = ConfigStore.instance(), sys.modules.get("synalign.models.base")
    theirs = store.repo.pop("model", None)
    try:
        for name, model in base.AlignmentModel.by_name.items() if base else ():
            if not (CONFIG_FOLDER / "model" / f"{name}.yaml").exists():
                includes = [*filter(None, [model.after]), "_self_"]
                node = {"defaults": includes, "stages": {name: model.Settings.defaults()}}
                store.store(name, node, group="model")
        yield
    finally:
        store.repo.pop("model", None)
        store.repo.update({"model": theirs} if theirs else {})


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
    return compose_config("train", [*choice, *overrides], ["data=files", "output_dir=null"])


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
    if match := re.search(r"Ambiguous value for argument '(.*)'", message):
        return (
            f"the commas in {match[1]} give several values: sweep over them with train -m, write "
            "a list as KEY=[A,B], or quote one value twice, as in \"KEY='A,B'\""
        )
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

    config = compose_config("train", [], ["output_dir=null"])
    return ["experiment", *(key for key in walk(config, "") if key != "chosen")]
