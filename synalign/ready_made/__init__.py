"""The tuned aligner that comes with the package. models/multilingual/ has its card and recipe."""

import os
from pathlib import Path

MULTILINGUAL = "multilingual"
FILE = Path(__file__).with_name(f"{MULTILINGUAL}.ckpt")


def tuned_file(name: str | os.PathLike[str] | None) -> Path | None:
    """Return the checkpoint that a name stands for, or None if it names a plain encoder."""
    if name is None:
        return None
    if name == MULTILINGUAL and not Path(name, "config.json").exists() and not Path(name).is_file():
        return FILE
    path = Path(name)
    is_file = path.is_file() or path.is_fifo() or name == "-"
    return path if is_file or (".ckpt" in path.suffixes[-2:] and not path.is_dir()) else None
