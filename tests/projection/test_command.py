"""`synalign project` on each form of file."""

import gzip
import io
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.corpora import ROOT, SAMPLE

SOURCE, TARGET, LINKS = "Anna sees New York", "New York sieht Anna heute", "0-3 1-2 2-0 3-1"


@pytest.fixture
def project(cli):
    def run(kind, source, target=TARGET, *flags, links=LINKS):
        for name, content in (("source", source), ("target", target), ("links", links)):
            text = content if isinstance(content, str | bytes) else json.dumps(content)
            Path(name).write_bytes(text if isinstance(text, bytes) else f"{text}\n".encode())
        files = ["-s", "source", "-t", "target"] if target is not None else ["-i", "source"]
        return cli("project", kind, *files, "-a", "links", *flags)

    return run


def conll(tokens, tags, separator="\t"):
    rows = zip(tokens.split(), tags.split(), strict=True)
    return "".join(f"{token}{separator}{tag}\n" for token, tag in rows)


BIO = conll(SOURCE, "B-PER O B-LOC I-LOC")
PROJECTED = conll(TARGET, "B-LOC I-LOC O B-PER O") + "\n"


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("B-PER O B-LOC I-LOC", "B-LOC I-LOC O B-PER O"),
        ("I-PER O I-LOC I-LOC", "I-LOC I-LOC O I-PER O"),
        ("I-X I-Y I-X B-X", "I-X B-X I-Y I-X O"),
        ("U-PER O B-LOC L-LOC", "B-LOC L-LOC O U-PER O"),
        ("S-PER O B-LOC E-LOC", "B-LOC E-LOC O S-PER O"),
        ("B O B I", "B I O B O"),
    ],
)
def test_conll_keeps_its_scheme_and_separator(project, given, expected):
    assert project("labels", conll(SOURCE, given, " ")).out == conll(TARGET, expected, " ") + "\n"


def test_conll_keeps_its_columns_documents_and_comments(project):
    head = "-DOCSTART- -X- -X- O\n\n"
    rows = "Anna NNP B-NP B-PER\nsees VBZ B-VP O\nNew NNP B-NP B-LOC\nYork NNP I-NP I-LOC"
    assert project("labels", head + rows).out == head + PROJECTED.replace("\t", " _ _ ")
    rows = "# id: 7\n# text = #go Anna\n1\t#go\tplay\tO\n2\tAnna\tplay\tB-PER"
    assert project("labels", rows, "Anna los !", links="1-0").out == (
        "# id: 7\n# text = Anna los !\n1\tAnna\tplay\tB-PER\n2\tlos\tplay\tO\n3\t!\tplay\tO\n\n"
    )
    assert project("labels", "#\tO\n#a\tB-X", "#a", links="1-0").out == "#a\tB-X\n\n"
    assert project("labels", f"token\ttag\n{BIO}").out == f"token\ttag\n{PROJECTED}"
    two = "Anna B-PER B-NP\nsees O B-VP"
    assert project("labels", two, "Anna", "--columns", "1,2", links="0-0").out == "Anna B-PER _\n\n"


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: (text.replace("\n", " \n") + "\n\n").encode(),
    ],
)
def test_files_are_read_as_people_save_them(project, saved):
    assert project("labels", saved(BIO), saved(TARGET)).out == PROJECTED
    row = json.dumps({"text": SOURCE, "label": [[0, 4, "PER"]]})
    assert json.loads(project("labels", saved(row), saved(TARGET)).out)["label"] == [
        [15, 19, "PER"]
    ]


def test_a_pipe_is_read_once_and_the_count_ends_the_run(project, cli, monkeypatch):
    project("labels", BIO, links="0-3")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(BIO.encode())))
    result = cli("project", "labels", "-s", "-", "-t", "target", "-a", "links", "-o", "out.gz")
    assert result.err == "labels: 1 placed, 0 doubtful, 1 lost (line 1)\n"
    assert gzip.decompress(Path("out.gz").read_bytes()).decode().count("-") == 1


def test_a_target_may_be_raw_or_json_or_empty(project):
    result = project("labels", "to\tO\nKyoto\tB-LOC", "京都へ", "--tokenize", links="1-0 1-1 0-2")
    assert result.out == "京\tB-LOC\n都\tI-LOC\nへ\tO\n\n"
    assert (
        "--tokenize" in project("labels", "Kyoto\tB-LOC", "京都へ行きたいと思います", links="").err
    )
    result = project("labels", "a\tO\nhotel\tB-LOC", "あるホテル", "--tokenize", links="0-0 1-2")
    assert result.out.split()[1::2] == ["O", "O", "B-LOC", "I-LOC", "I-LOC"]
    assert project("labels", BIO, {"tokens": TARGET.split()}).out == PROJECTED
    result = project("labels", f"a\tO\n\n{BIO}", f"\n{TARGET}", links=f"\n{LINKS}")
    assert result.out == "_\tO\n\n" + PROJECTED
    assert "empty translation of line 1" in result.err


def test_rows_of_tokens_keep_their_keys_and_numbers(project):
    row = {"id": "7", "tokens": SOURCE.split(), "pos_tags": [1, 2, 1, 1], "ner_tags": [1, 0, 2, 3]}
    result = project("labels", row, TARGET, "--names", "O,B-PER,B-LOC,I-LOC")
    assert json.loads(result.out) == {
        "id": "7",
        "tokens": TARGET.split(),
        "ner_tags": [2, 3, 0, 1, 0],
    }
    assert "pos_tags" in result.err


@pytest.mark.parametrize(
    "form",
    [
        lambda text, spans: {"id": 1, "text": text, "label": spans},
        lambda text, spans: [text, {"entities": spans}],
        lambda text, spans: [[text, {"entities": spans}]],
        lambda text, spans: [{"text": text, "spans": {"sc": spans}, "label": ["news"]}],
        lambda text, spans: {
            "text": text,
            "ents": [{"start": a, "end": b, "label": c, "text": text[a:b]} for a, b, c in spans],
        },
        lambda text, spans: {
            "text": text,
            "entities": [{"id": c, "start_offset": a, "end_offset": b} for a, b, c in spans],
            "relations": [{"from_id": "PER", "to_id": "LOC"}],
        },
    ],
)
def test_spans_of_characters_keep_their_form(project, form):
    result = project("labels", form(SOURCE, [[0, 4, "PER"], [10, 18, "LOC"]]))
    assert json.loads(result.out) == form(TARGET, [[0, 8, "LOC"], [15, 19, "PER"]])


def test_a_lost_span_takes_its_relations_along(project):
    spans = [{"id": 1, "start": 0, "end": 4}, {"id": 2, "start": 10, "end": 18}]
    row = {"text": SOURCE, "entities": spans, "relations": [{"from_id": 1, "to_id": 2}]}
    found = json.loads(project("labels", row, links="0-3").out)
    assert (found["entities"], found["relations"]) == ([{"id": 1, "start": 15, "end": 19}], [])


def squad(context, *questions):
    return {
        "version": "2",
        "data": [{"title": "t", "paragraphs": [{"context": context, "qas": list(questions)}]}],
    }


def test_squad_gets_answers_by_id(project):
    answered = {"id": "a", "answers": [{"text": "New York", "answer_start": 11}]}
    impossible = {"id": "b", "answers": [], "is_impossible": True}
    result = project(
        "answers", squad(SOURCE, answered, impossible), squad(TARGET, {"id": "b"}, {"id": "a"})
    )
    answered["answers"] = [{"text": "New York", "answer_start": 0}]
    assert json.loads(result.out) == squad(TARGET, impossible, answered)


def test_rows_get_answers_and_a_line_may_be_huge(project):
    source = {"id": 1, "context": SOURCE, "answers": {"text": ["Anna"], "answer_start": [0]}}
    target = {"id": 1, "context": TARGET, "question": "Wer?" * 400_000}
    expected = target | {"answers": {"text": ["Anna"], "answer_start": [15]}}
    assert json.loads(project("answers", source, target).out) == expected
    assert json.loads(project("answers", [source], [target]).out) == [expected]


TMX = """<?xml version="1.0" encoding="{encoding}"?>\r
<!-- <seg>kept</seg> -->\r
<tmx version='1.4'><header srclang="en"/><body>\r
<tu><tuv xml:lang="de"><seg >New York sieht {start}Anna{end} heut&#101;&amp;é</seg></tuv>\r
 <tuv xml:lang="en"><seg><bpt i="1">&lt;b></bpt>Anna<ept i="1">&lt;/b></ept> sees New York</seg></tuv></tu>\r
<tu><tuv xml:lang="en"><seg><hi>a</hi> b</seg></tuv><tuv xml:lang="de"><seg>x <hi>y</hi></seg></tuv></tu>\r
</body></tmx>"""  # noqa: E501
XLIFF_1 = """<xliff version="1.2"><file source-language="en" target-language="de"><body>
<trans-unit id="0"><source><g id="1">a</g></source><target/></trans-unit>
<trans-unit id="1"><source><g id="1">Anna</g> sees New York</source>
<target state="new"><![CDATA[New York sieht {start}Anna{end} heute]]></target>
<alt-trans><target>Anna</target></alt-trans></trans-unit></body></file></xliff>"""
SEGMENTED = """<xliff version="1.2"><file><body><trans-unit id="1"><source>Anna</source>
<seg-source><mrk mtype="seg" mid="1"><bx id="1"/>Anna<ex id="1"/> sees New York</mrk></seg-source>
<target><mrk mtype="seg" mid="1">New York sieht {start}Anna{end} heute</mrk></target>
</trans-unit></body></file></xliff>"""
XLIFF_2 = """<xliff version="2.0" srcLang="en" trgLang="de"><file id="f"><unit id="1"><segment>
<source><pc id="1">Anna</pc> sees New York</source>
<target>New York sieht {start}Anna{end} heute</target></segment></unit></file></xliff>"""
PAIR = '<bpt i="1">&lt;b></bpt>', '<ept i="1">&lt;/b></ept>'


@pytest.mark.parametrize("block", [1 << 16, 200])
@pytest.mark.parametrize(
    ("memory", "encoding", "start", "end"),
    [
        *((TMX, name, *PAIR) for name in ("utf-8", "utf-16", "iso-8859-1")),
        (XLIFF_1, "utf-8-sig", ']]><g id="1"><![CDATA[', "]]></g><![CDATA["),
        (SEGMENTED, "utf-8", '<bx id="1"/>', '<ex id="1"/>'),
        (XLIFF_2, "utf-8", '<pc id="1">', "</pc>"),
    ],
)
def test_a_memory_gets_its_codes_and_no_other_byte_changes(
    project, monkeypatch, block, memory, encoding, start, end
):
    monkeypatch.setattr("synalign.text.io.archives._BLOCK_BYTES", block)
    given = memory.format(encoding=encoding, start="", end="").encode(encoding)
    assert project("tags", given, None, "-o", "out").status == 0
    expected = memory.format(encoding=encoding, start=start, end=end)
    assert Path("out").read_bytes() == expected.encode(encoding)


ROW = json.dumps({"id": "a", "context": "x", "answers": []})
UNKNOWN = json.dumps(squad("x", {"id": "a"}, {"id": "z"}), indent=1)


@pytest.mark.parametrize(
    ("kind", "source", "target", "message"),
    [
        ("labels", f"{BIO}\n{BIO}", "x", "source:6: sentence 2 has no partner: target has only 1"),
        ("tags", "a", "x\ny", "target:2: sentence 2 has no partner"),
        ("labels", f"{BIO}York\tB_LOC", TARGET, "source:5: expected a tag .* found 'B_LOC'"),
        ("labels", f"{BIO}York", TARGET, "source:5: expected a token and its tag"),
        ("labels", '{"text": "a"}\n{"text": }', "x\ny", "source:2: not JSON"),
        ("labels", '[{"text": "a"},\n{"text": "b"}', "x\ny", "source:3: not JSON"),
        ("labels", {"tokens": ["a"], "tags": [1]}, "x", "source:1: the tags are numbers"),
        ("labels", {"text": "a", "label": [[0, 9, "X"]]}, "x", "source:1: span 0-9 is no part"),
        ("tags", "a\n<b><i>a</b></i>", "x\ny", "source:2: </b> comes while <i> is still open"),
        ("tags", 'a <a href="b', "x", "source:1: the tag that starts with .* has no end"),
        ("tags", "<b>" * 999, "x", "source:1: the tags are nested over"),
        ("tags", "<b>a</b>", None, "source: this is neither TMX nor XLIFF"),
        ("tags", XLIFF_2.replace("</pc>", ""), None, "source:2: not XML"),
        ("answers", ROW, UNKNOWN, "target:14: the id z is not in source"),
        ("answers", f"{ROW}\n{ROW}", ROW, "source:2: the id a is used twice"),
        ("answers", UNKNOWN, ROW, "source:14: question z has no partner in target"),
        ("answers", ROW.replace("[]", '[{"text": "y", "answer_start": 0}]'), ROW,
         "source:1: question a: its answer 'y' is not in its context"),
        ("answers", ROW.replace("[]", '[{"text": "x", "answer_start": Infinity}]'), ROW,
         "source:1: question a: each answer needs"),
        ("tags", "a\nb", "x\ny", "links:1: the links end here"),
    ],
)  # fmt: skip
def test_bad_input_gets_one_message_and_no_output(project, kind, source, target, message):
    result = project(kind, source, target, links="0-0")
    assert (result.status, result.out) == (1, "")
    assert re.fullmatch(f"synalign: error: {message}.*\n", result.err)


def test_idle_flags_and_a_target_with_tags_draw_warnings(project):
    flags = "--min-confidence", "0.5", "--names", "O", "decode.threshold=0.3"
    result = project("tags", "<b>a</b>", "<b>x</b>", *flags, links="")
    assert result.err.count("has no effect") == 3
    assert "target:1: the target is read as plain text" in result.err


def test_details_and_the_report_show_each_span_and_keep_text_as_text(project):
    source = BIO.replace("PER", "<script>")
    project("labels", source, TARGET, "--details", "spans", "--report", "report", links="0-3")
    placed, lost = json.loads(Path("spans").read_text())["spans"]
    assert (placed["target"], placed["target_text"]) == ([15, 19], "Anna")
    assert (lost["source_text"], lost["target"], lost["confidence"]) == ("New York", None, 0)
    page = Path("report").read_text()
    [pair] = json.loads(re.search('id="data"[^>]*>(.*?)</script>', page)[1])
    bands = re.findall(r'class="span".*?d="(.*?)"', pair["html"])
    assert [band.count("M") for band in bands] == [2, 1]
    assert "M54 " in bands[0]  # The fourth column.
    assert "&lt;script&gt;: 0.9" in pair["html"]
    assert "LOC: lost" in pair["html"]


@pytest.fixture
def tagged(cli):
    shutil.copytree(SAMPLE, ".", dirs_exist_ok=True)
    Path("tagged.en").write_text(Path("corpus.en").read_text().replace(" blue ", " <b>blue</b> "))

    def colours(*flags):
        result = cli("project", "tags", "-s", "tagged.en", "-t", "corpus.fr", *flags)
        assert re.sub("</?b>", "", result.out) == Path("corpus.fr").read_text(), result.err
        found = re.findall("<b>(.*?)</b>", result.out)
        return sum(one.startswith("bleu") and " " not in one for one in found) / len(found)

    return colours


def test_links_come_from_any_aligner_or_format(cli, tagged):
    text = "-s", "corpus.en", "-t", "corpus.fr"
    outputs = [word for name in ("jsonl", "spans", "naacl") for word in ("--also", name, name)]
    cli("align", *text, "--save", "model.ckpt", *outputs)
    trees = "--source-trees", "corpus.en.conllu", "--target-trees", "corpus.fr.conllu"
    for flags in (
        ["--checkpoint", "model.ckpt"],
        ["--model", "hmm"],
        ["--model", "syntactic_hmm", *trees],
        *(["-a", name] for name in ("jsonl", "spans", "naacl")),
    ):
        assert tagged(*flags) > 0.9, flags


def test_the_ready_made_aligner_is_the_default(project, cli, monkeypatch):
    pytest.importorskip("transformers")
    monkeypatch.setattr("synalign.ready_made.FILE", ROOT / "models" / "sample-v3-tuned.ckpt")
    project("labels", BIO)
    command = "project", "labels", "-s", "source", "-t", "target", "--details", "-", "-o", "out"
    base = ROOT / "models" / "sample-v2-encoder"
    named = cli(*command, "--pretrained", "multilingual", "--encoder", base)
    default = cli(*command, f"encoder.base={base}", "decode.threshold=0.1")
    assert (default.status, default.out) == (0, named.out)
    assert "decode.threshold=0.1 has no effect" in default.err


def test_links_follow_their_own_tokens_and_those_of_another_sentence_are_refused(project):
    record = {"source": ["Hi", ",", "Anna", "!"], "target": ["Anna", ",", "hej"], "links": [[2, 0]]}
    pair = "Hi, <b>Anna</b>!", "Anna, hej"
    assert project("tags", *pair, links=record).out == "<b>Anna</b>, hej\n"
    result = project("tags", "<b>Bo</b> left", "Bo gick", links=record)
    assert (result.status, result.out) == (1, "")
    assert "links:1: " in result.err


def test_links_from_a_file_need_no_torch(project):
    project("labels", BIO)
    code = (
        "import sys; from synalign.cli.main import main; "
        "main('project labels -s source -t target -a links'.split()); "
        "assert 'torch' not in sys.modules"
    )
    run = subprocess.run(
        [sys.executable, "-c", f"import sys; sys.path.insert(0, {str(ROOT)!r}); {code}"],
        capture_output=True,
        text=True,
    )
    assert (run.returncode, run.stdout) == (0, PROJECTED)
