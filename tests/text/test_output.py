import gzip
import os

import pytest

from synalign import SynalignError
from synalign.text.io.output import check_writable, write_lines


def failing_lines():
    yield "new"
    raise SynalignError("bad input")


def test_a_failure_keeps_the_old_file_and_leaves_nothing_else(tmp_path):
    (tmp_path / "links").write_text("old\n")
    with pytest.raises(SynalignError):
        write_lines(tmp_path / "links", failing_lines())
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("links", "old\n")]


def test_a_failure_writes_nothing_to_standard_output(capfd):
    with pytest.raises(SynalignError):
        write_lines("-", failing_lines())
    assert capfd.readouterr().out == ""


def test_compression_and_symbolic_links(tmp_path):
    (tmp_path / "link.gz").symlink_to(tmp_path / "real.gz")
    write_lines(tmp_path / "link.gz", ["é", ""])
    assert gzip.decompress((tmp_path / "real.gz").read_bytes()) == "é\n\n".encode()


def test_a_named_pipe_is_written_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_lines(tmp_path / "pipe", ["0-0"])
    assert os.read(reader, 100) == b"0-0\n"
    os.close(reader)


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (["no/such"], "no such file"),
        (["."], "a folder"),
        (["text"], "an input"),
        (["a", "./a"], "another output"),
    ],
)
def test_outputs_that_cannot_be_written(tmp_path, monkeypatch, outputs, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SynalignError, match=message):
        check_writable(outputs, ["text"])
