"""The aligner that comes with the package. Tests marked `hub` load its real encoder."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from synalign import Aligner, ready_made
from synalign.analysis.metrics import score_links
from synalign.data.corpus import Corpus
from synalign.text.bitext import as_pairs
from synalign.text.links.formats import parse_record
from synalign.text.links.sets import GoldLinks
from tests.corpora import ROOT, write_bitext

FOLDER = ROOT / "models" / "multilingual"
BUILD = runpy.run_path(str(FOLDER / "build.py"))
# Model-labelled, in languages that it was not trained on.
UNSEEN = [
    "Yesterday|1 my|2 sister|3 bought|4 three|5 green|6 chairs|7 .|8 ||| "
    "I|1 går|1 købte|4 min|2 søster|3 tre|5 grønne|6 stole|7 .|8",
    "The|1? children|1 played|2 in|3? the|3? garden|3 all|4 day|5 .|6 ||| "
    "Lapsed|1 mängisid|2 terve|4 päeva|5 aias|3 .|6",
    "The|1? train|1 to|2 Ljubljana|3 leaves|4 at|5 nine|6 .|7 ||| "
    "Vlak|1 za|2 Ljubljano|3 odpelje|4 ob|5 devetih|6 .|7",
]


def test_the_weights_are_small_and_of_exactly_the_pairs_beside_the_card():
    languages = {file.stem for file in FOLDER.glob("pairs/*.txt")}
    assert len(languages) >= 30
    assert not languages & {"da", "et", "sl"}
    corpus = Corpus.of(as_pairs(row.split("\t")[:2] for row in BUILD["rows"]()))
    assert len(corpus) >= 1500
    trained_on = torch.load(ready_made.FILE)["supervised"].tolist()
    assert set(trained_on) == set(map(corpus.pair_checksum, range(len(corpus))))
    assert ready_made.FILE.stat().st_size < 8e6


def test_numbered_words_become_links():
    row = BUILD["row"]("the|1? cat|1 indeed sleeps|2 ||| dort|2 chat|1")
    assert row == "the cat indeed sleeps\tdort chat\t0?1 1-1 3-0"


def test_offline_and_without_its_encoder_it_says_what_to_do(tmp_path):
    text = write_bitext(tmp_path / "text", [("a", "b")])
    variables = {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(tmp_path)}
    command = [
        sys.executable,
        "-m",
        "synalign",
        "align",
        "-i",
        text,
        "--pretrained",
        "multilingual",
    ]
    result = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    [message] = result.stderr.splitlines()
    assert "xlm-roberta-base: cannot load the encoder: it has not been downloaded" in message
    assert "encoder.base=FOLDER" in message


@pytest.mark.hub
@pytest.mark.parametrize("precision", ["auto", "float32"])
def test_it_aligns_languages_that_it_has_not_seen(precision):
    rows = [BUILD["row"](line).split("\t") for line in UNSEEN]
    records = [parse_record(row[2], "", 0) for row in rows]
    gold = [GoldLinks(one.links - one.unsure, one.links) for one in records]
    aligner = Aligner.pretrained(precision=precision)
    results = aligner.align([row[:2] for row in rows])
    assert score_links(gold, [one.links for one in results]).aer < 5
    assert (0, 0) in results[1].possible
    assert (1, 0) not in results[1].possible
    [turned] = aligner.align([rows[0][1::-1]])
    assert turned.links == sorted(link[::-1] for link in results[0].links)


@pytest.mark.hub
def test_it_joins_a_corpus_and_learns_more(cli):
    rows = [BUILD["row"](line) for line in UNSEEN]
    text = ["-i", write_bitext("text", [row.split("\t")[:2] for row in rows])]
    joined = cli("align", *text, "--encoder", "multilingual").out.splitlines()[1]
    assert {"1-0", "2-1", "5-4"} <= set(joined.split())
    Path("gold.tsv").write_text("\n".join(rows), "utf-8")
    assert cli("finetune", "gold.tsv", "--save", "my.ckpt", "gold.validation=0").status == 0
    assert os.path.getsize("my.ckpt") < 8e6
    assert "5-4" in cli("align", *text, "--pretrained", "my.ckpt").out.splitlines()[1]


@pytest.mark.hub
def test_the_readme_shows_what_it_prints(cli):
    pattern = r"^(echo .*?)\nsynalign (.*?)\n```\s*```output\n(.*?)```"
    echo, command, output = re.search(
        pattern, (ROOT / "README.md").read_text("utf-8"), re.M | re.S
    ).groups()
    subprocess.run(echo, shell=True, check=True)
    assert cli(*command.split()).out == output
