"""Links follow the tokens and the sentence numbers that their file lists."""

import json
from itertools import pairwise
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from synalign import SynalignError
from synalign.text.bitext import Pair, read_two_files
from synalign.text.dictionary import facing, read_dictionary
from synalign.text.inputs import Inputs
from synalign.text.io.options import ReadOptions
from synalign.text.links.formats import read_records
from synalign.text.links.records import Record
from synalign.text.links.rows import read_gold_rows
from synalign.text.links.sets import format_links, read_gold
from synalign.text.tokens import split_raw_text


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write_file(content, name="links"):
        Path(name).write_text(content, "utf-8")
        return name

    return write_file


def links_of(file):
    return [format_links(record.links) for record in read_records(file)]


def result(source, target, links, **more):
    return (
        json.dumps({"source": source.split(), "target": target.split(), "links": links, **more})
        + "\n"
    )


def a3(number, place):
    return f"# Sentence pair ({number})\nx y z \nNULL ({{ }}) a ({{ {place} }}) \n"


@given(cuts=st.tuples(*[st.sets(st.integers(1, 7))] * 2), data=st.data())
def test_recut_tokens_are_linked_where_their_characters_were(cuts, data):
    edges = [[0, *sorted(one), 8] for one in cuts]
    old, new = ([range(*span) for span in pairwise(one)] for one in edges)
    own, tokens = (["abababab"[span.start : span.stop] for span in one] for one in (old, new))
    linked = data.draw(st.sets(st.sampled_from(range(len(own)))))
    record = Record({(i, 0) for i in linked}, own, ["123"])
    expected = {(n, 0) for n, span in enumerate(new) for i in linked if set(span) & set(old[i])}
    assert record.fitted(Pair(tokens, ["123"]), "links").links == expected


# The same links, between "we 're in the hut." and "wir sind im Haus", in each format with tokens.
WITH_TOKENS = {
    "a.tsv": "we're in the hut.\twir sind im Haus\t0-0 0-1 1-2 3-3\n",
    "a.csv": "id,links,target,source\n7,0-0 0-1 1-2 3-3,wir sind im Haus,we're in the hut.\n",
    "swapped": "wir sind im Haus ||| we're in the hut. ||| 0-0 1-0 2-1 3-3 ||| -2.5\n",
    "jsonl": result("we're in the hut.", "wir sind im Haus", [[0, 0], [0, 1], [1, 2], [3, 3]]),
    "a3": "# Sentence pair (1)\nwir sind im Haus\n"
    "NULL ({ }) We&apos;re ({ 1 2 }) in ({ 3 }) the ({ }) hut. ({ 4 })\n",
}
TEXT = Pair(["we", "'re", "in", "the", "hut", "."], ["wir", "sind", "in", "dem", "Haus"])
CARRIED = "0-0 0-1 1-0 1-1 2-2 2-3 4-4"


@pytest.mark.parametrize("name", WITH_TOKENS)
def test_links_and_gold_are_carried_to_the_text(write, name, caplog):
    file, text = write(WITH_TOKENS[name], name), write(" ||| ".join(TEXT.texts), "text")
    assert [format_links(links) for _, links in Inputs(text).read_linked(file)] == [CARRIED]
    gold = read_gold(file)
    for _ in range(2):
        assert format_links(gold.within([(6, 5)], lambda _: TEXT)[0].sure) == CARRIED
    assert caplog.text.count("own tokens differ") == 2


def test_commands_without_text_compare_the_files_tokens(cli):
    Path("gold").write_text("\t".join([*TEXT.texts, CARRIED]))
    Path("links").write_text(WITH_TOKENS["jsonl"])
    Path("orders").write_text("0 1 2 3 4 5\n")
    assert json.loads(cli("score", "gold", "links", "--json").out)["aer"] == 0
    assert cli("symmetrize", "gold", "links", "--method", "intersect").out == CARRIED + "\n"
    assert (
        "count 4 source tokens"
        in cli("reorder", "links", "-a", "links", "--order", "orders", "--to", "reordered").err
    )


def test_a_biparse_has_tokens_too(write):
    (record,) = read_records(write("[ ice-cream/glass < a/ε b/y c/x > ]\n"))
    pair = Pair(["ice", "-", "cream", "a", "b", "c"], ["glass", "x", "y"])
    assert format_links(record.fitted(pair, "links").links) == "0-0 2-0 4-2 5-1"


def test_links_of_another_sentence(caplog):
    record = Record({(0, 0)}, ["good", "morning"], ["god", "morgon"], file_line=3)
    assert record.fitted(Pair(["Good", "MORNING"], ["god", "morgon"]), "links").links == {(0, 0)}
    assert not caplog.text
    record.fitted(Pair(["thank", "you"], ["tack", "själv"]), "links")
    assert "links:3: the file's own tokens differ" in caplog.text
    with pytest.raises(SynalignError, match=r"links:3: .*another sentence"):
        record.fitted(Pair(["where", "is", "it"], ["var", "är", "det"]), "links")


def test_links_that_count_more_than_the_spaces_are_for_the_tokenised_text(write, caplog):
    file = write("Hi, Ann.\tHej, Ann.\t0-0 2-2 3-3\nOh, no\tÅh nej\t0-0 1-1\n")
    _, gold = read_gold_rows(file, ReadOptions(split=split_raw_text))
    assert [format_links(one.sure) for one in gold] == ["0-0 2-2 3-3", "0-0 1-1"]
    assert not caplog.text


def test_the_order_of_the_gold_is_that_of_its_indices(write):
    pair = Pair(["a", "b-c"], ["x", "y"])
    for row in ("a b - c\tx y\t0-3\n", "x y\ta b - c\t0-3\n"):
        gold = read_gold(write(row), target_first=True)
        assert gold.within([(2, 2)], lambda _: pair)[0].sure == {(1, 0)}


def test_gold_rows_by_their_columns(write):
    file = write("sv,fi,da,links\nja tack,kiitos,tak,1-0\n", "gold.csv")
    pairs, gold = read_gold_rows(file, ReadOptions(columns=["sv", "da"]))
    assert (pairs[0].texts, gold[0].sure) == (("ja tack", "tak"), {(1, 0)})
    with pytest.raises(SynalignError, match="--columns"):
        read_gold_rows(file, ReadOptions())


@pytest.mark.parametrize(
    "form",
    [a3, lambda n, j: result("a", "x y z", [[0, j - 1]], line=n), lambda n, j: f"{n}\t0-{j - 1}\n"],
    ids=["a3", "jsonl", "numbered"],
)
def test_sentence_numbers_are_followed(write, form):
    assert links_of(write(form(2, 2) + form(4, 3) + form(1, 1))) == ["0-0", "0-1", "", "0-2"]
    with pytest.raises(SynalignError, match="number"):
        links_of(write(form(1, 1) + form(900_000_000, 1)))
    with pytest.raises(SynalignError, match="number 2 comes a second time"):
        links_of(write(form(1, 1) + form(2, 1) + form(2, 1)))


def test_gaps_and_new_starts_are_said(write, caplog):
    assert links_of(write(a3(1, 1) + a3(3, 2) + a3(1, 3))) == ["0-0", "", "0-1", "0-2"]
    assert "links:7: the sentence numbers start again" in caplog.text
    assert "sentence number 2 is missing" in caplog.text


def test_results_that_were_filtered_with_their_text_keep_their_order(write, caplog):
    file = write(result("c", "z", [[0, 0]], line=9) + result("a", "x", [], line=4))
    linked = Inputs(write("c ||| z\na ||| x\n", "text")).read_linked(file)
    assert [links for _, links in linked] == [{(0, 0)}, set()]
    assert not caplog.text


def test_the_numbers_of_wrapped_sentences(write, caplog):
    lines = "<s snum=0001> a </s>\n<s snum=000{}> b </s>\n".format
    list(read_two_files(write(lines(2), "en"), write(lines(3), "fr")))
    assert [message[:37] for message in caplog.messages] == [
        "fr:2: this sentence has the number 00"
    ]


@pytest.mark.parametrize(
    "content",
    [
        "0-1 2-0 ||| -1e-05\n ||| -inf\n1-1 ||| 3\n",
        "0-1 2-0\t0.5\n\n1-1\t0.25\n",
        "-4.5\t0-1 2-0\n0\t\n-2.5\t1-1\n",
        "1 ||| 0-1 2-0 ||| -3.5\n3 ||| 1-1 ||| -1\n",
        "0-1:0.9 2-0:1\n\n1-1:-3.2\n",
        "0-1-0.9 2-0-1.0\n\n1-1-5e-2\n",
        "0-1/0.9 2-0/1\n\n1-1(0.5)\n",
        '{"links": [[0, 1, 0.9], [2, 0, 1]]}\n{"links": ""}\n{"links": "1-1"}\n',
    ],
)
def test_links_with_scores(write, content):
    assert links_of(write(content)) == ["0-1 2-0", "", "1-1"]


def test_a_weight_never_becomes_a_word(write):
    with pytest.raises(SynalignError, match="links:2: expected source"):
        list(read_dictionary(write("\tdog\thund\n\thus\t0.5\n"), None, str.split))


def test_a_first_row_with_spoilt_links_is_not_dropped_in_silence(write, caplog):
    links_of(write("dog\thund\tnone yet\ncat\tkatt\t0-0\n"))
    assert "links:1 is read as a heading" in caplog.text


def test_scores_and_possible_links_are_kept(write):
    assert next(read_records(write("0-1:0.25 1-1:7\n"))).posteriors == [(0, 1, 0.25)]
    gold = read_gold(write('{"links": [[0, 1], [1, 1]], "unsure": [[1, 1]]}'))
    assert gold.pairs[0].sure == {(0, 1)}


@pytest.mark.parametrize("content", [a3(1, 2), '{"links": [[0, 1]]}', "[ ε/x a/y ]"])
def test_a_base_has_no_effect_where_the_format_fixes_it(write, content, caplog):
    assert read_gold(write(content)).pairs[0].sure == {(0, 1)}
    assert not caplog.text
    assert read_gold("links", base=1).pairs[0].sure == {(0, 1)}
    assert "--gold-base has no effect" in caplog.text


@pytest.mark.parametrize(
    ("name", "content", "is_swapped"),
    [
        ("a", "House hus 2\nOslo Oslo\ndog hund\n", False),
        ("a", "hus House 2\nOslo Oslo\nhund dog\n", True),
        ("a.csv", 'Target;Source;n\n"hus";House;2\nOslo;Oslo;\nhund;dog;\n', False),
        ("a", '"House"\t"hus"\t2\n"Oslo"\t"Oslo"\n"dog"\t"hund"\n', False),
    ],
)
def test_a_dictionary_faces_its_text(write, name, content, is_swapped, caplog):
    words = ["house", "Oslo", "dog"], ["Hus", "Oslo", "hund"]
    entries = facing(read_dictionary(write(content, name), None, str.split), words, name)
    expected = [(("House", "hus"), 2), (("Oslo", "Oslo"), 1), (("dog", "hund"), 1)]
    assert [(pair.texts, weight) for pair, weight in entries] == expected
    assert ("look swapped" in caplog.text) == is_swapped
