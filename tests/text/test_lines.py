import bz2
import gzip
import lzma

import pytest
from hypothesis import given
from hypothesis import strategies as st

from synalign import SynalignError
from synalign.text.lines import read_lines

LINE = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0\r\n\ufeff\x1a"))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    file = tmp_path_factory.mktemp("lines") / "text"

    def read_bytes(content, encoding=None):
        file.write_bytes(content)
        return list(read_lines(file, encoding))

    return read_bytes


@given(
    lines=st.lists(LINE, max_size=6),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    last_end=st.booleans(),
    pack=st.sampled_from([bytes, gzip.compress, lzma.compress, bz2.compress]),
)
def test_any_way_of_saving_gives_the_same_lines(read, lines, encoding, end, last_end, pack):
    lines = ["first", *lines, "last"]
    assert read(pack((end.join(lines) + end * last_end).encode(encoding))) == lines


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("shift", range(5))
def test_characters_and_line_ends_may_straddle_blocks(read, end, shift):
    lines = ["x" * shift] + ["€"] * 40_000
    assert read((end.join(lines) + end).encode()) == lines


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_without_a_mark(read, encoding):
    assert read("дом и кот\nb c\n".encode(encoding)) == ["дом и кот", "b c"]


def test_a_stray_carriage_return_shifts_no_line(read):
    assert read(b"a\rb\nc\nd\n") == ["a\rb", "c", "d"]


def test_legacy_encoding_names_the_line_and_the_flag(read):
    content = b"plain\n" * 30_000 + "café\n".encode("latin-1")
    with pytest.raises(SynalignError, match=r"text:30001: byte 0xe9 .* --encoding"):
        read(content)
    assert read(content, "latin-1")[-1] == "café"


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress, bz2.compress])
def test_truncated_archive(read, pack):
    with pytest.raises(SynalignError, match=r"text:\d+: the archive is truncated"):
        read(pack(b"a b c\n" * 1000)[:-10])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "text: the file is empty"),
        (b"\xef\xbb\xbf", "text: the file is empty"),
        (b"ok\n" + "é".encode() * 600_000, "text:2: the line is over 1 MB"),
        (b"a long enough line of text\nb\0\n", "text:2: NUL byte"),
    ],
    ids=["empty", "mark", "long", "binary"],
)
def test_refusals(read, content, message):
    with pytest.raises(SynalignError, match=message):
        read(content)


def test_unknown_encoding(read):
    with pytest.raises(SynalignError, match="unknown encoding 'klingon'"):
        read(b"a\n", "klingon")
