"""The one place where bytes become lines: archives, encodings and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from os import PathLike
from typing import Any

from synalign.errors import SynalignError, input_error

File = str | PathLike[str]

MAX_LINE_BYTES = 1_000_000
_BLOCK_BYTES = 1 << 16
_ARCHIVES = {rb"\x1f\x8b": gzip, rb"\xfd7zXZ\x00": lzma, rb"BZh\d(1AY&SY|\x17rE8P)": bz2}
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def read_lines(file: File, encoding: str | None = None) -> Iterator[str]:
    """Yield the lines of a file, or of standard input for `-`, without their ends.

    The content, not the name, tells whether the file is compressed, so pipes work too.
    A byte-order mark overrules `encoding`. Lines end at LF or CRLF, and at a lone CR only where
    that is the file's main line end: one stray CR in crawled text must not shift all later lines.
    """
    count = 0
    try:
        for line in _split_lines(_decode(_read_blocks(file), encoding)):
            # Concatenated files have byte-order marks in the middle, and DOS ends with Ctrl-Z.
            line = line.lstrip("\ufeff").rstrip("\r\x1a")
            if "\0" in line:
                raise _BadLineError("NUL byte: this is not text, or it needs --encoding utf-16")
            count += 1
            yield line
    except _BadLineError as error:
        raise input_error(file, count + 1, str(error)) from None
    except (EOFError, lzma.LZMAError, zlib.error, OSError) as error:
        if isinstance(error, OSError) and error.strerror:
            raise input_error(file, None, error.strerror.lower()) from None
        raise input_error(file, count + 1, "the archive is truncated or damaged") from None
    if count == 0:
        raise input_error(file, None, "the file is empty")


class _BadLineError(Exception):
    """The line after the last one yielded cannot be read."""


def _read_blocks(file: File) -> Iterator[bytes]:
    with ExitStack() as stack:
        stream: Any = sys.stdin.buffer if file == "-" else stack.enter_context(open(file, "rb"))
        if not hasattr(stream, "peek"):
            stream = io.BufferedReader(stream)
        head = stream.peek(16)
        for magic, archive in _ARCHIVES.items():
            if re.match(magic, head):
                stream = stack.enter_context(archive.open(stream))
        # read1 returns what a pipe holds now, without waiting for a full block.
        while block := stream.read1(_BLOCK_BYTES):
            yield block


def _detect_encoding(head: bytes, declared: str | None) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    if declared is not None and declared.lower().replace("-", "") != "utf16":
        return declared
    # Without a mark, UTF-16 shows as a NUL byte beside every space and line end.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if declared is not None or max(even, odd) > len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _decode(blocks: Iterator[bytes], declared: str | None) -> Iterator[str]:
    head = next(blocks, b"")
    encoding = _detect_encoding(head, declared)
    try:
        "a".encode(encoding)
    except LookupError:
        raise SynalignError(f"unknown encoding {encoding!r}") from None
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for block in chain([head], blocks):
            yield decoder.decode(block)
        yield decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        # The good lines come out first, so that the count stops at the bad one.
        yield error.object[: error.start].decode(encoding, errors="replace")
        raise _BadLineError(
            f"byte 0x{error.object[error.start]:02x} is not valid {encoding}; "
            "name the file's encoding, as in --encoding latin-1"
        ) from None


def _split_lines(chunks: Iterator[str]) -> Iterator[str]:
    pending = ""
    ends_at_cr: bool | None = None
    for chunk in chunks:
        pending += chunk
        if ends_at_cr is None and re.search(r"\n|\r[^\r]", pending):
            ends_at_cr = len(re.findall(r"\r(?![\r\n])", pending)) > pending.count("\n")
        # A CR at the end of a chunk may be the first half of a CRLF.
        *lines, pending = (
            re.split(r"\r\n|\r(?!\Z)|\n", pending) if ends_at_cr else pending.split("\n")
        )
        for line in lines:
            yield _checked_length(line)
        _checked_length(pending)
    if pending.strip("\ufeff\x1a"):
        yield pending


def _checked_length(line: str) -> str:
    if len(line) > MAX_LINE_BYTES // 4 and len(line.encode(errors="replace")) > MAX_LINE_BYTES:
        raise _BadLineError("the line is over 1 MB; the file must hold one sentence to a line")
    return line
