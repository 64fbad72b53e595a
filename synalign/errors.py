"""The errors that a user can mend. The command line prints them without a traceback."""

from os import PathLike


class SynalignError(Exception):
    """Bad input or bad settings, described in one message."""


def input_error(file: str | PathLike[str], line: int | None, problem: str) -> SynalignError:
    """Return an error that starts with `file:line:`, as editors and compilers write it."""
    name = "standard input" if file == "-" else str(file)
    return SynalignError(f"{name}: {problem}" if line is None else f"{name}:{line}: {problem}")
