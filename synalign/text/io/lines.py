"""The one place where files become lines."""

import logging
import re
from collections.abc import Iterator, Sequence

from synalign.errors import SynalignError, input_error
from synalign.text.io.archives import DamagedArchiveError, check_intact, read_blocks
from synalign.text.io.archives import File as File
from synalign.text.io.encodings import BAD_BYTE, UndecodableError, decode

logger = logging.getLogger(__name__)

MAX_LINE_BYTES = 1_000_000
# Each with its number.
Lines = Iterator[tuple[int, str]]


def read_lines(file: File, encoding: str | None = None, lenient: bool = False) -> Iterator[str]:
    """Yield the lines of a file, or of standard input for `-`, without their ends.

    Lines end at LF or CRLF, and at a lone CR only where that is the file's main line end: one
    stray CR in crawled text must not shift all later lines. With `lenient`, a line that cannot be
    read gives a warning and an empty line.
    """
    return lines_of(read_blocks(file), file, encoding, lenient)


def lines_of(
    blocks: Iterator[bytes], file: File, encoding: str | None, lenient: bool = False
) -> Iterator[str]:
    """Do the same for a file that is already being read."""
    number = 0
    try:
        for number, line in enumerate(
            _split_lines(decode(blocks, file, encoding, lenient), lenient), 1
        ):
            # Concatenated files have byte-order marks in the middle, and DOS ends with Ctrl-Z.
            line = line.lstrip("\ufeff").rstrip("\r\x1a")
            if "\0" in line or len(line) > MAX_LINE_BYTES // 4 or (lenient and BAD_BYTE in line):
                line = _checked(line, file, number, lenient)
            yield line
    except (DamagedArchiveError, UndecodableError) as error:
        if isinstance(error, UndecodableError):
            check_intact([file])  # Damage garbles the text before a checksum shows it.
        raise input_error(file, number + 1, str(error)) from None
    if number == 0:
        raise input_error(file, None, "the file is empty")


def check_one_stdin(files: Sequence[File | None]) -> None:
    """Refuse files of which several are `-`."""
    if files.count("-") > 1:
        raise SynalignError("only one file can come from standard input")


def pass_over(error: SynalignError, lenient: bool) -> None:
    """Raise the error of one line, or only warn of it in a process that has to go on."""
    if not lenient:
        raise error from None
    logger.warning("%s; the line gets no links", error)


def _checked(line: str, file: File, number: int, lenient: bool) -> str:
    if "\0" in line:
        problem = "NUL byte: this is a binary file, or it needs --encoding utf-16"
    elif len(line.encode(errors="replace")) > MAX_LINE_BYTES:
        problem = "the line is over 1 MB; the file must hold one sentence to a line"
    elif lenient and BAD_BYTE in line:
        problem = "a byte is not valid in the stream's encoding"
    else:
        return line
    pass_over(input_error(file, number, problem), lenient)
    return ""


def _split_lines(chunks: Iterator[str], lenient: bool) -> Iterator[str]:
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
        yield from lines
        if len(pending) > MAX_LINE_BYTES:
            if not lenient:
                break
            pending = pending[: MAX_LINE_BYTES + 1]  # Enough to be refused when the line ends.
    if pending.strip("\ufeff\x1a"):
        yield pending
