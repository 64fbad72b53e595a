import re
import runpy

import pytest

from tests.corpora import ROOT, tree


def run(name, capsys):
    runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
    return capsys.readouterr().out


def test_demo(capsys):
    assert float(re.search(r"aer ([\d.]+)", run("demo.py", capsys))[1]) < 20


def test_project_markup(capsys):
    assert run("project_markup.py", capsys) == "Elle voit la maison <b>bleue</b>.\n"


def test_filter_corpus(capsys):
    assert int(run("filter_corpus.py", capsys).split()[0]) >= 45


def test_the_neural_scorer_learns(capsys):
    output = run("neural_scorer.py", capsys)
    losses = list(map(float, re.findall(r"([\d.]+) nats", output)))
    assert losses[-1] < losses[0] - 2
    assert ".-." in output


@pytest.mark.parametrize("model", ["hmm", "sbitg"])
def test_a_network_learns_through_either_model(capsys, model):
    script = (ROOT / "examples" / "link_network.py").read_text("utf-8")
    exec(script.replace('MODEL = "hmm"', f'MODEL = "{model}"'), {})
    first, *_, last = map(float, re.findall(r"loss ([\d.]+)", capsys.readouterr().out))
    assert last < 0.7 * first


def test_spacy_keeps_the_users_tokens():
    spacy = pytest.importorskip("spacy")
    parse = runpy.run_path(str(ROOT / "examples" / "parse_with_spacy.py"))["parse"]
    blocks = parse(spacy.blank("en"), ["don't  pay 10\xa0000\n", "\n", "U.S.-made\n"])
    assert [tree(block).words for block in blocks] == [["don't", "pay", "10\xa0000"], ["U.S.-made"]]
