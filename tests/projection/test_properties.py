"""What is promised for any text and any links. XML is checked by the standard library's parser."""

import re
from collections import Counter
from html import escape, unescape
from itertools import combinations, pairwise
from xml.etree.ElementTree import XML

from hypothesis import given, settings
from hypothesis import strategies as st

from synalign import Projector
from synalign.projection.formats.markup import parse_segment
from synalign.projection.formats.tags import Tagged
from synalign.projection.pieces import cut_into_pieces
from synalign.projection.placing import place
from synalign.projection.probabilities import Linked, Probabilities
from synalign.projection.units import units_of

PARTS = [
    *"ab A1.,()“”<>&'  ",
    "word",
    "Été",
    "京都",
    "ホテル",
    "ที่นี่",
    "e\u0301",
    "👩‍👧",
    "\u200b",
    "\xa0",
]
PARTS += ["&amp;", "<b>", "%s", "www.a.com", " ", " "]
texts = st.lists(st.sampled_from(PARTS), max_size=12).map("".join)
any_texts = texts | st.text(max_size=20)
many = settings(max_examples=150)
TAG = re.compile("<[^>]*>")


def links_for(draw, *sides):
    sizes = [len(re.findall("[^ \t\r\n]+", one) if isinstance(one, str) else one) for one in sides]
    cells = st.tuples(*(st.integers(0, max(size - 1, 0)) for size in sizes))
    return draw(st.lists(cells, max_size=14 * all(sizes)))


@st.composite
def fragments(draw):
    """Well-formed XML in which each tag has its own number."""
    parts, opened = [], []
    for number, step in enumerate(draw(st.lists(st.sampled_from("<<>>/tttt"), max_size=14))):
        if step == "<":
            opened.append(number)
            parts.append(f'<g{number} a="&quot;{number}">')
        elif step == ">" and opened:
            parts.append(f"</g{opened.pop()}>")
        else:
            parts.append(f"<x{number}/>" if step == "/" else escape(draw(texts)[:9], False))
    return "".join(parts + [f"</g{number}>" for number in reversed(opened)])


def with_tags(draw, source, target):
    """Project by any probabilities between the finest units."""
    tagged = Tagged(parse_segment(source), target)
    units = units_of(request := tagged.request(1))
    cells = links_for(draw, *(side.spans for side in units))
    links = Probabilities.of_cells({cell: draw(st.floats(0, 1)) for cell in cells})
    return tagged.filled(place(request, Linked(*units, links))).output


def parents(markup):
    root = XML(f"<root>{markup}</root>")
    return {child.tag: (parent.tag, child.attrib) for parent in root.iter() for child in parent}


def inside_words(markup):
    """The tags that have Latin letters or digits on both sides."""
    return {
        match[0]
        for match in TAG.finditer(markup)
        for before, after in [(markup[: match.start()], markup[match.end() :])]
        for both in [unescape(TAG.sub("", before))[-1:] + unescape(TAG.sub("", after))[:1]]
        if re.fullmatch("[a-zA-Z0-9Éé\u0301]{2}", both)
    }


@many
@given(fragments(), texts, st.data())
def test_tags_keep_their_nesting_and_attributes_and_the_text_is_unchanged(source, target, data):
    output = with_tags(data.draw, source, target)
    assert Counter(TAG.findall(output)) == Counter(TAG.findall(source))
    assert parents(output) == parents(source)
    assert "".join(XML(f"<root>{output}</root>").itertext()) == target
    assert inside_words(output) <= inside_words(source)


@many
@given(fragments(), texts, st.data())
def test_tags_at_the_edges_stay_there(inner, target, data):
    output = with_tags(data.draw, f"<first/><all><in/>{inner}.<out/></all><last/>", target)
    assert output.startswith("<first/><all><in/>")
    assert output.endswith("<out/></all><last/>")


@many
@given(fragments(), texts, st.data())
def test_any_part_of_a_document_fits_back_into_it(document, target, data):
    cuts = sorted({0, len(document), *(n for tag in TAG.finditer(document) for n in tag.span())})
    start, end = sorted(data.draw(st.sampled_from(cuts)) for _ in range(2))
    output = with_tags(data.draw, document[start:end], target)
    assert parents(document[:start] + output + document[end:]) == parents(document)
    assert unescape(TAG.sub("", output)) == target


@many
@given(
    st.permutations([0, 0, 1, 1, 2, 2]), st.lists(texts, min_size=7, max_size=7), texts, st.data()
)
def test_a_code_that_starts_a_stretch_stays_before_its_end(order, runs, target, data):
    codes = [f'<{"ex" if n in order[:at] else "bx"} id="{n}"/>' for at, n in enumerate(order)]
    source = "".join(escape(run) + code for run, code in zip(runs, [*codes, ""], strict=True))
    found = TAG.findall(with_tags(data.draw, source, target))
    assert sorted(found) == sorted(codes)
    assert all(found.index(f'<bx id="{n}"/>') < found.index(f'<ex id="{n}"/>') for n in range(3))


# With a letter for each prefix, in the case of its label.
VALID = {"BIO": "O|BI*", "IOB1": "O|I+(?:BI*)*", "BILOU": "O|U|BI*L", "BIOES": "O|S|BI*E"}
SPELLINGS = {"BIO": ["B", "BI"], "IOB1": ["I", "II"], "BILOU": ["U", "BIL"], "BIOES": ["S", "BE"]}


@many
@given(st.sampled_from(list(VALID)), st.lists(any_texts, max_size=8), st.data())
def test_labels_are_valid_in_the_sources_scheme_and_no_span_is_split(scheme, target, data):
    runs = data.draw(st.lists(st.tuples(st.sampled_from(SPELLINGS[scheme]), st.sampled_from("xy"))))
    tags = [tag for run, label in runs[:4] for tag in (*(f"{one}-{label}" for one in run), "O")]
    tokens = [data.draw(any_texts) for _ in tags]
    links = links_for(data.draw, tokens, target)
    [result] = Projector().labels([(tokens, tags, target)], links=[links])
    assert len(result.output) == len(target)
    letters = "".join(tag[0].lower() if tag[-1] == "y" else tag[0] for tag in result.output)
    assert re.fullmatch(f"(?:{VALID[scheme]}|{VALID[scheme].lower()})*", letters)
    span = "[BI]I*|[bi]i*" if scheme in ("BIO", "IOB1") else "(?i)[US]|BI*[LE]"
    written = Counter("y" if one.islower() else "x" for one in re.findall(span, letters))
    assert written == Counter(one.label for one in result.spans if one.target)


def spans_in(draw, text):
    edges = st.tuples(st.integers(0, len(text)), st.integers(0, len(text))).map(sorted)
    return [(a, b) for a, b in draw(st.lists(edges, max_size=5)) if text[a:b].strip()]


@many
@given(any_texts, any_texts, st.data())
def test_spans_nest_or_stay_apart_as_their_sources_do(source, target, data):
    spans = []
    for a, b in spans_in(data.draw, source):
        if not any(a < c < b < d or c < a < d < b for c, d, _ in spans):
            spans.append((a, b, "label"))
    links = links_for(data.draw, source, target)
    [result] = Projector().spans([(source, spans, target)], links=[links])
    placed = [one for one in result.spans if one.target]
    assert all(0 < one.confidence <= 1 and target[slice(*one.target)].strip() for one in placed)
    for one, other in combinations(sorted(placed, key=lambda s: (s.source[0], -s.source[1])), 2):
        if one.source[1] <= other.source[0]:
            assert one.target[1] <= other.target[0] or other.target[1] <= one.target[0]
        else:
            assert one.target[0] <= other.target[0] < other.target[1] <= one.target[1]


@many
@given(any_texts, any_texts, st.data())
def test_the_start_of_an_answer_is_right_for_its_text(source, target, data):
    answers = [{"text": source[a:b], "answer_start": a} for a, b in spans_in(data.draw, source)]
    rows = [{"id": 1, "context": source, "answers": answers}], [{"id": 1, "context": target}]
    [result] = Projector().answers(*rows, links=[links_for(data.draw, source, target)])
    [row] = result.output
    assert len(row["answers"]) == sum(one.target is not None for one in result.spans)
    for answer in row["answers"]:
        assert answer["text"].strip()
        assert target.startswith(answer["text"], answer["answer_start"])


paragraphs = st.lists(
    st.tuples(st.integers(1, 300), st.sampled_from([".", "。", ","])), min_size=1, max_size=12
).map(lambda sizes: [token for size, stop in sizes for token in [*["Word"] * size, stop]])


@given(paragraphs, paragraphs)
def test_the_pieces_of_a_long_pair_divide_its_source(source, target):
    pieces = cut_into_pieces(source, target)
    assert (pieces[0].core.start, pieces[-1].core.stop) == (0, len(source))
    assert all(one.core.stop == other.core.start for one, other in pairwise(pieces))
    for core, own, other in pieces:
        assert own.start <= core.start < core.stop <= own.stop
        assert max(len(own), len(other)) < 1024
