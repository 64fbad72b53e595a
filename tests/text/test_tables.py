"""Both sides in one file, in each format."""

import csv
import gzip
import io
import json
from xml.sax.saxutils import escape

import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyarrow import parquet

from synalign import SynalignError
from synalign.text.bitext import read_bitext
from synalign.text.dictionary import read_dictionary
from synalign.text.links.formats import read_records
from synalign.text.links.sets import read_gold
from synalign.text.parses import ParsedSide

WORD = st.text("aé家\"',;<&{=\\", min_size=1, max_size=4)
SENTENCE = st.lists(WORD, min_size=1, max_size=4).map(" ".join)
PAIRS = st.lists(st.tuples(SENTENCE, SENTENCE), min_size=1, max_size=4)


def table(pairs, delimiter=",", title=""):
    text = io.StringIO()
    rows = [(n, target, source) for n, (source, target) in enumerate(pairs)]
    csv.writer(text, delimiter=delimiter).writerows([("id", "FR", "en"), *rows])
    return (title + text.getvalue()).encode("utf-8-sig")


def tmx(pairs, encoding="utf-16"):
    units = "".join(
        f'<tu><tuv xml:lang="fr_FR"><seg>{escape(target)}</seg></tuv>\n<tuv xml:lang="EN-US">'
        f'<note>no</note><seg><bpt i="1">&lt;b></bpt>{escape(source)}<ept i="1"/></seg></tuv></tu>'
        for source, target in pairs
    )
    head = f'<?xml version="1.0" encoding="{encoding}"?>\n<!DOCTYPE tmx SYSTEM "tmx14.dtd">\n'
    return f'{head}<tmx><header srclang="en-US"/><body>{units}</body></tmx>'.encode(encoding)


def json_lines(records):
    return "\n".join(map(json.dumps, records)).encode()


def arrow(records):
    def kind(values):
        """Older versions of pyarrow would sort the keys of a nested object."""
        if not all(isinstance(one, dict) for one in values):
            return pyarrow.array(values).type
        keys = dict.fromkeys(key for one in values for key in one)
        return pyarrow.struct([(key, kind([one.get(key) for one in values])) for key in keys])

    table = pyarrow.Table.from_pylist(records, pyarrow.schema(kind(records)))
    parquet.write_table(table, buffer := io.BytesIO())
    return buffer.getvalue()


def nested(pairs):
    return [{"id": str(n), "translation": {"fr": b, "en": a}} for n, (a, b) in enumerate(pairs)]


FORMATS = {
    "a.csv": (table, "en,fr"),
    "semicolons.csv": (lambda pairs: table(pairs, ";", "Pairs;;\r\n;;\r\n"), "en,fr"),
    "declared.csv.gz": (lambda pairs: gzip.compress(table(pairs, ";", "sep=;\r\n")), "3,2"),
    "no-suffix": (table, ["en", "fr"]),
    "a.tmx": (tmx, None),
    "japanese.tmx": (lambda pairs: tmx(pairs, "gb18030"), "en,fr-FR"),
    "flat.jsonl": (
        lambda pairs: json_lines({"target": b.split(), "source": a} for a, b in pairs),
        None,
    ),
    "nested": (lambda pairs: json_lines(nested(pairs)), "en,fr"),
    "a.parquet": (lambda pairs: arrow(nested(pairs)), "2,1"),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")

    def read_content(name, content, columns=None):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return [pair.texts for pair in read_bitext(folder / name, columns=columns)]

    return read_content


@pytest.mark.parametrize("name", FORMATS)
@given(pairs=PAIRS)
def test_whatever_is_written_reads_back(read, name, pairs):
    write, columns = FORMATS[name]
    assert read(name, write(pairs), columns) == pairs


def test_n_records_give_n_pairs(read):
    expected = [("a b", "x"), ("", ""), ("c", "")]
    assert read("a.csv", '"a\nb",x\n,\nc,\n') == expected
    assert read("a.tsv", "1\ta b\tx\n\n3\tc\t\n", "2,3") == expected
    rows = [{"s": "a\nb", "t": "x"}, {"t": "", "s": ""}, {"t": None, "s": "c"}]
    assert read("a.jsonl", json_lines(rows) + b"\n\n") == read("a.parquet", arrow(rows)) == expected
    lone = '<tu><tuv xml:lang="en"><seg>c</seg></tuv></tu></body>'
    assert read("a.tmx", tmx(expected[:2], "utf-8").replace(b"</body>", lone.encode())) == expected


def test_quotes_in_tsv_go_only_where_a_spreadsheet_put_them(read):
    assert read("a.tsv", '"say ""yes"" ."\t" oui "\n"\t""\n') == [
        ('say "yes" .', '" oui "'),
        ('"', '""'),
    ]


def test_the_sides_are_found_without_columns_only_where_they_are_plain(read):
    assert read("a.jsonl", '{"tgt_text": "x", "n": 1, "src_text": "a"}') == [("a", "x")]
    assert read("a.jsonl", '{"translation": {"en": "a b", "id": "x y"}}') == [("a b", "x y")]
    assert read("a.tmx", tmx([("a", "x")], "utf-8").replace(b"EN-US", b"en")) == [("a", "x")]
    assert read("a.tmx", tmx([("a", "x")]), "2,1") == [("a", "x")]
    for record in (
        {"id": "1", "text": "a", "lang": "en"},
        dict.fromkeys(["source", "target", "en", "fr"], "a"),
    ):
        with pytest.raises(SynalignError, match="--columns"):
            read("a.jsonl", json.dumps(record))


def test_a_row_of_another_width_is_named(read, caplog):
    read("a.tsv", "en\tfr\tscore\na x\t0.8\n", "en,fr")
    assert "a.tsv:2: expected 3 columns" in caplog.text


def test_a_heading_is_never_dropped_or_aligned_in_silence(read, caplog):
    assert read("a.csv", "Source Text (EN),Target Text (fr-CA)\na,x\n") == [("a", "x")]
    assert "read as a heading" in caplog.text
    assert read("a.tsv", "en\tfr\na\tx\n") == [("a", "x")]
    assert len(read("a.txt", "en ||| fr\na ||| x\n")) == 2
    assert "--columns en,fr" in caplog.text


VARIANTS = (f'<tuv lang="{code}"><seg/></tuv>' for code in ("en-US", "en-GB", "de"))
THREE = f"<tmx><tu>{''.join(VARIANTS)}</tu></tmx>"


@pytest.mark.parametrize(
    ("name", "content", "columns", "message"),
    [
        ("a.tsv", "b\ta\tx\n", None, r"a.tsv:1: .*--columns .* 1 'b', 2 'a', 3 'x'"),
        ("a.csv", "de,en,fr\n", None, "--columns .* 2 'en', 3 'fr'"),
        ("a.csv", "id,en,fr\n", "en,de", "cannot find en,de"),
        ("a.csv", "a,x\nb, c,y\n", None, "a.csv:2: expected 2 columns"),
        ("a.csv", 'a,x\n"b,y\nc,z\n', None, "a.csv:2: not CSV"),
        ("a.tsv", "a\tx\n", "1", "two different names"),
        ("a.jsonl", '{"a": "", "b": "", "c": ""}', None, "a.jsonl:1: .*keys 1 'a', 2 'b', 3 'c'"),
        (
            "a.jsonl",
            '{"en": "a", "fr": "x"}\n{"c": "b c"}',
            None,
            "a.jsonl:2: the key 'en' is missing",
        ),
        ("a.jsonl", '{"a": "", "b": ""}\n{"a": 1, "b": ""}', None, "a.jsonl:2: expected a string"),
        ("a.jsonl", '{"a": "", ', None, "a.jsonl:1: not JSON"),
        ("a.tmx", THREE, None, "languages 1 'en-us', 2 'en-gb', 3 'de'"),
        ("a.tmx", THREE, "en,de", "en could be en-us or en-gb"),
        ("a.tmx", THREE, "en-GB,fr", "cannot find en-GB,fr"),
        ("a.tmx", THREE[:-9], "en-GB,de", "not XML"),
        ("a.tmx", '<!DOCTYPE tmx [<!ENTITY x SYSTEM "a.csv">]><tmx>&x;</tmx>', None, "entity 'x'"),
        ("a.tmx", '<!DOCTYPE tmx SYSTEM "a.dtd"><tmx>&nbsp;</tmx>', None, "entity 'nbsp'"),
        ("a.parquet", b"PAR1\x15\0\0", None, "damaged"),
    ],
)
def test_refusals(read, name, content, columns, message):
    with pytest.raises(SynalignError, match=message):
        read(name, content, columns)


SEEDS = [
    *(write([("a b", "x"), ("c", "y z")]) for write, _ in FORMATS.values()),
    b"a b ||| x\nc ||| y\n",
    b"0-0 1?2\n3\t1-1\n",
    b"0001 1 1 S 0.9\nSENT: 0\nS 0 0\n",
    b"# Sentence pair (1)\nx \nNULL ({ }) a ({ 1 }) \n",
    b"[ a/x < b/y c/z > ]\n",
    b'{"links": [[0, 1]], "posteriors": [[0, 1, 0.5]]}\n',
    b"(S (NP (N a) (P ()) (V f(x)))\n",
    b"1-2\tdu\t_\t_\t_\t_\t_\t_\t_\t_\n1\ta\t_\tN\t_\t_\t2\t_\t_\t_\n2\tb\t_\tV\t_\t_\t0\t_\t_\t_\n",
]
READERS = {
    "pairs": read_bitext,
    "columns": lambda file: read_bitext(file, columns="en,2"),
    "links": read_records,
    "gold": lambda file: read_gold(file).pairs,
    "trees": lambda file: ParsedSide(file, "source").sentences(),
    "dictionary": lambda file: read_dictionary(file, "cp1252", str.split),
}


@pytest.mark.parametrize("reader", READERS)
@given(
    seed=st.sampled_from([b"", *SEEDS]),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3)), max_size=3
    ),
)
def test_any_bytes_give_a_result_or_one_message(tmp_path_factory, reader, seed, edits):
    for share, dropped, added in edits:
        place = int(share * len(seed))
        seed = seed[:place] + added + seed[place + dropped :]
    (file := tmp_path_factory.getbasetemp() / "fuzzed").write_bytes(seed)
    try:
        list(READERS[reader](file))
    except SynalignError as error:
        message = str(error)
    else:
        message = f"{file}: read"
    assert message.startswith((str(file), "unknown encoding"))
    assert "\n" not in message
