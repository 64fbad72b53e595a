"""Training on gold. The gold has a convention of its own: articles link to their noun's partner."""

from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from synalign import Aligner, SynalignError
from synalign.analysis.metrics import score_links
from synalign.text.links.sets import GoldLinks, format_links, read_gold
from tests.corpora import MODELS, ROOT, SAMPLE, SAMPLE_TEXT, sample_pairs, sample_trees
from tests.encoders import build


def with_convention(pair, gold):
    articles = {i for i, word in enumerate(pair[0].split()) if word in ("the", "a")}
    links = {(i, j) for i, j in gold.sure if i not in articles}
    return links | {(i - 1, j) for i, j in links if i - 1 in articles}


LINKS = list(map(with_convention, sample_pairs(), read_gold(SAMPLE / "dev.gold").pairs))


@pytest.fixture
def gold(tmp_path):
    """The first 30 pairs have none."""
    (file := tmp_path / "train.gold").write_text(
        "\n" * 30 + "\n".join(map(format_links, LINKS[30:]))
    )
    return file


@pytest.fixture(scope="module")
def encoder(tmp_path_factory):
    return build(tmp_path_factory.mktemp("encoder"), knows_french=True)


def unseen_aer(aligner):
    found = [result.links for result in aligner.align(sample_pairs(30))]
    return score_links([GoldLinks(links, links) for links in LINKS[:30]], found).aer


@pytest.mark.parametrize("has_encoder", [False, True])
def test_gold_teaches_its_conventions_and_a_checkpoint_keeps_them(
    gold, encoder, has_encoder, tmp_path
):
    name = encoder if has_encoder else None
    plain, taught = (
        Aligner.train(sample_pairs(), encoder=name, train_on=one) for one in (None, gold)
    )
    assert unseen_aer(taught) < 0.5 * unseen_aer(plain)
    assert_close(taught.model.state_dict(), plain.model.state_dict(), atol=0, rtol=0)
    assert taught.history[-1]["stage"] == "gold"
    taught.save(tmp_path / "model")
    pairs = sample_pairs(20)
    for pair, result in zip(pairs, taught.align(pairs), strict=True):
        [alone] = (
            Aligner.load(tmp_path / "model").align([pair])
            if pair in pairs[:2]
            else taught.align([pair])
        )
        assert_close(alone.posteriors, result.posteriors, atol=1e-3, rtol=0)


def test_the_encoder_learns_through_the_struct_alone(gold, encoder):
    options = ["gold.classifier=false", "gold.encoder_lr=0.003", "gold.epochs=15"]
    frozen, taught = (
        Aligner.train(sample_pairs(100), encoder=encoder, train_on=gold, overrides=options + more)
        for more in (["gold.encoder_layers=0"], [])
    )
    assert -taught.history[-1]["held_out"] < 0.7 * -frozen.history[-1]["held_out"]
    assert unseen_aer(taught) < unseen_aer(frozen)
    assert taught._pipeline.evidence.weights != frozen._pipeline.evidence.weights
    assert {name.split(".")[1] for name in taught._pipeline.evidence.encoder.tuned} == {"layer"}


@pytest.mark.parametrize("model", MODELS)
def test_every_model_takes_gold_with_an_encoder(gold, encoder, model):
    history = Aligner.train(
        sample_pairs(100), model, encoder=encoder, train_on=gold, **sample_trees(100),
        overrides=["gold.epochs=2", "gold.batch_pairs=16"],
    ).history  # fmt: skip
    assert history[-1]["log_likelihood"] > history[-2]["log_likelihood"]


def test_the_released_checkpoint_of_format_2_keeps_aligning():
    folder = ROOT / "models"
    aligner = Aligner.load(folder / "sample-v2-gold.ckpt", encoder=folder / "sample-v2-encoder")
    expected = (folder / "sample-v2-gold.links").read_text().splitlines()
    assert list(map(str, aligner.align(sample_pairs(20)))) == expected


def test_scoring_on_the_training_gold_warns(cli, gold):
    Path("unseen").write_text("".join(format_links(links) + "\n" for links in LINKS[:30]))
    train = ["align", *SAMPLE_TEXT, "--train-on", gold, "gold.epochs=1", "--save", "model"]
    warning = "trained on the gold of 70 of these 70 pairs"
    assert warning in cli(*train, "--tune-on", gold).err
    assert warning in cli("eval", "checkpoint=model", f"data.gold='{gold}'").err
    assert "trained on the gold" not in cli("eval", "checkpoint=model", "data.gold=unseen").err


def test_two_ranks_train_on_gold(cli, gold, encoder):
    flags = ["--train-on", gold, "--encoder", encoder, "gold.epochs=6", "--save", "model"]
    assert (
        cli("align", *SAMPLE_TEXT, *flags, "trainer.accelerator=cpu", "trainer.devices=2").status
        == 0
    )
    assert unseen_aer(Aligner.load("model")) < 0.7 * unseen_aer(Aligner.train(sample_pairs()))


def test_training_on_gold_leaves_the_callers_seed_and_threshold_alone(gold):
    state = torch.get_rng_state()
    options = ["gold.epochs=1", "decode.threshold=0.93"]
    decoder = Aligner.train(sample_pairs(100), train_on=gold, overrides=options)._pipeline.decoder
    assert (decoder.threshold, decoder.neighbours) == (0.93, 0)
    assert torch.get_rng_state().equal(state)


@pytest.mark.parametrize(
    ("text", "message"),
    [("0-0\n", "needs it for 2 pairs"), ("0-0\n0-99\n", "gold:2: link 0-99 is outside")],
)
def test_bad_gold(gold, text, message):
    gold.write_text(text)
    with pytest.raises(SynalignError, match=message):
        Aligner.train(sample_pairs(5), train_on=gold)


@pytest.mark.parametrize("decoder", ["viterbi", "forward", "reverse", "hard_union"])
def test_gold_acts_under_every_decoder(gold, decoder):
    plain, taught = (
        Aligner.train(sample_pairs(), train_on=one, overrides=[f"decode={decoder}"])
        for one in (None, gold)
    )
    assert unseen_aer(taught) < 0.8 * unseen_aer(plain)
    if decoder in ("forward", "reverse"):
        taught.set_decoding(threshold=0.5)
        for result in taught.align(sample_pairs(30)):
            generated = [link[decoder == "forward"] for link in result.links]
            assert len(generated) == len(set(generated))


def test_gold_keeps_a_key_that_was_set_to_its_default(gold):
    options = ["gold.epochs=1", "decode.threshold=0.52", "decode.neighbours=0.4"]
    decoder = Aligner.train(sample_pairs(100), train_on=gold, overrides=options)._pipeline.decoder
    assert (decoder.threshold, decoder.neighbours, decoder.fertility) == (0.52, 0.4, 0)
