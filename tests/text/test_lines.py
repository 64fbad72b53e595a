import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pytest
from backports import zstd
from hypothesis import given
from hypothesis import strategies as st

from synalign import SynalignError
from synalign.text.io.lines import read_lines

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
    pack=st.sampled_from([bytes, gzip.compress, lzma.compress, bz2.compress, zstd.compress]),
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


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress, bz2.compress, zstd.compress])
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


TEXTS = {
    "latin-1": "Le café est très chaud, mais la crème brûlée est déjà froide.",
    "cp1252": "Il a dit “déjà” et payé 5 € pour l’œuvre.",
    "cp1250": "Příliš žluťoučký kůň úpěl ďábelské ódy, řekl včera večer.",
    "cp1251": "Сегодня утром мы пошли в магазин и купили хлеб и молоко для детей.",
    "koi8-r": "Сегодня утром мы пошли в магазин и купили хлеб и молоко для детей.",
    "shift_jis": "今日は天気がいいので、京都の古いお寺を見に行きました。",
    "gbk": "今天天气很好，我们一起去北京的公园里散步和看书。",
}


@pytest.mark.parametrize("encoding", TEXTS)
def test_the_advice_leads_to_the_right_text(read, encoding):
    content = (TEXTS[encoding] + "\n").encode(encoding) * 3
    with pytest.raises(SynalignError, match="text:1: ") as raised:
        read(content)
    advised = str(raised.value).split("--encoding ")[1].split(",")[0]
    assert read(content, advised) == [TEXTS[encoding]] * 3


@pytest.mark.parametrize("gap", [0, 30_000])
def test_one_bad_byte_does_not_make_a_legacy_file(read, gap):
    with pytest.raises(SynalignError, match=f"text:{gap + 2}: .*rest of the file is UTF-8"):
        read("naïve\n".encode() + b"plain\n" * gap + b"bad \xe9 byte\n")


def test_an_encoding_garbles_nothing_in_silence(read, caplog):
    caplog.set_level("WARNING")
    for declared in ("latin-1", "cp1251", "shift_jis", "utf_16", "UTF-16LE"):
        assert read(b"a\n" * 40_000 + "café\n".encode(), declared)[-1] == "café"
    assert not caplog.text
    read("naïve\n".encode() + b"bad \xe9 byte\n", "latin-1")
    assert "looks like UTF-8 with a few bad bytes" in caplog.text
    read("l’œuvre\n".encode("cp1252"), "latin-1")
    assert "is it cp1252" in caplog.text


def packed(kind, name):
    buffer = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(buffer, "w") as archive:
            archive.writestr(name, "a b")
    else:
        with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
            archive.addfile(tarfile.TarInfo(name))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (packed("zip", "corpus.en"), "a zip archive"),
        (packed("zip", "[Content_Types].xml"), "spreadsheet"),
        (packed("tar", "corpus.en"), "a tar archive"),
        (gzip.compress(lzma.compress(b"a")), "compressed twice"),
        (b"%PDF-1.7\n", "a PDF"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_binary_file_is_named_for_what_it_is(read, content, name):
    with pytest.raises(SynalignError, match=f"not text, but .*{name}"):
        read(content)


def test_a_lenient_reader_passes_over_bad_lines(tmp_path, caplog):
    (tmp_path / "text").write_bytes(b"a\n\xff b\nc\0\n" + b"d" * 3_000_000 + b"\ne\n")
    assert list(read_lines(tmp_path / "text", lenient=True)) == ["a", "", "", "", "e"]
    assert [message.split(":")[1] for message in caplog.messages] == ["2", "3", "4"]
