"""A file's bytes, whatever it is compressed with, and the names of files that are not text."""

import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from functools import partial
from importlib import import_module
from itertools import chain
from os import PathLike
from pathlib import Path
from typing import IO, Any, NamedTuple

from synalign.errors import input_error
from synalign.text.io.pipes import copy_of, is_pipe

File = str | PathLike[str]

_BLOCK_BYTES = 1 << 16
# Enough to tell a compression or a byte-order mark by.
_HEAD_BYTES = 16


class _Inflater:
    """Gives zlib's decompressor the interface that the other three have."""

    def __init__(self) -> None:
        self._inner = zlib.decompressobj(16 + zlib.MAX_WBITS)
        self.eof, self.needs_input, self.unused_data = False, True, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        block = self._inner.decompress(self._inner.unconsumed_tail + data, max_length)
        self.eof, self.unused_data = self._inner.eof, self._inner.unused_data
        self.needs_input = len(block) < max_length
        return block


def _zstd_decompressor(zstd: Any) -> Any:
    # By default, the library refuses the large windows of zstd --long.
    window = zstd.DecompressionParameter.window_log_max
    return zstd.ZstdDecompressor(options={window: window.bounds()[1]})


class _Compression(NamedTuple):
    module: str
    start: bytes
    decompressor: Callable[[Any], Any]


_COMPRESSIONS = {
    ".gz": _Compression("gzip", rb"\x1f\x8b", lambda _: _Inflater()),
    ".xz": _Compression("lzma", rb"\xfd7zXZ\x00", lambda module: module.LZMADecompressor()),
    ".bz2": _Compression(
        "bz2", rb"BZh\d(1AY&SY|\x17rE8P)", lambda module: module.BZ2Decompressor()
    ),
    ".zst": _Compression(
        "backports.zstd", rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _zstd_decompressor
    ),
}
PARQUET_START = b"PAR1\x15"
DAMAGED = "the archive is truncated or damaged"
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
    b"|".join(one.start for one in _COMPRESSIONS.values()): f"compressed twice; {_UNPACK}",
}


class DamagedArchiveError(Exception):
    """The rest of a compressed file cannot be read."""


def compression_for(file: File) -> Any:
    """Return the module that a file's name asks to be compressed with, or None."""
    known = _COMPRESSIONS.get(Path(file).suffix.lower())
    return known and import_module(known.module)


def suffix_inside(file: File) -> str:
    """Return the suffix that a file would have if it were unpacked.

    >>> suffix_inside("pairs.CSV.gz")
    '.csv'
    """
    path = Path(file)
    return (Path(path.stem) if path.suffix.lower() in _COMPRESSIONS else path).suffix.lower()


def read_blocks(file: File) -> Iterator[bytes]:
    """Yield the bytes of a file, or of standard input for `-`, as soon as they arrive.

    The content, not the name, tells whether the file is compressed, so pipes work too.
    """
    blocks = stored_blocks(file)
    head = _head(blocks)
    if compression := _compression_of(head):
        blocks = _unpacked(chain([head], blocks), compression)
        head = _head(blocks)
    if head:
        yield head
        yield from blocks


def seekable(file: File, blocks: Iterator[bytes]) -> IO[bytes]:
    """Open a file whose index is at its end. A pipe or an archive is read whole, from `blocks`."""
    if _is_regular(file) and not _compression_of(_head(stored_blocks(file))):
        return open(file, "rb")
    try:
        return io.BytesIO(b"".join(blocks))
    except DamagedArchiveError as error:
        raise input_error(file, None, str(error)) from None


def check_intact(files: Iterable[File | None]) -> None:
    """Unpack archives to their ends, where their checksums are, for a reader that stops early.

    A pipe cannot be read a second time, and is left alone.
    """
    for file in files:
        if file and _is_regular(file):
            blocks = stored_blocks(file)
            if compression := _compression_of(head := _head(blocks)):
                try:
                    for _ in _unpacked(chain([head], blocks), compression):
                        pass
                except DamagedArchiveError as error:
                    raise input_error(file, None, str(error)) from None


def _is_regular(file: File) -> bool:
    return not is_pipe(file) and os.path.isfile(file)


def stored_blocks(file: File) -> Iterator[bytes]:
    """Yield the bytes of a file as they are, without unpacking them."""
    place = copy_of(file) or file
    if place == "-" and sys.stdin is None:
        raise input_error(file, None, "it is closed")
    try:
        stream: Any
        with nullcontext(sys.stdin.buffer) if place == "-" else open(place, "rb") as stream:
            # read1 returns what a pipe holds now, without waiting for a full block.
            yield from iter(partial(stream.read1, _BLOCK_BYTES), b"")
    except OSError as error:
        raise input_error(file, None, (error.strerror or str(error)).lower()) from None


def _head(blocks: Iterator[bytes]) -> bytes:
    """A pipe may bring a byte at a time. A co-process waits for the answer to its first line."""
    head = b""
    while len(head) < _HEAD_BYTES and b"\n" not in head and (block := next(blocks, b"")):
        head += block
    return head


def _compression_of(head: bytes) -> _Compression | None:
    return next((one for one in _COMPRESSIONS.values() if re.match(one.start, head)), None)


def _unpacked(blocks: Iterator[bytes], compression: _Compression) -> Iterator[bytes]:
    """Read stream after stream. The modules' own files would take a damaged one for the end."""
    module, decompressor = import_module(compression.module), None
    damage = lzma.LZMAError, zlib.error, OSError, getattr(module, "ZstdError", EOFError)
    for data in blocks:
        # Only zeros may pad a stream.
        while decompressor or (data := data.lstrip(b"\0")):
            decompressor = decompressor or compression.decompressor(module)
            try:
                block, data = decompressor.decompress(data, _BLOCK_BYTES), b""
            except damage:
                raise DamagedArchiveError(DAMAGED) from None
            if block:
                yield block
            if decompressor.eof:
                data, decompressor = decompressor.unused_data, None
            elif decompressor.needs_input:
                break
    if decompressor:
        raise DamagedArchiveError(DAMAGED)


def refuse_binary(head: bytes, file: File) -> None:
    """Say what a file is, if its first bytes show that it is no text."""
    for start, what in _NOT_TEXT.items():
        if re.match(start, head, re.DOTALL):
            raise input_error(file, None, f"this is not text, but {what}")
