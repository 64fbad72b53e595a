import pytest
from hypothesis import given
from hypothesis import strategies as st

from synalign import SynalignError
from synalign.text.bitext import as_pairs, read_bitext, read_two_files
from synalign.text.io.options import ReadOptions

SENTENCE = st.lists(st.text("aé<>/\u00a0\u2028\x0b\x85家", min_size=1), max_size=4)


@given(
    pairs=st.lists(st.tuples(SENTENCE, SENTENCE), min_size=1, max_size=5),
    separator=st.sampled_from([" ||| ", "|||", "||| ", "\t", "\t|||\t"]),
    space=st.sampled_from([" ", "   "]),
    wrapper=st.sampled_from(["{}", " {} ", "<s snum=0001> {} </s>"]),
)
def test_tokens_survive_every_layout(tmp_path_factory, pairs, separator, space, wrapper):
    file = tmp_path_factory.getbasetemp() / "bitext"
    lines = [separator.join(wrapper.format(space.join(side)) for side in pair) for pair in pairs]
    file.write_text("\n".join(lines) + "\n", "utf-8")
    assert [(pair.source, pair.target) for pair in read_bitext(file)] == pairs


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a ||| b\n\nc d\n", r"bitext:3: expected one '\|\|\|' .* found none"),
        ("a ||| b ||| c\n", "bitext:1: .* found 2"),
        ("a\tb\nc\td\te\n", "bitext:2: expected one tab .* found 2"),
    ],
)
def test_bad_separators(tmp_path, text, message):
    (tmp_path / "bitext").write_text(text)
    with pytest.raises(SynalignError, match=message):
        list(read_bitext(tmp_path / "bitext"))


def test_two_files_may_differ_only_by_blank_lines_at_the_end(tmp_path):
    source, target = tmp_path / "source", tmp_path / "target"
    source.write_text("a\nb\n")
    target.write_text("x\ny\n\n")
    assert len(list(read_two_files(source, target))) == 2
    target.write_text("x\ny\nz\n")
    with pytest.raises(SynalignError, match=r"target:3: .*source ends at line 2"):
        list(read_two_files(source, target))


@pytest.mark.parametrize("pair", ["ab", ("a",), ("a", 2.5), ("a", [1]), 3])
def test_bad_pairs_from_python(pair):
    with pytest.raises(SynalignError, match="pair 2: expected"):
        list(as_pairs([("a", ["b"]), pair]))


def test_options_come_as_one_object_or_one_by_one(tmp_path):
    (file := tmp_path / "bitext").write_bytes("1\tà-b\tc\n".encode("cp1252"))
    for pairs in (
        read_bitext(file, ReadOptions("cp1252", list, ["3", "2"])),
        read_bitext(file, "cp1252", list, "3,2", False),
        read_bitext(file=file, columns=(3, 2), split=list, encoding="cp1252"),
    ):
        assert [pair.sides for pair in pairs] == [(["c"], ["à", "-", "b"])]
