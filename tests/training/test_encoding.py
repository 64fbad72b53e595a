"""Aligning with an encoder: with a corpus, without one, and from a checkpoint."""

import json
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from synalign import Aligner, SynalignError
from synalign.analysis.metrics import score_links
from synalign.distributed.devices import Machine
from synalign.distributed.launch import run_on_ranks
from synalign.modules.encoder import Encoder
from synalign.text.links.sets import read_gold
from synalign.training.encoder.calibration import Separation
from tests.corpora import MODELS, SAMPLE, SAMPLE_TEXT, sample_pairs, sample_trees
from tests.encoders import build

GOLD = read_gold(SAMPLE / "dev.gold").pairs


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    return build(tmp_path_factory.mktemp("good"), knows_french=True)


@pytest.fixture(scope="module")
def random(tmp_path_factory):
    return build(tmp_path_factory.mktemp("random"), "sentencepiece")


def aer(aligner, count=100, **trees):
    results = aligner.align(sample_pairs(count), **trees)
    return score_links(GOLD[:count], [result.links for result in results]).aer


@pytest.fixture
def encoded(monkeypatch):
    """Counts how often each sentence goes through an encoder."""
    seen, real = Counter(), Encoder.by_layer

    def counting(self, sentences, all_layers=True):
        seen.update(set(map(tuple, sentences)))
        return real(self, sentences, all_layers)

    monkeypatch.setattr(Encoder, "by_layer", counting)
    return seen


@pytest.mark.parametrize("model", MODELS)
def test_every_model_gains_from_a_good_encoder(good, model):
    pairs, trees = sample_pairs(25), sample_trees(25)
    plain, joined = (Aligner.train(pairs, model, encoder=one, **trees) for one in (None, good))
    assert aer(joined, 25, **trees) < 0.75 * aer(plain, 25, **trees)


def test_a_useless_encoder_gets_little_weight_and_does_no_harm(hmm, good, random, caplog):
    assert Aligner.train(sample_pairs(), encoder=good)._pipeline.evidence.trust == 1
    assert "tells nothing" not in caplog.text
    useless = Aligner.train(sample_pairs(), encoder=random)
    assert "tells nothing" in caplog.text
    assert aer(useless) == pytest.approx(aer(hmm), abs=0.1)


def test_the_weight_is_the_slope_of_the_log_odds_of_two_normals():
    links = torch.eye(300)
    separation = Separation.of([0.1 + 0.5 * links + 0.2 * torch.randn(300, 300)], [links])
    assert separation == pytest.approx((0.6, 0.1, 0.2), abs=0.03)
    assert separation.weights(1.0, 10**6).encoder == pytest.approx(0.35 * 0.5 / 0.2**2, rel=0.1)


def test_a_run_encodes_each_sentence_once_and_a_cache_lets_it_go_on(
    cli, good, encoded, monkeypatch
):
    flags = ["align", *SAMPLE_TEXT, "--encoder", good, "cache_dir=cache"]
    first = cli(*flags)
    assert set(encoded.values()) == {1}
    encoded.clear()
    assert cli(*flags).out == first.out
    assert not encoded
    [chunk] = Path("cache").glob("encoder-*/*-0")
    chunk.unlink()
    assert cli(*flags).out == first.out
    assert encoded
    chunk.write_text("spoilt")
    assert "damaged: delete it" in cli(*flags).err


def test_a_checkpoint_finds_its_encoder_or_says_how(cli, good, random):
    shutil.copytree(good, "encoder")
    trained = cli("align", *SAMPLE_TEXT, "--encoder", "encoder", "--save", "model")
    apply = ["align", *SAMPLE_TEXT, "--checkpoint", "model"]
    assert cli(*apply).out == trained.out
    Path("encoder").rename("moved")
    assert "no such folder; point to the model's encoder with --encoder" in cli(*apply).err
    assert cli(*apply, "--encoder", "moved").out == trained.out
    other = build("other", knows_french=True, seed=1)
    for wrong in (random, other):
        with pytest.raises(SynalignError, match="other weights or pieces"):
            Aligner.load("model", encoder=wrong)
    cli("align", *SAMPLE_TEXT, "--save", "model")
    assert "trained without an encoder" in cli(*apply, "--encoder", "moved").err


def test_a_run_with_an_encoder_resumes(cli, good):
    flags = ["train", f"encoder.name='{good}'"]
    cli(*flags, "hydra.run.dir=whole")
    cli(*flags, "hydra.run.dir=again", "resume=whole/checkpoints/iteration-01.ckpt")
    assert Path("again/links.txt").read_text() == Path("whole/links.txt").read_text()


def train_in_chunks(encoder):
    from synalign.config import compose_for_caller
    from synalign.training.fit import fit
    from synalign.training.settings import TrainSettings
    from tests.corpora import sample_corpus

    config = compose_for_caller("hmm", ["trainer.accelerator=cpu", f"encoder.name='{encoder}'"])
    corpus = sample_corpus()
    corpus = corpus.of(corpus.pair(n % 500) for n in range(1100))
    (pipeline, _), data = fit(corpus, TrainSettings.parse(config, ""), None, [])
    return pipeline.evidence.weights, torch.from_numpy(data.similarities.cells(data.usable))


def test_ranks_share_the_encoding(good):
    together, alone = run_on_ranks(Machine("cpu", 2), train_in_chunks, good), train_in_chunks(good)
    assert_close(together, alone, atol=1e-2, rtol=1e-2)


def test_pieces_get_the_evidence_of_their_words(good):
    pieces = ["subwords.source=60", "subwords.target=60", "subwords.align=pieces"]
    aligner = Aligner.train(sample_pairs(100), overrides=pieces, encoder=good)
    scores = aligner.batch([("blue house", "maison bleue")]).link_scores[0]
    assert scores.numel() > 4 == len(scores.unique())
    assert min(scores[0, -1], scores[-1, 0]) > max(scores[0, 0], scores[-1, -1])


def test_the_layer_is_chosen_with_or_without_gold(cli, good):
    # The second layer wipes out what the first knows, and the third cannot bring it back.
    from tests.encoders import transformers

    shutil.copytree(good, "spoilt")
    network = transformers.AutoModel.from_pretrained("spoilt")
    network.encoder.layer[1].output.LayerNorm.weight.data[2:] = 0
    network.save_pretrained("spoilt")
    gold = ["--tune-on", SAMPLE / "dev.gold"]
    for flags in (["--encoder"], [*gold, "--encoder"], [*gold, "--pretrained"]):
        result = cli(
            "align", *SAMPLE_TEXT, *flags, "spoilt", "encoder.layer=auto", "--save", "model"
        )
        assert result.status == 0
        assert torch.load("model")["encoder"]["layer"] == 1
    assert (
        "needs a corpus"
        in cli("align", *SAMPLE_TEXT, "--pretrained", good, "encoder.layer=auto").err
    )


def test_self_training_teaches_the_encoder_the_models_links(random):
    options = ["encoder.self_training=3", "gold.encoder_lr=0.01"]
    before, after = (
        Aligner.train(sample_pairs(150), encoder=random, overrides=one)._pipeline.evidence
        for one in ([], options)
    )
    assert after.encoder.tuned
    assert after.trust > before.trust


def test_without_a_corpus_nothing_is_trained_and_lines_are_answered_at_once(cli, good):
    result = cli("align", *SAMPLE_TEXT, "--pretrained", good, "--also", "jsonl", "all")
    assert "log-likelihood" not in result.err
    assert aer(Aligner.pretrained(good)) < 30
    command = [
        sys.executable,
        "-m",
        "synalign",
        "align",
        "-i",
        "-",
        "--pretrained",
        good,
        "--line-buffered",
    ]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8"
    ) as process:
        for pair, expected in zip(sample_pairs(3), result.out.splitlines(), strict=False):
            print(*pair, sep=" ||| ", file=process.stdin, flush=True)
            assert process.stdout.readline() == expected + "\n"
    assert "needs a corpus" in cli("align", "--pretrained", good, "--model", "ibm1").err


def test_the_outputs_of_awesome_align(cli, good):
    more = ["--also", "awesome-words", "words", "--also", "probabilities", "probabilities"]
    out = cli("align", *SAMPLE_TEXT, "--pretrained", good, "--format", "jsonl", *more).out
    lines = (Path(name).read_text("utf-8").splitlines() for name in ("words", "probabilities"))
    for record, words, probabilities in zip(map(json.loads, out.splitlines()), *lines, strict=True):
        source, target, links = (record[key] for key in ("source", "target", "links"))
        assert words.split() == [f"{source[i]}<sep>{target[j]}" for i, j in links]
        posteriors = {(i, j): value for i, j, value in record["posteriors"]}
        assert list(map(float, probabilities.split())) == pytest.approx(
            [posteriors[i, j] for i, j in links], abs=1e-4
        )


def test_transformers_is_imported_only_for_an_encoder():
    script = (
        "import sys, synalign.jobs.apply, synalign.aligner; print('transformers' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


def test_a_corpus_whose_neighbours_repeat_trusts_the_encoder_as_much(tmp_path):
    encoder, pairs = build(tmp_path, knows_french=True), sample_pairs(150)
    plain, repeated = (
        Aligner.train(text, encoder=encoder)._pipeline.evidence.trust.item()
        for text in (pairs * 4, [pair for pair in pairs for _ in range(4)])
    )
    assert repeated == pytest.approx(plain, abs=0.1)
    assert repeated > 0.5
