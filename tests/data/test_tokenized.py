from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from synalign.data.corpus import Corpus
from synalign.data.tokenized import read_tokenized
from synalign.text.inputs import Inputs

PARTS = ["a", "ab", "é", "語", " ", " ", "\t", "\xa0", "\x0b", "1", '"', "<s snum=1>", "</s>"]
LINES = st.lists(st.sampled_from(PARTS), max_size=9).map("".join)


@pytest.mark.parametrize("block", [2, 4096])
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(pairs=st.lists(st.tuples(LINES, LINES), min_size=1, max_size=12))
def test_the_quick_reader_equals_the_general_one(tmp_path, monkeypatch, caplog, block, pairs):
    monkeypatch.setattr("synalign.data.tokenized._BLOCK_LINES", block)
    files = [str(tmp_path / name) for name in ("source", "target")]
    for file, lines in zip(files, zip(*pairs, strict=True), strict=True):
        Path(file).write_text("".join(line + "\n" for line in lines), "utf-8")
    caplog.clear()
    quick, warnings = read_tokenized(*files, None, False), caplog.messages
    caplog.clear()
    general = Corpus.of(Inputs(source=files[0], target=files[1]).read_pairs())
    assert sorted(warnings) == sorted(caplog.messages)
    assert quick.fingerprint() == general.fingerprint()
    assert [quick.pair(n) for n in range(len(quick))] == [
        general.pair(n) for n in range(len(pairs))
    ]
