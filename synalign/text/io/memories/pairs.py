"""Sentence pairs from a translation memory, read as a stream."""

from collections.abc import Iterator

from synalign._moved import old_names
from synalign.text.io.archives import File
from synalign.text.io.encodings import preview
from synalign.text.io.memories.codes import text_of
from synalign.text.io.memories.documents import root_name
from synalign.text.io.memories.languages import with_sides
from synalign.text.io.memories.units import read_units


def is_memory(head: bytes) -> bool:
    """Tell TMX and XLIFF by the root element in a file's first bytes."""
    return root_name(preview(head)) in ("tmx", "xliff")


def read_memory(
    blocks: Iterator[bytes], file: File, encoding: str | None, columns: list[str] | None
) -> Iterator[tuple[str, str]]:
    """Yield each unit's two sides. A unit that lacks a language has an empty side."""
    for unit, sides in with_sides(read_units(blocks, file, encoding), file, columns):
        source, target = ("" if one is None else text_of(one, unit.originals) for one in sides)
        yield source, target


__getattr__ = old_names(__name__)
