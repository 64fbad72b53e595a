"""A file's bytes, whatever it is compressed with, and the names of files that are not text."""

import io
import lzma
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

from synalign.errors import input_error

File = str | PathLike[str]

_BLOCK_BYTES = 1 << 16
# By suffix: the module that reads and writes the format, and how its files start.
_COMPRESSIONS = {
    ".gz": ("gzip", rb"\x1f\x8b"),
    ".xz": ("lzma", rb"\xfd7zXZ\x00"),
    ".bz2": ("bz2", rb"BZh\d(1AY&SY|\x17rE8P)"),
    ".zst": ("backports.zstd", rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),
}
PARQUET_START = b"PAR1\x15"
_UNPACK = "unpack it first"
_NOT_TEXT = {
    rb"PK\x03\x04.{26,}?(\[Content_Types\]|_rels/|xl/|docProps/|mimetypeapplication/vnd\.oasis)": (
        "an office document or a spreadsheet; save it as CSV or plain text"
    ),
    rb"PK\x03\x04.{26,200}?data\.pkl": "a zip archive of tensors, such as a checkpoint",
    rb"PK\x03\x04": f"a zip archive; {_UNPACK}",
    rb"\xd0\xcf\x11\xe0": "an old Excel or Word file; save it as CSV or plain text",
    rb"7z\xbc\xaf": f"a 7z archive; {_UNPACK}",
    rb"Rar!\x1a": f"a RAR archive; {_UNPACK}",
    rb"\x04\x22\x4d\x18": f"compressed with LZ4; {_UNPACK}",
    rb".{257}ustar[\0 ][0 ]": f"a tar archive; {_UNPACK}",
    rb"%PDF-\d": "a PDF document; extract its text first",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    rb"SQLite format 3\0": "an SQLite database; export it as CSV",
    rb"ARROW1\0|\xff\xff\xff\xff": "an Arrow file; export it as Parquet or JSON Lines",
    rb"\x93NUMPY|\x80[\x02-\x05][\x95\]}(c]": "a NumPy or a pickle file",
    re.escape(PARQUET_START): "a Parquet file, which only -i takes",
    b"|".join(start for _, start in _COMPRESSIONS.values()): f"compressed twice; {_UNPACK}",
}


class DamagedArchiveError(Exception):
    """The rest of a compressed file cannot be read."""


def compression_for(file: File) -> Any:
    """Return the module that a file's name asks to be compressed with, or None."""
    known = _COMPRESSIONS.get(Path(file).suffix)
    return known and import_module(known[0])


def suffix_inside(file: File) -> str:
    """Return the suffix that a file would have if it were unpacked.

    >>> suffix_inside("pairs.CSV.gz")
    '.csv'
    """
    path = Path(file)
    return (Path(path.stem) if path.suffix in _COMPRESSIONS else path).suffix.lower()


def read_blocks(file: File) -> Iterator[bytes]:
    """Yield the bytes of a file, or of standard input for `-`, as soon as they arrive.

    The content, not the name, tells whether the file is compressed, so pipes work too.
    """
    if file == "-" and sys.stdin is None:
        raise input_error(file, None, "it is closed")
    damage: list[type[Exception]] = [EOFError, lzma.LZMAError, zlib.error, OSError]
    try:
        with ExitStack() as stack:
            stream: Any = sys.stdin.buffer if file == "-" else stack.enter_context(open(file, "rb"))
            if not hasattr(stream, "peek"):
                stream = io.BufferedReader(stream)
            head = stream.peek(16)
            for name, start in _COMPRESSIONS.values():
                if re.match(start, head):
                    module = import_module(name)
                    damage += [module.ZstdError] if hasattr(module, "ZstdError") else []
                    stream = stack.enter_context(module.open(stream))
            # read1 returns what a pipe holds now, without waiting for a full block.
            while block := stream.read1(_BLOCK_BYTES):
                yield block
    except tuple(damage) as error:
        if isinstance(error, OSError) and error.strerror:
            raise input_error(file, None, error.strerror.lower()) from None
        raise DamagedArchiveError("the archive is truncated or damaged") from None


def refuse_binary(head: bytes, file: File) -> None:
    """Say what a file is, if its first bytes show that it is no text."""
    for start, what in _NOT_TEXT.items():
        if re.match(start, head, re.DOTALL):
            raise input_error(file, None, f"this is not text, but {what}")
