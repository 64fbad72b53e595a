"""Letting a job read a pipe more than once, or in several processes."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from synalign.text.io.archives import File, stored_blocks
from synalign.text.io.output import atomic_file, temporary_folder
from synalign.text.io.pipes import COPIES, copies, copy_of, is_pipe


@contextmanager
def rereading(files: Iterable[File | None]) -> Iterator[None]:
    """Copy those files that are pipes. Within the block, readers get the copy under its name."""
    pipes = dict.fromkeys(one for one in files if one and is_pipe(one) and not copy_of(one))
    if not pipes:
        yield
        return
    with temporary_folder() as folder:
        own = {os.fspath(pipe): str(folder / str(number)) for number, pipe in enumerate(pipes)}
        for pipe, copy in own.items():
            with atomic_file(copy) as stream:
                stream.writelines(stored_blocks(pipe))
        os.environ[COPIES] = json.dumps(copies() | own)
        try:
            yield
        finally:
            others = {pipe: copy for pipe, copy in copies().items() if pipe not in own}
            os.environ[COPIES] = json.dumps(others)
            if not others:
                del os.environ[COPIES]
