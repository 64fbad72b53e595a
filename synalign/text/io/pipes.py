"""Telling pipes, and finding the copies that `rereading` makes of them."""

import json
import os
import stat
from os import PathLike

# The copies by the names of their pipes. It is in the environment, so that ranks inherit it.
COPIES = "SYNALIGN_PIPE_COPIES"


def is_pipe(file: str | PathLike[str]) -> bool:
    """Tell whether reading a file uses it up."""
    try:
        return file in ("-", "/dev/stdin") or stat.S_ISFIFO(os.stat(file).st_mode)
    except (OSError, ValueError):
        return False


def copies() -> dict[str, str]:
    """Return the copies that there are."""
    return dict(json.loads(os.environ.get(COPIES, "{}")))


def copy_of(file: str | PathLike[str]) -> str | None:
    """Return the file that is read in place of a pipe."""
    return copies().get(os.fspath(file))
