import json
from pathlib import Path

import pytest

from synalign import Aligner, SynalignError
from synalign.text.dictionary import read_dictionary
from synalign.text.tokens import split_at_spaces
from tests.corpora import MODELS, SAMPLE, SAMPLE_TEXT, sample_pairs, write_bitext

RIDDLE = ("he sees qqq zzz .", "il voit kkk www .")
CROSSED = "0-0 1-1 2-3 3-2 4-4"


@pytest.mark.parametrize(
    ("flag", "content"),
    [("--dictionary", "QQQ\twww\nzzz\tkkk\nabsent\twords\n"), ("--known-links", "2-3 3-2\n")],
)
def test_hints_overrule_the_word_order(cli, flag, content):
    text = ["-i", write_bitext("text", [RIDDLE, *sample_pairs()])]
    Path("hints").write_text(content)
    assert cli("align", *text).out.splitlines()[0] != CROSSED
    result = cli("align", *text, flag, "hints")
    assert result.out.splitlines()[0] == CROSSED
    assert "2 of " in result.err


def test_the_dev_gold_cannot_serve_as_known_links(cli):
    gold = SAMPLE / "dev.gold"
    assert (
        "also data.gold" in cli("align", *SAMPLE_TEXT, "--known-links", gold, "--tune-on", gold).err
    )


def test_dictionary_layouts(tmp_path):
    def read(text):
        (tmp_path / "d").write_text(text)
        entries = read_dictionary(tmp_path / "d", None, split_at_spaces)
        return [(*pair.sides, weight) for pair, weight in entries]

    assert read("a b\n\nc d ||| e\nf\tg\t0.5\tmore\nh\ti\t\n") == [
        (["a"], ["b"], 1),
        (["c", "d"], ["e"], 1),
        (["f"], ["g"], 0.5),
        (["h"], ["i"], 1),
    ]
    assert read("source\ttarget\tcount\na\tb\t3\n") == [(["a"], ["b"], 3)]
    for bad in ("alone", "ice cream glace", "a |||"):
        with pytest.raises(SynalignError, match="d:2: expected source, target"):
            read(f"a b\n{bad}\n")
    for weight in ("-1", "NaN", "n/a", "#VALUE!", "1,5", "about 2"):
        with pytest.raises(SynalignError, match=r"d:1: the weight .* is not a number"):
            read(f"a\tb\t{weight}\n")


def test_a_tuned_threshold_is_the_best_and_stays_in_the_checkpoint(cli):
    def aer(*arguments):
        cli("align", *SAMPLE_TEXT, "-o", "links", *arguments)
        return json.loads(cli("score", SAMPLE / "dev.gold", "links", "--json").out)["aer"]

    tuned = aer("decode.threshold=0.99", "--tune-on", SAMPLE / "dev.gold", "--save", "model")
    others = [aer("--checkpoint", "model", f"decode.threshold={t}") for t in (0.1, 0.5, 0.98)]
    assert aer("--checkpoint", "model") == tuned <= min(others) < max(others)
    aligner = Aligner.load("model")
    aligner.set_decoding(threshold=0.999)
    assert aligner.tune_threshold(sample_pairs(), SAMPLE / "dev.gold") < 0.9
    assert "need dev gold" in cli("align", *SAMPLE_TEXT, "tune_threshold=true").err


def test_training_continues_on_new_words_and_keeps_the_old(cli):
    cli("align", *SAMPLE_TEXT, "--save", "old")
    new = [("he sees the mauve zebra .", "il voit le okapi lilas ."), ("the zebra .", "le okapi .")]
    text = ["-i", write_bitext("new", new * 3)]
    assert cli("align", *text, "--init-from", "old", "--save", "both").status == 0
    old, both = Aligner.load("old"), Aligner.load("both")
    before, after = (one.align([("zebra", "okapi"), ("zebra", "chat")]) for one in (old, both))
    assert after[0].score > max(before[0].score, after[1].score) + 2
    results = zip(old.align(sample_pairs()), both.align(sample_pairs()), strict=True)
    assert sum(a.links == b.links for a, b in results) > 480
    assert (
        "text.lowercase=true"
        in cli("align", *text, "--init-from", "old", "text.lowercase=false").err
    )


@pytest.mark.parametrize("model", MODELS[2:])
def test_every_model_continues(cli, model):
    cli("train", f"model={model}", "hydra.run.dir=first")
    again = cli("train", f"model={model}", "hydra.run.dir=again", "init_from=first/model.ckpt")
    assert again.status == 0
    assert Aligner.load("again/model.ckpt").history[-1]["dev"]["aer"] < 20
