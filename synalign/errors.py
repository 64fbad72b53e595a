"""The errors that a user can mend. The command line prints them without a traceback."""

from collections.abc import Iterable
from os import PathLike


class SynalignError(Exception):
    """Bad input or bad settings, described in one message."""


def input_error(file: str | PathLike[str], line: int | None, problem: str) -> SynalignError:
    """Return an error that starts with `file:line:`, as editors and compilers write it."""
    name = "standard input" if file == "-" else str(file)
    return SynalignError(f"{name}: {problem}" if line is None else f"{name}:{line}: {problem}")


def name_lines(lines: Iterable[int], most: int = 10) -> str:
    """Name the first few lines, and count the rest.

    >>> name_lines([3]), name_lines([1, 2, 5, 9], most=2)
    ('line 3', 'lines 1, 2 and 2 more')
    """
    numbers = list(lines)
    named = ", ".join(map(str, numbers[:most]))
    rest = f" and {len(numbers) - most} more" if len(numbers) > most else ""
    return f"line {named}" if len(numbers) == 1 else f"lines {named}{rest}"


def first_line_of(error: BaseException) -> str:
    """Return what a one-line message can quote of another library's error."""
    return str(error).strip().partition("\n")[0]
