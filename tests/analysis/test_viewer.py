import json
import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.corpora import SAMPLE, SAMPLE_TEXT, sample_pairs, write_bitext

HOSTILE = [
    "</script><script>document.title='owned'</script>",
    "<img/src=x>",
    "<!--",
    "$data",
    "&lt;",
]


def test_the_terminal_grid_marks_errors_and_defuses_escapes(cli):
    write_bitext("text", [("skipped", "line"), ("a \x1b[2J", "x 家")])
    Path("links").write_text("\n0-0 0-1\n")
    Path("gold").write_text("0-0\n0-0 1-1 1?0\n")
    out = cli("view", "links", "-i", "text", "--gold", "gold", "--lines", 2).out
    assert out.splitlines()[:5] == [
        "links:2  AER 50.0",
        "■ ×  0 a",
        "∘ □  1 \\u001b[2J",
        "│ └  1 家",
        "└──  0 x",
    ]


@pytest.mark.parametrize(
    ("links", "arguments", "message"),
    [
        ("0-5\n", [], "links:1: link 0-5 is outside"),
        ("0-0\n", ["--lines", "4"], "the links end before line 4"),
        ("0-0\n0-0\n", ["--lines", "2"], "links:2: links without a pair"),
        ('{"links": [[0, -1]]}\n', [], "links:1: not a result of --format jsonl"),
    ],
)
def test_bad_input(cli, links, arguments, message):
    Path("links").write_text(links)
    assert message in cli("view", "links", "-i", write_bitext("text", [("a", "b")]), *arguments).err


def test_a_result_draws_itself(hmm):
    [result] = hmm.align([(["he", *HOSTILE[1:], "\x01"], ["il", "voit"])])
    texts = [node.text for node in ElementTree.fromstring(result._repr_html_()).findall("{*}text")]
    assert texts == ["he", *HOSTILE[1:], "\\u0001", "il", "voit"]


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None and not os.environ.get("SYNALIGN_REQUIRE_BROWSER"):
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def show(browser, cli):
    page, events = browser.new_page(), []
    page.on("pageerror", lambda error: events.append(error))
    page.on("console", lambda message: events.append(message.text))
    page.on(
        "request", lambda request: request.url.endswith("report.html") or events.append(request)
    )

    def show(*arguments):
        assert cli("view", *arguments, "-o", "report.html").status == 0
        page.goto(Path("report.html").resolve().as_uri())
        return page

    yield show
    page.close()
    assert events == []


def test_the_report_sorts_searches_and_compares(cli, show):
    cli("align", *SAMPLE_TEXT, "--format", "jsonl", "-o", "hmm")
    cli("align", *SAMPLE_TEXT, "--model", "ibm1", "-o", "ibm1")
    trees = [
        "--source-trees",
        SAMPLE / "corpus.en.ptb",
        "--target-trees",
        SAMPLE / "corpus.fr.conllu",
    ]
    page = show("hmm", "--against", "ibm1", "--gold", SAMPLE / "dev.gold", *trees)
    assert page.inner_text("#status") == "1–20 of 500"
    captions = page.locator("figure:first-child figcaption").all_inner_texts()
    errors = [float(caption.split()[-1]) for caption in captions]
    assert errors == sorted(errors, reverse=True) != sorted(errors)
    assert (page.locator("figure").count(), page.locator(".tree").count()) == (40, 80)
    for mark in ("posterior", "sure", "possible", "wrong", "missed", "interior"):
        assert page.locator(f"main .{mark}").count()
    page.select_option("#order", "line")
    page.click("#next")
    assert page.locator("h2").first.inner_text() == "Line 21"
    page.fill("#search", "POTATO terre")
    count = sum("potato" in source for source, _ in sample_pairs())
    assert page.inner_text("#status").endswith(f"of {count}")
    page.fill("#search", "#77")
    assert page.locator("h2").all_inner_texts() == ["Line 77"]


def test_tokens_stay_text_in_their_own_direction(show):
    records = [(HOSTILE, HOSTILE), (["שלום!", "עולם"], ["こんにちは", "世界"])]
    lines = (json.dumps({"source": a, "target": b, "links": [[0, 0]]}) for a, b in records)
    Path("<b>results").write_text("\n".join(lines))
    page = show("<b>results")
    assert (page.title(), page.locator("img, b").count()) == ("synalign report", 0)
    hostile, hebrew, japanese = (page.locator("article p").nth(n) for n in (0, 2, 3))
    assert (hostile.inner_text(), japanese.inner_text()) == (" ".join(HOSTILE), "こんにちは 世界")
    assert hebrew.evaluate("node => getComputedStyle(node).direction") == "rtl"
    place = "node => [1, 5].map(n => node.getExtentOfChar(n).x)"
    first_letter, exclamation = page.locator("text", has_text="שלום").evaluate(place)
    assert exclamation < first_letter < 0
