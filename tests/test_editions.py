"""A released model keeps the tokens and the folding that it was trained on."""

import json
from pathlib import Path

import msgspec
import pytest
import torch

from synalign import Aligner, Projector
from synalign.checkpoint import read_content
from synalign.pipeline import Pipeline
from synalign.ready_made import FILE
from synalign.reorder import Reorderer
from tests.corpora import ROOT, write_bitext

LINE = "İyi м'ясо ٣٫٥ www.shop.test에서 กินข้าว"
RELEASED = ["İyi", "м", "'", "ясо", "٣", "٫", "٥", "www.shop.test에서", "กินข้าว"]
TODAY = ["İyi", "м'ясо", "٣٫٥", "www.shop.test", "에서", "กิน", "ข้าว"]
PAIRS = [("good meat", LINE), ("good", "İyi"), ("well", "iyi")]
RAW = ["text.tokenize=true"]


@pytest.fixture
def released(tmp_path):
    Aligner.train(PAIRS, overrides=[*RAW, "+text.edition=1"]).save(file := tmp_path / "released")
    content = torch.load(file)
    del content["text"]["edition"]
    torch.save(content | {"format_version": 2}, file)
    return file


def test_a_sample_keeps_its_tokens(cli):
    flags = "--checkpoint", ROOT / "models/sample-v1-hmm.ckpt", "--tokenize", "--format", "jsonl"
    record = json.loads(cli("align", "-i", write_bitext("text", PAIRS[:1]), *flags).out)
    assert record["target"] == RELEASED


def test_tokens_and_folding_outlast_saving_resuming_and_continuing(released, tmp_path):
    Aligner.load(released).save(tmp_path / "again")
    for aligner in (
        Aligner.load(released),
        Aligner.load(tmp_path / "again"),
        Aligner.train(PAIRS, overrides=[*RAW, f"resume={released}"]),
        Aligner.train(PAIRS, overrides=[*RAW, f"init_from={released}"]),
    ):
        assert aligner.align(PAIRS)[0].target == RELEASED
        words = aligner._pipeline.indexer.words[1].index
        numbers = aligner.batch(PAIRS[1:]).target.words.flatten().tolist()
        assert numbers == [words["i\u0307yi"], words["iyi"]]


def test_the_two_editions_share_no_cached_corpus(cli, released):
    flags = "align", "-i", write_bitext("text", PAIRS), "--tokenize", "--format", "bitext"
    for more, tokens in (([], TODAY), (["--init-from", released], RELEASED)):
        line = cli(*flags, *more, "cache_dir=cache").out.splitlines()[0]
        assert line.split()[3:] == tokens


def test_format_3_gets_the_new_rules_without_naming_them():
    assert read_content(FILE)["text"]["edition"] == 2
    folder = ROOT / "models"
    tuned = Aligner.pretrained(
        folder / "sample-v3-tuned.ckpt", base=folder / "sample-v2-encoder", tokenize=True
    )
    assert tuned.align(PAIRS)[0].target == TODAY


def test_a_word_order_model_keeps_its_folding(cli):
    def tree(word):
        return f"1\t{word}\t_\tADJ\t_\t_\t2\tamod\t_\t_\n2\tev\t_\tNOUN\t_\t_\t0\troot\t_\t_\n"

    trees, links = [tree("iyi"), tree("eski")] * 40, ["0-1 1-0", "0-0 1-1"] * 40
    Reorderer.train(trees, ["a b"] * 80, links, "orientation").save("new")
    fields = msgspec.msgpack.decode(Path("new").read_bytes())
    Path("released").write_bytes(msgspec.msgpack.encode(fields | {"version": 1}))
    Reorderer.load("released").save("again")
    Path("trees").write_text(tree("iyi") + "\n" + tree("İyi"), "utf-8")
    Path("orders").write_text("1 0\n1 0\n")
    for file, is_alike in (("new", True), ("released", False), ("again", False)):
        small, capital = (Reorderer.load(file).score(tree(one), [1, 0]) for one in ("iyi", "İyi"))
        assert (small == capital) == is_alike
        rated = cli(
            "reorder", "rate", "--order", "orders", "--model", file, "--source-trees", "trees"
        ).out
        assert len(set(rated.splitlines())) == 2 - is_alike


def test_projection_gives_a_released_model_its_own_tokens(monkeypatch):
    aligner, seen = Aligner.load(ROOT / "models" / "sample-v2-sbitg.ckpt"), []
    real = Pipeline.alignments
    monkeypatch.setattr(
        Pipeline, "alignments", lambda *one: seen.append(one[1].corpus.pair(0).target) or real(*one)
    )
    Projector(aligner).tags([("fresh <b>meat</b>", "свіже м'ясо")])
    assert seen == [["свіже", "м", "'", "ясо"]]
