import math

import hydra
import pytest
import torch
from torch.testing import assert_close

from synalign import Aligner, SynalignError
from tests.corpora import ROOT, SAMPLE_TREES, sample_pairs

BLUE_HOUSE = ("he sees the blue house .", "il voit la maison bleue .")
LINKS = [(0, 0), (1, 1), (2, 2), (3, 4), (4, 3), (5, 5)]


def test_results(hmm):
    result, empty, tokens, wrong = hmm.align(
        [
            BLUE_HOUSE,
            ("a b", ""),
            [side.split() for side in BLUE_HOUSE],
            (BLUE_HOUSE[0], "mon chien nous attend"),
        ]
    )
    assert result.links == tokens.links == LINKS
    assert result.posteriors.shape == (6, 6)
    assert result.posteriors[3, 4] > 0.9
    assert (empty.links, empty.posteriors.shape) == ([], (2, 0))
    assert result.score > wrong.score > empty.score > -math.inf
    assert hmm.align([]) == []


def test_unseen_words_get_sensible_links(hmm, backend):
    by_place, by_stem, by_spelling = hmm.align(
        [
            ("he sees the zebra .", "il voit le zèbre ."),
            ("he sees the yellowish houses .", "il voit la maisonnette jaunâtre ."),
            ("he sees the Smith Jones .", "il voit le Jones Smith ."),
        ]
    )
    assert (3, 3) in by_place.links
    assert (4, 3) in by_stem.links
    assert by_spelling.links == LINKS


def test_a_pair_at_the_length_limit_aligns(hmm):
    [result] = hmm.align([[(side.split() * 171)[:1024] for side in BLUE_HOUSE]])
    assert math.isfinite(result.score)
    assert result.posteriors.isfinite().all()
    assert result.links[:6] == LINKS


@pytest.mark.parametrize("direction", ["forward", "reverse"])
def test_k_best_samples_and_entropy(hmm, direction):
    (best, log_prob), (second, lower) = hmm.k_best(BLUE_HOUSE, 2, direction)
    assert best == LINKS != second
    assert 0 > log_prob > lower
    assert hmm.sample(BLUE_HOUSE, 20, direction).count(LINKS) > 10
    assert (
        -log_prob < hmm.entropy(BLUE_HOUSE, direction) < hmm.entropy(("u v w", "x y z"), direction)
    )


def test_a_checkpoint_keeps_preprocessing_and_decoding(tmp_path):
    aligner = Aligner.train(sample_pairs(50), overrides=["text.lowercase=false"])
    aligner.set_decoding(combine="hard_union", threshold=0.1)
    aligner.save(tmp_path / "model")
    pairs = [*sample_pairs(60), [side.upper() for side in BLUE_HOUSE]]
    for before, after in zip(
        aligner.align(pairs), Aligner.load(tmp_path / "model").align(pairs), strict=True
    ):
        assert before.links == after.links
        assert_close(before.posteriors, after.posteriors, atol=0, rtol=0)


@pytest.mark.parametrize(
    "file",
    sorted(set(ROOT.glob("models/sample-v[12]-*.ckpt")) - {ROOT / "models/sample-v2-gold.ckpt"}),
    ids=lambda file: file.name,
)
def test_released_checkpoints_keep_aligning(file):
    assert torch.load(file, weights_only=True)["format"] == "synalign"
    pairs = sample_pairs()
    found = [str(result) for result in Aligner.load(file).align(pairs, **SAMPLE_TREES)]
    expected = file.with_suffix(".links").read_text().splitlines()
    assert found[: len(expected)] == expected


def test_bad_checkpoints(hmm, tmp_path):
    file = tmp_path / "model"
    hmm.save(file)
    content, saved = file.read_bytes(), torch.load(file)
    middle = content.index(saved["tensors"]["lexicon.log_probs"].numpy().tobytes())
    for damaged in (content[:middle], content[:middle] + b"????" + content[middle + 4 :], b""):
        file.write_bytes(damaged)
        with pytest.raises(SynalignError, match="truncated or damaged"):
            Aligner.load(file)
    for change, message in (
        ({"format_version": 99}, "needs a newer"),
        ({"tensors": {}}, "damaged"),
    ):
        torch.save(saved | change, file)
        with pytest.raises(SynalignError, match=message):
            Aligner.load(file)


def test_training_inside_a_hydra_app_leaves_it_working(tmp_path):
    (tmp_path / "mine.yaml").write_text("answer: 42")
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        Aligner.train([BLUE_HOUSE])
        assert hydra.compose("mine").answer == 42
