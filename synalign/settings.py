"""Typed, checked settings, filled from a Hydra config or from a checkpoint."""

import math
import os
from collections.abc import Mapping
from copy import deepcopy
from functools import partial, reduce
from pathlib import Path
from typing import Annotated, Any, Self, get_type_hints

import msgspec
import msgspec.inspect
import yaml

from synalign.errors import SynalignError

# A wheel has the configs inside the package, and a checkout has them beside it.
_PACKAGE = Path(__file__).resolve().parent
CONFIG_FOLDER = (
    _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
)
# Stands for the default that the config file gives.
CONFIGURED: Any = msgspec.NODEFAULT

Probability = Annotated[float, msgspec.Meta(ge=0, le=1)]
OpenProbability = Annotated[float, msgspec.Meta(gt=0, lt=1)]
NonNegative = Annotated[float, msgspec.Meta(ge=0)]
Positive = Annotated[float, msgspec.Meta(gt=0)]
Count = Annotated[int, msgspec.Meta(ge=0)]
PositiveCount = Annotated[int, msgspec.Meta(ge=1)]
# Each option as the user wrote it, with the keys that it sets. A later one overrules an earlier.
Chosen = dict[str, list[str]]
# Stands among those keys for the choice from the group `model`.
MODEL_NAME = "model_name"
# Some keys, with spaces between them, and the reason why they can have no effect.
Idle = tuple[str, str]


def read_config_file(file: Path) -> dict[str, Any]:
    """Return what one YAML file holds, without those that it includes."""
    return yaml.load(file.read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader)) or {}


def group_choice(group: str, name: str) -> dict[str, Any]:
    """Return the keys of one file in a config group, without waiting for Hydra."""
    files = {file.stem: file for file in sorted((CONFIG_FOLDER / group).glob("*.yaml"))}
    if name not in files:
        raise SynalignError(f"unknown {group} {name!r} (choose from {', '.join(files)})")
    return read_config_file(files[name])


class _WithConfiguredDefaults(msgspec.StructMeta):
    def __new__(
        mcs,
        name: str,
        bases: tuple[type, ...],
        body: dict[str, Any],
        defaults: str = "",
        **options: Any,
    ) -> Any:
        if defaults:
            file, *path = defaults.split(":")
            values = reduce(dict.__getitem__, path, read_config_file(CONFIG_FOLDER / file))
            own = body.setdefault("__annotations__", {})
            inherited = get_type_hints(bases[0], include_extras=True)
            for key, value in values.items():
                if key in own | inherited and body.get(key, CONFIGURED) is CONFIGURED:
                    own.setdefault(key, inherited.get(key))
                    body[key] = msgspec.field(default_factory=partial(deepcopy, value))
        return super().__new__(mcs, name, bases, body, **options)


class Settings(msgspec.Struct, metaclass=_WithConfiguredDefaults, forbid_unknown_fields=True):
    """A group of options that converts to and from plain containers.

    `class Decoder(Settings, defaults="train.yaml:decode")` takes its defaults from that part of
    that file in configs/, so that Python and the command line cannot disagree.
    """

    @classmethod
    def parse(cls, values: Mapping[str, Any], key: str) -> Self:
        """Check `values`, which stand under `key` in the config."""
        try:
            return msgspec.convert(_built_in(values, key), cls)
        except msgspec.ValidationError as error:
            problem, _, place = str(error).partition(" - at `$")
            field = place.rstrip("`")
            message = f"bad setting {(key + field).lstrip('.')}: {problem[0].lower()}{problem[1:]}"
            raise SynalignError(message + cls._choices(field.lstrip("."))) from None

    @classmethod
    def _choices(cls, path: str) -> str:
        kind: Any = msgspec.inspect.type_info(cls)
        for name in path.split("."):
            kind = next((f.type for f in getattr(kind, "fields", ()) if f.name == name), None)
        if isinstance(kind, msgspec.inspect.LiteralType):
            return f" (choose from {', '.join(map(str, kind.values))})"
        return ""

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Return the options as a config has them, with Hydra's ??? for those without a default."""
        return {
            one.name: "???" if one.required else msgspec.to_builtins(
                one.default_factory() if one.default is msgspec.NODEFAULT else one.default
            )
            for one in msgspec.structs.fields(cls)
        }  # fmt: skip

    def plain(self) -> dict[str, Any]:
        """Return the options as built-in types, which load with `weights_only=True`."""
        return msgspec.to_builtins(self)


def choose(config: dict[str, Any], words: str, values: dict[str, Any]) -> None:
    """Set keys for a flag or an argument. As an override, a path's commas would have meaning."""
    for key, value in values.items():
        *groups, name = key.split(".")
        reduce(dict.__getitem__, groups, config)[name] = value
    config["chosen"][words] = list(values)


def flattened(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested settings by their dotted keys.

    >>> flattened({"decode": {"threshold": 0.4}, "save": None})
    {'decode.threshold': 0.4, 'save': None}
    """
    flat: dict[str, Any] = {}
    for key, value in values.items():
        is_group = isinstance(value, Mapping) and value
        flat |= flattened(value, f"{prefix}{key}.") if is_group else {f"{prefix}{key}": value}
    return flat


def nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Undo `flattened`."""
    values: dict[str, Any] = {}
    for key, value in flat.items():
        *groups, name = key.split(".")
        reduce(lambda group, part: group.setdefault(part, {}), groups, values)[name] = value
    return values


def _built_in(value: Any, key: str) -> Any:
    """Turn NumPy's and torch's numbers and paths into Python's, and refuse inf and NaN."""
    if isinstance(value, Mapping):
        return {name: _built_in(one, f"{key}.{name}".lstrip(".")) for name, one in value.items()}
    if isinstance(value, list | tuple):
        return [_built_in(one, key) for one in value]
    if hasattr(value, "tolist"):
        return _built_in(value.tolist(), key)
    if isinstance(value, float) and not math.isfinite(value):
        raise SynalignError(f"bad setting {key}: expected a finite number, got {value}")
    return os.fspath(value) if isinstance(value, os.PathLike) else value
