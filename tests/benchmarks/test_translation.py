import math

import pytest
import torch

from benchmarks.bleu import compare, corpus_bleu, log_bleu, statistics
from benchmarks.bleu_tuning import tune
from benchmarks.kept import Kept
from benchmarks.thot_system import System, Translation, write_language_model, write_word_models
from benchmarks.translation import needed_entries
from synalign.analysis.phrase_table import PhraseTable
from synalign.text.bitext import Pair

pytest.importorskip("sacrebleu")

REFERENCES = ["the house is on the hill .", "we thank the member for that .", "it is not so at all"]
TEXTS = ["the house is on hill .", "we thank the member .", "it is so at all"]


def test_summed_statistics_give_sacrebleus_score():
    sums = torch.tensor(statistics(TEXTS, REFERENCES)).double().sum(0)
    assert 100 * log_bleu(sums).exp().item() == pytest.approx(corpus_bleu(TEXTS, REFERENCES))


def test_the_bootstrap_pairs_its_samples():
    worse, perfect = (statistics(texts * 9, REFERENCES * 9) for texts in (TEXTS, REFERENCES))
    assert compare(worse, worse) == "+0.00 (+0.00 to +0.00)"
    gain, low, _, high = (part.strip("()") for part in compare(perfect, worse).split())
    assert float(gain) == pytest.approx(100 - corpus_bleu(TEXTS, REFERENCES), abs=0.01)
    assert 0 < float(low) < float(gain) < float(high)


def test_tuning_turns_to_the_feature_that_marks_the_better_translations():
    lists = [
        [Translation(worse, [1.0, 0.0]), Translation(better, [0.0, 1.0])]
        for worse, better in zip(TEXTS, REFERENCES, strict=True)
    ]
    first, second = tune(lambda *_: lists, TEXTS, REFERENCES, [1.0, 0.1], rounds=1)
    assert second > first


def test_thot_reads_both_probabilities_of_our_table(tmp_path, monkeypatch):
    pytest.importorskip("thot")
    monkeypatch.setattr("benchmarks.thot_system.TABLE_SHARE", 0.999999)
    monkeypatch.setattr("benchmarks.thot_system.OPTIONS_PER_PHRASE", 1)
    words = [("la", "the")] * 3 + [("la", "it")] + [("le", "the")] * 5
    pairs = [Pair([source], [target]) for source, target in words]
    write_language_model([pair.target for pair in pairs], tmp_path)
    write_word_models([pair.sides for pair in pairs], tmp_path)
    size, entries = needed_entries(PhraseTable().lines((one, {(0, 0)}) for one in pairs), [["la"]])
    assert (size, len(entries)) == (3, 2)
    [[best, *_]] = System(tmp_path, entries).translate([["la"]], [1.0] * 7, 2)
    assert best.text == "the"
    assert best.features[-2:] == pytest.approx([math.log(3 / 4), math.log(3 / 8)], abs=1e-3)


def test_kept_work_is_done_again_only_for_other_input(tmp_path):
    kept, file = Kept(tmp_path / "kept"), tmp_path / "text"
    calls = iter(range(9))
    results = []
    for text in "aaba":
        file.write_text(text)
        results.append(kept.once(["run"], [file], lambda _: next(calls))[1])
    assert results == [0, 0, 1, 0]
