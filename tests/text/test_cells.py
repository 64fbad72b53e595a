"""Quotes and delimiters in CSV and TSV."""

import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from synalign import SynalignError
from synalign.text.bitext import read_bitext

CELL = st.text('aé ",;\t\n', max_size=6).map(lambda text: f"a{text}b") | st.just('"a" b')


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cells")

    def read_content(name, content, columns=None):
        (folder / name).write_bytes(content.encode())
        return [pair.texts for pair in read_bitext(folder / name, columns=columns)]

    return read_content


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
@pytest.mark.parametrize(("name", "delimiter"), [("a.csv", ","), ("a.csv", ";"), ("a.txt", "\t")])
@given(pairs=st.lists(st.tuples(CELL, CELL), min_size=1, max_size=4))
def test_what_a_writer_quotes_reads_back(read, name, delimiter, quoting, pairs):
    rows = [("n", "source", "target"), *((n, *pair) for n, pair in enumerate(pairs))]
    csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=quoting).writerows(rows)
    expected = [tuple(cell.replace("\n", " ") for cell in pair) for pair in pairs]
    assert read(name, text.getvalue()) == expected


def test_the_first_cell_may_have_several_lines(read):
    assert read("a.txt", '"en\n\nto"\tx\ntre\t"y\nz"\n') == [("en  to", "x"), ("tre", "y z")]


@pytest.mark.parametrize("mark", ",;")
def test_excel_quotes_each_cell_with_its_list_separator(read, mark, caplog):
    assert read("a.txt", f'nej\tno\n"ja{mark} tak"\tyes please\n')[1][0] == f"ja{mark} tak"
    assert "a.txt:2: the quotes" in caplog.text


@pytest.mark.parametrize(
    "content",
    [
        '"Ja, tak."\t"Yes, please."\nNej, tak.\tNo thanks.\n',
        '"Ja, tak."\t"Yes, please."\n"Nej."\tNo.\n',
        '"Ja, tak."\t"Yes, please."\nEt "nej".\tA "no".\n',
        '" ja , tak "\t" yes , please "\n',
        '"Kom her\tCome here\nsagde hun"\tshe said\n',
        'Kom her\t"Come here\nsagde hun\tshe said"\n' * 60,
    ],
)
def test_quotes_that_no_writer_would_put_are_text(read, content, caplog):
    assert read("a.tsv", content) == [tuple(line.split("\t")) for line in content.splitlines()]
    assert not caplog.text


def test_a_quote_that_never_closes_is_named(read):
    with pytest.raises(SynalignError, match=r"a.tsv:3: .*quoted cell"):
        read("a.tsv", 'a\tb\nc\t"d\ne" f\n')


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("&quot;hej&quot;,&quot;hi&quot;\n", ("&quot;hej&quot;", "&quot;hi&quot;")),
        ("ja; nej,yes; no\n", ("ja; nej", "yes; no")),
        ("ja, nej;yes, no\n", ("ja, nej", "yes, no")),
        ("2,5 kg mel;2.5 kg flour\n", ("2,5 kg mel", "2.5 kg flour")),
        ('"ja, nej", "yes, no"\n', ("ja, nej", "yes, no")),
        ("ja, nej|yes or no\n", ("ja, nej", "yes or no")),
    ],
)
def test_the_delimiter(read, content, first):
    assert read("a.csv", content * 3) == [first] * 3
