"""From bytes to text: telling encodings apart, and advice when they are wrong."""

import codecs
import logging
import re
from collections.abc import Iterator
from itertools import chain

from synalign.errors import SynalignError
from synalign.text.io.archives import File, refuse_binary
from synalign.text.io.escapes import printable

logger = logging.getLogger(__name__)

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_LEGACY = "cp1252 cp1250 cp1251 koi8_r cp1253 cp1255 cp1256 cp874 cp932 euc_jp gb18030 big5 cp949"
# A lenient reader puts this in place of each byte that it cannot decode.
BAD_BYTE = "\udcff"
codecs.register_error("synalign", lambda error: (BAD_BYTE, error.end))


class UndecodableError(Exception):
    """The bytes after the last text that was yielded cannot be read."""


def decode(
    blocks: Iterator[bytes], file: File, declared: str | None, lenient: bool = False
) -> Iterator[str]:
    """Yield the text of some bytes.

    A byte-order mark overrules `declared`, and so does text that is plainly UTF-8: one flag serves
    all of a run's files, and not all of them are in the old encoding.
    """
    refuse_binary(head := next(blocks, b""), file)
    encoding, errors = _first_encoding(head, declared), "synalign" if lenient else "strict"
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    is_legacy, is_ascii, has_controls = not encoding.startswith("utf"), True, False
    try:
        for block in chain([head], blocks):
            if is_ascii and is_legacy and not block.isascii() and _is_utf8(block, file, encoding):
                encoding, is_legacy = "utf-8", False
                decoder = codecs.getincrementaldecoder(encoding)(errors)
            yield (text := decoder.decode(block))
            is_ascii = is_ascii and text.isascii()
            if (
                is_legacy
                and not has_controls
                and (has_controls := bool(re.search("[\x80-\x9f]", text)))
            ):
                logger.warning(
                    "%s: read as %s, it holds control characters; is it cp1252 or another "
                    "Windows code page?", file, declared,
                )  # fmt: skip
        yield decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        # The good lines come out first, so that the count stops at the bad one.
        yield error.object[: error.start].decode(encoding, errors="ignore")
        problem = f"byte 0x{error.object[error.start]:02x} is not valid {encoding}"
        raise UndecodableError(f"{problem}; {_advice(error, encoding, is_ascii)}") from None
    except UnicodeError as error:
        raise UndecodableError(f"this is not {encoding}: {error}") from None


def preview(head: bytes) -> str:
    """Return a file's first bytes as text that is good enough to tell its format by."""
    return head.decode(_first_encoding(head, None), "replace").lstrip("\ufeff")


def _first_encoding(head: bytes, declared: str | None) -> str:
    try:
        name = declared and "a".encode(declared) and codecs.lookup(declared).name
    except (LookupError, ValueError):
        raise SynalignError(f"unknown encoding {declared!r}") from None
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a NUL byte beside every space and line end.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if name == "utf-32" and even + odd:
        return "utf-32-be" if head.startswith(b"\0\0") else "utf-32-le"
    if (name == "utf-16" and even + odd) or (not name and max(even, odd) > len(head) / 20):
        return "utf-16-be" if even > odd else "utf-16-le"
    is_wide = str(name).startswith(("utf-16", "utf-32"))
    return "utf-8" if not name or (is_wide and not even + odd and b"\n" in head) else str(name)


def _as_utf8(block: bytes) -> tuple[int, int]:
    """Count the valid UTF-8 characters beyond ASCII, and the runs of bytes that are not valid."""
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(block)
    return len(re.findall("[^\0-\x7f\udc80-\udcff]", text)), len(
        re.findall("[\udc80-\udcff]+", text)
    )


def _is_utf8(block: bytes, file: File, declared: str) -> bool:
    good, bad = _as_utf8(block)
    if good and not bad:
        logger.info("%s is UTF-8, so it is not read as %s", file, declared)
    elif good >= bad > 0 and not _is_multibyte(declared):
        logger.warning(
            "%s looks like UTF-8 with a few bad bytes, and reading it as %s garbles the rest; "
            "mend those bytes, and leave out --encoding", file, declared,
        )  # fmt: skip
    return bool(good) and not bad


def _is_multibyte(encoding: str) -> bool:
    return len(bytes(range(0xB0, 0xD0)).decode(encoding, "replace")) < 0x20


def _advice(error: UnicodeDecodeError, encoding: str, was_ascii: bool) -> str:
    content = bytes(error.object)
    good, bad = _as_utf8(content)
    is_cut = error.reason == "unexpected end of data" and not content[: error.start].isascii()
    if encoding == "utf-8" and (
        not was_ascii or is_cut or (good >= bad > 0 and not _is_cjk(content))
    ):
        return (
            "the rest of the file is UTF-8, so another --encoding would garble it. Mend this "
            "line, or drop such bytes with: iconv -c -f utf-8 -t utf-8"
        )
    if encoding.startswith(("utf-16", "utf-32")):
        return "the file is damaged, or in another encoding"
    guess = _guess(content)
    start = content.rfind(b"\n", 0, error.start) + 1
    line = content[start:].splitlines()[0][: error.start - start + 40].decode(guess, "ignore")
    reading = printable(line[-70:])
    return f"name the file's encoding: with --encoding {guess}, it would read {reading!r}"


def _is_cjk(content: bytes) -> bool:
    """Many pairs of bytes in an East Asian code page are valid UTF-8 by chance."""
    bad = content.decode("utf-8", "replace").count("\ufffd")
    return bad > 3 and bad > sum(byte > 0x7F for byte in content) / 4


def _guess(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # In the Latin alphabet, letters beyond ASCII seldom stand in a row.
    runs = re.findall(rb"[\x80-\xff]+", content)
    is_latin = sum(map(len, runs)) < 1.5 * len(runs) and not re.search(rb"[\x81\x83]", content)
    names = _LEGACY.split()[:2] if is_latin else _LEGACY.split()[2:]
    whole_lines = content[: content.rfind(b"\n") + 1] or content
    best = from_bytes(whole_lines, cp_isolation=names).best()
    # Only letters that Western languages lack speak for the Central European code page.
    if best is None or (
        is_latin and not re.search(rb"[\x8d\x8f\x9d\x9f\xb3\xb9\xbe\xec\xf5\xf8]", content)
    ):
        return "cp1252" if re.search(rb"[\x80-\x9f]", content) else "latin-1"
    return best.encoding
