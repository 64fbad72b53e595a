"""Which columns are the sides, and which row is the heading."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pyarrow
import pytest
from pyarrow import parquet

from synalign import SynalignError
from synalign.text.bitext import as_pairs, read_bitext
from synalign.text.inputs import Inputs

PAIRS = [
    ("det regnar i dag", "sataa tänään, taas"),
    ("tåget är sent", "juna on myöhässä"),
    ("vi äter nu", "me syömme nyt"),
]
SV, FI = map(list, zip(*PAIRS, strict=True))
WRITERS = {
    "a.csv": lambda frame, file: frame.to_csv(file, index=False),
    "indexed.csv": lambda frame, file: frame.to_csv(file, sep=";"),
    "a.tsv": lambda frame, file: frame.to_csv(file, sep="\t", index=False),
    "a.jsonl": lambda frame, file: frame.to_json(file, orient="records", lines=True),
    "records.json": lambda frame, file: frame.to_json(file, orient="records", indent=2),
    "columns.json": lambda frame, file: frame.to_json(file),
    "index.json": lambda frame, file: frame.to_json(file, orient="index"),
    "split.json": lambda frame, file: frame.to_json(file, orient="split", indent=1),
    "table.json": lambda frame, file: frame.to_json(file, orient="table"),
    "lists.json": lambda frame, file: file.write_text(json.dumps(frame.to_dict("list"))),
    "a.parquet": lambda frame, file: frame.to_parquet(file),
    "frame": None,
}


def texts(pairs):
    return [pair.texts for pair in pairs]


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    """Read a table back from each way of saving it."""

    def read_table(table, columns=None):
        if not (write := WRITERS[request.param]):
            return texts(as_pairs(pd.DataFrame(table), columns=columns))
        write(pd.DataFrame(table), tmp_path / request.param)
        return texts(read_bitext(tmp_path / request.param, columns=columns))

    return read_table


@pytest.fixture
def read(tmp_path):
    def read_content(name, content, columns=None):
        (tmp_path / name).write_text(content, "utf-8")
        return texts(read_bitext(tmp_path / name, columns=columns))

    return read_content


@pytest.mark.parametrize(
    "table",
    [
        {"Target": FI, "Source": SV},
        {"Übersetzung": FI, "Original": SV},
        {"translation": FI, "text": SV},
        {"id": ["a1", "a2", "b1"], "ruotsi": SV, "suomi": FI},
        {"src": ["sv"] * 3, "tgt": ["fi"] * 3, "tgtText": FI, "srcText": SV},
        {"source": ["Nordic News Corpus"] * 3, "text_sv": SV, "text_fi": FI},
        {"page": [f"https://example.org/{n}" for n in "abc"], "A": SV, "B": FI, "n": [0.5, 1, 2]},
        {"swe_Latn": SV, "fin_Latn": FI, "checked": [True, False, True]},
        {"id": [1, 2, 3], "translation": [{"da": a, "fi": b} for a, b in PAIRS]},
        {"source": [one.split() for one in SV], "target": [one.split() for one in FI]},
    ],
    ids=lambda table: ",".join(table),
)
def test_the_sides_are_told_by_name_and_content(saved, table, caplog):
    assert saved(table) == PAIRS
    assert "chooses others" not in caplog.text


@pytest.mark.parametrize(
    "other", [{"note": ["ask Kim", "is it right", "too formal"]}, {"id": ["rain", "train", "food"]}]
)
def test_a_guess_is_said(saved, other, caplog):
    assert saved({**other, "sv": SV, "fi": FI}) == PAIRS
    assert "'sv' is the source and" in caplog.text


@pytest.mark.parametrize(
    "table",
    [
        {"sv": SV, "fi": FI, "ja": ["雨", "電車", "食事"]},
        {"id": ["hujan", "kereta api", "makan"], "sv": SV, "fi": FI},
        {"id": [1, 2, 3], "text": SV},
        {"text": SV, "source": ["web"] * 3},
    ],
    ids=lambda table: ",".join(table),
)
def test_where_it_is_ambiguous_the_user_is_asked(saved, table):
    with pytest.raises(SynalignError, match=r"--columns|columns="):
        saved(table)


@pytest.mark.parametrize("missing", [None, np.nan, "", " "])
def test_an_empty_cell_is_an_empty_side(saved, missing):
    found = saved({"sv": SV, "fi": [missing, *FI[1:]]})
    assert [found[0][0], found[0][1].strip(), *found[1:]] == [SV[0], "", *PAIRS[1:]]


@pytest.mark.parametrize("missing", [None, np.float32("nan"), pd.NA, pd.NaT])
def test_an_empty_side_from_python(missing):
    assert texts(as_pairs([("a", missing), {"x": missing, "y": "b"}])) == [("a", ""), ("", "b")]


@pytest.mark.parametrize("rest", [",NULL", ",\\N", ",#N/A", ",NA", ",None", ',""', ""])
def test_the_spellings_of_an_empty_cell(read, rest):
    assert read("a.csv", f"sv,fi\nvi äter nu{rest}\nnoll,null\n") == [(SV[2], ""), ("noll", "null")]


@pytest.mark.parametrize(
    "heading",
    [
        "Swedish,Finnish",
        "шведский,финский",
        "スウェーデン語,フィンランド語",
        "Hindi (India),Tok Pisin",
        "text_sv,text_fi",
        "Source language,Target language",
        "原文,译文",
        "0,1",
        "Ord\n\nsv-SE,fi-FI",
        "Ordlista,\nDatum:,2020-01-01\n,\nsvenska,finska",
    ],
)
@pytest.mark.parametrize(("name", "delimiter"), [("a.csv", ","), ("a.txt", "\t")])
def test_headings(read, heading, name, delimiter, caplog):
    rows = "\n".join([heading, *map(",".join, PAIRS[1:] * 2)])
    assert read(name, rows.replace(",", delimiter)) == PAIRS[1:] * 2
    assert "is read as a heading" in caplog.text


@pytest.mark.parametrize("first", ["Swedish,ruotsi", "Translation,Käännös", "dag,päivä", "ja,joo"])
def test_a_first_pair_is_no_heading(read, first, caplog):
    assert len(read("a.csv", f"{first}\nhus,talo\nbil,auto\n")) == 3
    assert not caplog.text


def test_an_unknown_heading_draws_a_warning(read, caplog):
    assert len(read("a.csv", "\n".join(["Före,Efter", *map(",".join, PAIRS[1:])]))) == 3
    assert "may be a heading, but is aligned" in caplog.text


def test_columns_without_a_heading(read, caplog):
    assert read("a.tsv", "".join(f"{a}\t{b}\t0-0\t0.5\n" for a, b in PAIRS)) == PAIRS
    assert not caplog.text
    rows = "".join(f"{n}\tsv\tfi\t{a}\t{b}\t0-0 1p1\n" for n, (a, b) in enumerate(PAIRS))
    assert read("a.tsv", rows) == PAIRS
    assert "4 'det regnar i dag' is the source" in caplog.text
    read("a.tsv", "".join(f"{n}\t{one}\n" for n, one in enumerate(SV)))
    assert "one holds no sentences" in caplog.text


def test_the_first_record_may_lack_a_side(read):
    assert read("a.jsonl", '{"fi": "talo"}\n{"sv": "hus", "fi": "talo"}') == [
        ("", "talo"),
        ("hus", "talo"),
    ]


def test_one_row_of_single_words(caplog):
    assert texts(as_pairs([{"source": "no", "target": "nej"}])) == [("no", "nej")]
    assert not caplog.text
    assert texts(as_pairs([{"id": "abc", "sv": "hus", "fi": "talo"}])) == [("hus", "talo")]
    caplog.clear()
    list(as_pairs([{"source": "no", "target": "nej", "note": "ask Kim"}]))
    assert "chooses others" in caplog.text


def test_a_rare_language_is_waited_for(read):
    rows = [{"sv": "a", "da": "b"}, {"sv": "a"}] * 150 + [{"fi": "c", "sv": "d"}]
    content = "\n".join(json.dumps({"translation": row}) for row in rows)
    assert read("a.jsonl", content, "sv,fi") == [("a", "")] * 300 + [("d", "c")]
    with pytest.raises(SynalignError, match="cannot find sv,et"):
        read("a.jsonl", content, "sv,et")


def test_lists_of_sentences(read, tmp_path, caplog):
    assert texts(as_pairs({"sv": SV, "fi": FI})) == read("a.json", json.dumps(PAIRS)) == PAIRS
    with pytest.raises(SynalignError, match="differ in length: 2 and 3"):
        read("a.json", json.dumps({"sv": SV, "fi": FI[1:]}))
    assert len(read("a.json", json.dumps({"sv": SV * 20_000, "fi": FI * 20_000}))) == 60_000
    assert len(read("a.jsonl", f"{json.dumps({'sv': SV, 'fi': FI})}\n" * 2)) == 2
    list(Inputs(str(tmp_path / "a.jsonl")).read_pairs())
    assert "lists of sentences and not of tokens" in caplog.text


def test_tokens_as_numpy_prints_them(read):
    assert read("a.csv", "sv,fi\n['vi' 'äter'],\"['syömme' \"\"'\"\"]\"\n") == [
        ("vi äter", "syömme '")
    ]


def test_other_columns_of_parquet_do_no_harm(tmp_path):
    far = pyarrow.array([2**30] * 3, pyarrow.date32())
    inner = pyarrow.StructArray.from_arrays([SV, far, FI], ["sv", "seen", "fi"])
    table = pyarrow.table({"day": far, "born": [date.min] * 3, "translation": inner})
    parquet.write_table(table, tmp_path / "a")
    assert texts(read_bitext(tmp_path / "a")) == PAIRS


def test_options_without_effect(tmp_path, caplog):
    pd.DataFrame({"sv": [["a-b"]] * 2, "fi": [["c"]] * 2}).to_parquet(file := tmp_path / "a")
    list(Inputs(str(file), encoding="cp1252", dictionary="old.txt").read_pairs())
    assert not caplog.text
    list(Inputs(str(file), encoding="cp1252").read_pairs(raw=True))
    flags = [message.partition(" has no effect")[0] for message in caplog.messages]
    assert flags == ["--encoding", "--tokenize"]
