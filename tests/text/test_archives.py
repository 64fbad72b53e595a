"""Compressed files of several streams, damage, and pipes."""

import bz2
import gzip
import lzma
import os
import random
import threading
import time

import pytest
from backports import zstd

from synalign import Aligner, SynalignError
from synalign.text.bitext import read_bitext
from synalign.text.io.archives import check_intact
from synalign.text.io.lines import read_lines
from synalign.text.io.pipes import copies
from synalign.text.io.rereading import rereading
from synalign.text.links.sets import format_links
from tests.corpora import sample_pairs, write_bitext


def checked_zstd(content):
    return zstd.compress(content, options={zstd.CompressionParameter.checksum_flag: 1})


PACKERS = pytest.mark.parametrize(
    "pack", [gzip.compress, lzma.compress, bz2.compress, checked_zstd]
)


@pytest.fixture
def file(tmp_path):
    return tmp_path / "file"


def feed(fifo, content, size=1 << 20):
    """Make a pipe that brings `size` bytes at a time."""

    def write():
        with open(fifo, "wb", buffering=0) as stream:
            for start in range(0, len(content), size):
                stream.write(content[start : start + size])
                time.sleep(0.001)

    os.mkfifo(fifo)
    threading.Thread(target=write, daemon=True).start()
    return fifo


@PACKERS
def test_all_streams_are_read(file, pack):
    noise = random.Random(0).randbytes(200_000).hex()
    streams = [pack(b"\xef"), pack(b"\xbb\xbfa\n"), pack(b""), b"\0" * 8, pack(b"b\n" * 300_000)]
    file.write_bytes(b"".join([*streams, pack(noise.encode()), b"\0" * 70_000]))
    assert list(read_lines(file)) == ["a", *["b"] * 300_000, noise]


@PACKERS
def test_no_damage_to_a_later_stream_goes_unnoticed(file, pack):
    first, second = pack(b"a ||| b\n"), pack(b"c ||| d\ne ||| f\n")
    for place in range(len(second)):
        flipped = second[:place] + bytes([second[place] ^ 0x10]) + second[place + 1 :]
        for rest in (flipped, second[: place or 1]):
            file.write_bytes(first + rest)
            try:
                outcome = "".join(pair.source[0] for pair in read_bitext(file))
            except SynalignError as error:
                outcome = str(error).split()[-1]
            # Some bytes, such as gzip's time stamp, do not matter.
            assert outcome in ("ace", "damaged")


def test_a_long_window_of_zstd(file):
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 29})
    file.write_bytes(packer.compress(b"a\n" * 100) + packer.flush())
    with pytest.raises(zstd.ZstdError):
        zstd.decompress(file.read_bytes())
    assert list(read_lines(file)) == ["a"] * 100


def test_damage_is_found_beyond_what_is_read(cli, file, tmp_path):
    (tmp_path / "gold").write_text("0-0\n")
    file.write_bytes(gzip.compress(b"0-0\n" * 100_000))
    check_intact([file, None, "gold", "missing"])
    file.write_bytes(file.read_bytes()[:-6] + b"\1" * 6)
    assert "damaged" in cli("score", "gold", file).err


@pytest.mark.parametrize(
    "pack", [lzma.compress, bz2.compress, lambda b: b.decode().encode("utf-16")]
)
def test_a_pipe_may_bring_a_byte_at_a_time(file, pack):
    assert list(read_lines(feed(file, pack(b"one line\nand another\n"), 1))) == [
        "one line",
        "and another",
    ]


def test_a_pipe_can_be_read_again(file):
    with rereading([feed(file, gzip.compress(b"a\n")), None]), rereading([file]):
        assert list(read_lines(file)) == list(read_lines(file)) == ["a"]
        (copy,) = copies().values()
    assert not copies()
    assert not os.path.exists(copy)


def test_a_checkpoint_may_be_compressed_or_piped(cli, hmm, tmp_path):
    pairs = sample_pairs()[:5]
    expected = [one.links for one in hmm.align(pairs)]
    hmm.save(saved := tmp_path / "model.ckpt.gz")
    assert gzip.decompress(saved.read_bytes()).startswith(b"PK")
    for source in (saved, feed(tmp_path / "first", saved.read_bytes())):
        assert [one.links for one in Aligner.load(source).align(pairs)] == expected
    text = "align", "-i", write_bitext("text", pairs), "--checkpoint"
    on_ranks = cli(*text, feed(tmp_path / "second", saved.read_bytes()), "trainer.devices=2")
    assert on_ranks.out.splitlines() == list(map(format_links, expected))
    saved.write_bytes(saved.read_bytes()[:-9])
    assert "model.ckpt.gz: the archive is truncated" in cli(*text, saved).err
