"""Recording which keys of the config the user has set, and by what words."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from synalign.settings import MODEL_NAME, Chosen, flattened, read_config_file


def chosen_by(overrides: Iterable[str], folders: Sequence[Path]) -> Chosen:
    """Return the keys that each override sets. Hydra merges groups first, wherever they stand.

    >>> from synalign.settings import CONFIG_FOLDER
    >>> chosen_by(["+also={naacl:x}", "decode=viterbi"], [CONFIG_FOLDER])
    {'decode=viterbi': ['decode.method', 'decode.combine'], '+also={naacl:x}': ['also.naacl']}
    """
    groups, values = Chosen(), Chosen()
    for override in overrides:
        key, _, value = override.lstrip("+~").partition("=")
        if value.startswith("{"):
            given: Any = OverridesParser.create().parse_override(override).value()
            values[override] = list(flattened({key: given}))
        elif key == "model":  # Its file holds defaults, not choices.
            groups[override] = [MODEL_NAME]
        elif any((folder / key).is_dir() for folder in folders):
            groups[override] = keys_of_file(f"{key}/{value}", folders)
        else:
            values[override] = [key]
    recipes = {name: keys for name, keys in groups.items() if "experiment=" in name}
    return recipes | groups | values


def keys_of_file(name: str, folders: Sequence[Path]) -> list[str]:
    """Return the keys that a config file sets, and those of its neighbours that it includes."""
    files = (folder / f"{name.removesuffix('.yaml')}.yaml" for folder in folders)
    if (file := next(filter(Path.is_file, files), None)) is None:
        return []
    values, group = dict(read_config_file(file)), name.rpartition("/")[0]
    included = [one for one in values.pop("defaults", ()) if isinstance(one, str) and group]
    header = re.match(r"#\s*@package\s+(\S+)", file.read_text("utf-8"))
    package = (header[1] if header else group).removeprefix("_global_")
    own = flattened(values, f"{package}." if package else "")
    return [*(key for one in included for key in keys_of_file(f"{group}/{one}", folders)), *own]
