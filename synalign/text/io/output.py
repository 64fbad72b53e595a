"""Files that appear whole or not at all."""

import io
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import IO

from synalign.errors import SynalignError, input_error
from synalign.text.io.archives import compression_for
from synalign.text.io.escapes import printable
from synalign.text.io.lines import File

_unfinished: set[Path] = set()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unfinished.clear)


def check_writable(outputs: Iterable[File | None], inputs: Iterable[File | None] = ()) -> None:
    """Fail now, before any long work, if an output cannot be written or would destroy a file."""
    taken = {Path(file).resolve(): "an input" for file in inputs if file not in (None, "-")}
    streams: set[File | None] = set()
    for file in outputs:
        if file == "-" and file in streams:
            raise SynalignError("only one output can go to standard output")
        if file == "-":
            _standard_output()
        if file is None or _is_stream(file):
            streams.add(file)
            continue
        path = Path(file).resolve()
        if path in taken:
            raise input_error(file, None, f"cannot write here: it is also {taken[path]}")
        taken[path] = "another output"
        if path.is_dir() or str(file).endswith(os.sep):
            raise input_error(file, None, "cannot write here: it is a folder")
        if path.exists() and not os.access(path, os.W_OK):
            raise input_error(file, None, "cannot write here: permission denied")
        with _reporting(file), _removed_afterwards(_temporary_beside(path)) as probe:
            probe.touch()


def make_folder(folder: Path) -> Path:
    """Create a folder for outputs, with its parents."""
    with _reporting(folder):
        folder.mkdir(parents=True, exist_ok=True)
    return folder


@contextmanager
def atomic_file(file: File) -> Iterator[IO[bytes]]:
    """Open a file, or standard output for `-`, that gets its bytes only if the block succeeds."""
    if _is_stream(file):
        with _reporting(file), tempfile.TemporaryFile() as spool, ExitStack() as stack:
            yield spool
            spool.seek(0)
            stream = _standard_output() if file == "-" else stack.enter_context(open(file, "ab"))
            shutil.copyfileobj(spool, stream)
            stream.flush()
        return
    path = Path(file).resolve()
    with _reporting(file), _removed_afterwards(_temporary_beside(path)) as temporary:
        with temporary.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        temporary.replace(path)


def write_bytes(file: File, content: bytes | memoryview) -> None:
    """Write an `atomic_file`, compressed if its name asks for that."""
    with atomic_file(file) as stream, _compressing(stream, file) as inner:
        inner.write(content)


def _compressing(stream: IO[bytes], file: File) -> AbstractContextManager[IO[bytes]]:
    compression = compression_for(file)
    return compression.open(stream, "wb") if compression else nullcontext(stream)


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """Make a private folder under TMPDIR for the block."""
    with _reporting(tempfile.gettempdir()):
        folder = Path(tempfile.mkdtemp(prefix="synalign-")).absolute()
    with _removed_afterwards(folder):
        yield folder


def remove_unfinished_files() -> None:
    """Remove all threads' temporary files and folders, for a process that is about to end."""
    for path in list(_unfinished):
        _remove(path)


@contextmanager
def _removed_afterwards(path: Path) -> Iterator[Path]:
    _unfinished.add(path)
    try:
        yield path
    finally:
        _remove(path)


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()
    _unfinished.discard(path)


@contextmanager
def line_writer(file: File) -> Iterator[Callable[[Iterable[str]], None]]:
    """Return a function that adds UTF-8 lines to an `atomic_file`.

    The file is compressed if its name ends in .gz, .xz, .bz2 or .zst.
    """
    with atomic_file(file) as stream, _lines_into(stream, file) as text:
        yield partial(_write, text, file)


@contextmanager
def immediate_line_writer(file: File) -> Iterator[Callable[[Iterable[str]], None]]:
    """Like `line_writer`, but lines reach the reader at once, and so not atomically."""
    with _reporting(file), ExitStack() as stack:
        mode = "ab" if _is_stream(file) else "wb"
        stream = _standard_output() if file == "-" else stack.enter_context(open(file, mode))
        text = stack.enter_context(_lines_into(stream, file))

        def write(lines: Iterable[str]) -> None:
            _write(text, file, lines)
            text.flush()
            stream.flush()

        yield write


@contextmanager
def _lines_into(stream: IO[bytes], file: File) -> Iterator[IO[str]]:
    with ExitStack() as stack:
        stream = stack.enter_context(_compressing(stream, file))
        # A lone surrogate, which JSON and Python can hold, has no UTF-8.
        text = io.TextIOWrapper(stream, encoding="utf-8", errors="backslashreplace", newline="\n")
        stack.callback(text.detach)
        yield text


def _write(text: IO[str], file: File, lines: Iterable[str]) -> None:
    if file == "-" and _standard_output().isatty():
        lines = (printable(line, keep="\t\n") for line in lines)
    text.writelines(line + "\n" for line in lines)


def _standard_output() -> IO[bytes]:
    if sys.stdout is None:
        raise input_error("standard output", None, "cannot write here: it is closed")
    return sys.stdout.buffer


def write_lines(file: File, lines: Iterable[str]) -> None:
    """Write all lines of a file."""
    with line_writer(file) as write:
        write(lines)


def _is_stream(file: File) -> bool:
    """Pipes and devices are written in place: a rename would replace them."""
    path = Path(file)
    if file == "-" or str(file).startswith(("/dev/std", "/dev/fd/")):
        return True
    with _reporting(file):
        return path.exists() and not path.is_file() and not path.is_dir()


def _temporary_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.tmp")


@contextmanager
def _reporting(file: File) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        name = "standard output" if file == "-" else file
        reason = (error.strerror or str(error)).lower()
        raise input_error(name, None, f"cannot write here: {reason}") from None
