"""Sorting more lines than fit in memory."""

import heapq
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import islice

from synalign.errors import SynalignError

RUN_LINES = 1_000_000


def sorted_on_disk(lines: Iterable[str]) -> Iterator[str]:
    """Yield lines, which end in a newline, in the order of `LC_ALL=C sort`."""
    stream = iter(lines)
    with ExitStack() as stack:
        runs: list[Iterable[str]] = []
        while len(run := sorted(islice(stream, RUN_LINES))) == RUN_LINES:
            try:
                file = stack.enter_context(
                    tempfile.TemporaryFile("w+", encoding="utf-8", newline="\n")
                )
                file.writelines(run)
                file.seek(0)
            except OSError as error:
                problem = f"cannot sort in {tempfile.gettempdir()}: {error.strerror}"
                raise SynalignError(f"{problem}; set TMPDIR to a folder with more room") from None
            runs.append(file)
            del run
        yield from heapq.merge(*runs, run)
