"""Where spans go, given links whose right reading is plain."""

import pytest

from synalign import Aligner, Projector, SynalignError
from synalign.projection.pieces import cut_into_pieces
from synalign.projection.placing import place
from synalign.projection.probabilities import Linked, Probabilities
from synalign.projection.request import Mark, Request, Text
from synalign.projection.units import units_of
from tests.corpora import sample_pairs


def links(text):
    return [[tuple(map(int, link.split("-"))) for link in text.split()]]


def found(source, parts, target, cells):
    """Project parts of a text by probabilities between its units."""
    marks = [Mark(start := source.index(part), start + len(part)) for part in parts]
    request = Request(Text(source), Text(target), marks)
    result = place(request, Linked(*units_of(request), Probabilities.of_cells(cells)))
    return [one.target and target[slice(*one.target)] for one in result.spans]


def test_a_stray_link_does_not_stretch_a_span_as_it_does_the_hull():
    cells = {(0, 0): 0.9, (1, 1): 0.9, (2, 2): 0.9, (3, 3): 0.9, (0, 3): 0.5}
    assert found("Anna saw the sea", ["Anna"], "Anna sah das Meer", cells) == ["Anna"]


def test_a_link_under_any_threshold_counts_and_an_unlinked_word_is_bridged():
    cells = {(0, 0): 0.9, (1, 3): 0.9, (2, 1): 0.25}
    assert found("my tea cup", ["tea cup"], "ma tasse à thé", cells) == ["tasse à thé"]


def test_two_spans_that_want_one_word_are_settled_together():
    cells = {(0, 0): 0.9, (1, 0): 0.6, (1, 1): 0.4}
    assert found("aaa bbb", ["bbb"], "xxx yyy", {(1, 0): 0.6}) == ["xxx"]
    assert found("aaa bbb", ["aaa", "bbb"], "xxx yyy", cells) == ["xxx", "yyy"]


def test_an_edge_may_fall_between_any_two_characters_without_spaces():
    cells = {(0, 0): 0.9, (0, 1): 0.9, (1, 2): 0.9, (1, 3): 0.9, (1, 4): 0.9}
    assert found("my hotel", ["hotel"], "マイホテル", cells) == ["ホテル"]
    assert found("go here", ["here"], "ไปที่นี่", {(0, 0): 1, (0, 1): 1, (1, 2): 1, (1, 3): 1}) == [
        "ที่นี่"
    ]


def test_brackets_that_the_translation_adds_go_inside_and_the_sources_own_do_not():
    assert found("press OK", ["OK"], "tryck ”OK”", {(0, 0): 1, (1, 2): 1}) == ["”OK”"]
    cells = {(n, n): 1 for n in range(4)}
    assert found('press "OK"', ["OK"], "tryck ”OK”", cells) == ["OK"]


def test_confidence_falls_with_a_rival_and_filters():
    sentence = ["Anna", "sees"], ["B-PER", "O"], ["Anna", "voit", "bien", "Anna"]
    [sure] = Projector().labels([sentence], links=links("0-0 1-1 1-2"))
    [torn] = Projector().labels([sentence], links=links("0-0 0-3 1-1 1-2"))
    assert torn.spans[0].confidence < 0.8 < 0.9 < sure.spans[0].confidence
    [kept] = Projector().labels([sentence], links=links("0-0 0-3 1-1 1-2"), min_confidence=0.8)
    assert (kept.output, kept.spans[0].target) == (["O"] * 4, None)


def test_a_label_without_links_is_lost_but_a_tag_goes_between_its_neighbours():
    [labels] = Projector().labels([(", bb .", ["O", "B-X", "O"], ", yy .")], links=links("0-0 2-2"))
    [tags] = Projector().tags([(", <i>bb</i> .", ", yy .")], links=links("0-0 2-2"))
    assert (labels.output, tags.output) == (["O"] * 3, ", <i>yy</i> .")
    assert tags.spans[0].confidence < 0.5


def test_a_span_of_invisible_characters_is_lost():
    assert (
        Projector().spans([("a \u200b b", [(2, 3, "X")], "x y")], links=links("0-0"))[0].output
        == []
    )


@pytest.mark.parametrize(
    ("source", "target", "pharaoh", "expected"),
    [
        ("<b>red</b> <a href='x>y'>car</a> !", "auto rossa !", "0-1 1-0 2-2",
         "<a href='x>y'>auto</a> <b>rossa</b> !"),
        ("R&amp;D <i>&lt; 5</i> R&D", "F&E < 5 F&E", "0-0 1-1 2-2 3-3",
         "F&amp;E <i>&lt; 5</i> F&amp;E"),
        ("one <BR>two <img src=a.png>", "un deux", "0-0 1-1", "un <BR>deux<img src=a.png>"),
        ("one</i> two <b>three", "un deux trois", "0-0 1-1 2-2", "un</i> deux <b>trois"),
        ("red<x/> car here", "auto rossa qui", "0-1 1-0 2-2", "auto rossa<x/> qui"),
        ("5 km<sup>2</sup>", "5 km2", "0-0 1-1", "5 km<sup>2</sup>"),
        ("a <b>un</b>happy man", "ein trauriger Mann", "0-0 1-1 2-2", "ein <b>trauriger</b> Mann"),
        ("<li>tea</li> <li>milk</li>", "du thé du lait", "0-1 1-3",
         "<li>du thé</li> <li>du lait</li>"),
        ("<ul><li>tea <li>milk</ul>", "thé lait", "0-0 1-1", "<ul><li>thé <li>lait</ul>"),
        ("a <!-- <b> --><1>b</1> <![CDATA[<c>]]>", "x y z", "0-0 1-1 2-2",
         "x <!-- <b> --><1>y</1> z"),
        ('a <bx id="1"/>red<ex id="1"/> car', "auto rossa qui", "1-1 2-0",
         'auto <bx id="1"/>rossa<ex id="1"/> qui'),
        ('a <ph id="1">&lt;br/></ph>b', "x y", "0-0 1-1", 'x <ph id="1">&lt;br/></ph>y'),
        ("a <ph>b</ph> <link>c</link>", "x y z", "0-0 1-1 2-2", "x <ph>y</ph> <link>z</link>"),
        ("a <b>b</b><br/>", "", "", "<b></b><br/>"),
    ],
)  # fmt: skip
def test_markup(source, target, pharaoh, expected):
    assert Projector().tags([(source, target)], links=links(pharaoh))[0].output == expected


def test_an_aligner_gives_the_links_of_each_kind(hmm):
    projector, target = Projector(hmm), "Il voit la maison bleue."
    assert projector.tags([("He sees the <b>blue</b> house.", target)])[0].output == (
        "Il voit la maison <b>bleue</b>."
    )
    [spans] = projector.spans([("He sees the blue house.", [(12, 22, "PLACE")], target)])
    assert spans.output == [(11, 23, "PLACE")]
    assert spans._repr_html_().count('class="span"') == 1
    sentence = "the blue house", [0, 1, 2], "la maison bleue"
    assert projector.labels([sentence], names=["O", "B-X", "I-X"])[0].output == [0, 1, 2]


def test_a_context_over_the_aligners_limit_is_aligned_in_pieces_of_bounded_size(hmm):
    pairs = [pair for pair in sample_pairs() if pair[0].endswith(".")][:280]
    pairs[200] = "he sees the blue house .", "il voit la maison bleue ."
    sentences = [[one[0].upper() + one[1:] for one in side] for side in zip(*pairs, strict=True)]
    source, target = map(" ".join, sentences)
    assert len(source.split()) > 2000
    starts = [len(" ".join(side[:200])) + 1 for side in sentences]
    answers = {"text": ["blue house"], "answer_start": [starts[0] + 12]}
    rows = [{"id": "q", "context": source, "answers": answers}], [{"id": "q", "context": target}]
    [row] = Projector(hmm).answers(*rows)[0].output
    assert row["answers"] == {"text": ["maison bleue"], "answer_start": [starts[1] + 11]}
    assert "answers" not in rows[1][0]
    pieces = cut_into_pieces(source.split(), target.split())
    assert sum(len(one.source) * len(one.target) for one in pieces) < 200 * len(source.split())


@pytest.mark.parametrize(
    ("method", "items", "message"),
    [
        ("tags", [("<b><i>a</b></i>", "x")], "pair 1: </b> comes while <i> is still open"),
        ("tags", ("ab", "xy"), r"pair 1: expected \(markup, translation\)"),
        ("labels", [("a b", ["O"], "x")], "pair 1: there are 2 tokens, but 1 tags"),
        ("labels", [("a", [1], "x")], "names="),
        ("spans", [("a", [(0, 5, "X")], "x")], "span 0-5 is no part of a text of 1"),
        ("spans", [("a", [], "x")] * 2, "there are 2 pairs, but links for 1"),
    ],
)
def test_bad_arguments_get_a_message(method, items, message):
    with pytest.raises(SynalignError, match=message):
        getattr(Projector(), method)(items, links=[[]])


@pytest.mark.hub
def test_the_ready_made_aligner_leaves_articles_out_and_its_own_links_alone():
    aligner = Aligner.pretrained()
    pair = "I like wine .", "J' aime le vin ."
    before = aligner.align([pair])[0].posteriors
    [result] = Projector(aligner).labels([(pair[0], ["O", "O", "B-DRINK", "O"], pair[1])])
    assert result.output == ["O", "O", "O", "B-DRINK", "O"]
    assert aligner.align([pair])[0].posteriors.equal(before)
    [result] = Projector().tags([("Click <b>Save</b>.", "[保存] をクリックします。")])
    assert result.output == "<b>[保存]</b> をクリックします。"
