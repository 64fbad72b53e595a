import math
from collections import Counter

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from synalign import Aligner
from synalign.data.spelling import likeness
from synalign.data.vocabulary import Vocabulary
from synalign.modules.backoff import Backoff
from tests.corpora import iterate, sample_pairs, untrained

WORDS = (
    ["walking", "walked", "walks", "wall", "1999", "1998"],
    ["marché", "marchez", "mars", "mur", "x"],
)


def test_backoff_equals_its_formula_and_sums_to_one(backend):
    vocabularies = [Vocabulary.of(side, range(1, len(side) + 1)) for side in WORDS]
    sizes = [len(vocabulary) for vocabulary in vocabularies]
    counts = torch.rand(*sizes, 2, dtype=torch.float64) * 5
    frequencies = [torch.rand(size, dtype=torch.float64).softmax(0) for size in sizes]
    keys = (torch.arange(sizes[0])[:, None] << 32 | torch.arange(sizes[1])).flatten()
    totals = torch.cat([counts[..., 0].sum(1), counts[..., 1].sum(0)])
    backoff = Backoff(vocabularies, [3, 4], strength=7.0, smoothing=2.0)
    probs = backoff.estimate(keys, counts.flatten(0, 1), totals, torch.cat(frequencies))[0]

    def kin(side, word, length):
        forms = [
            w if w.isdigit() else w.replace("é", "e")[:length] for w in vocabularies[side].words
        ]
        return [n for n, form in enumerate(forms) if form == forms[word]] if length else [word]

    for side, table in enumerate((counts[..., 0], counts[..., 1].T)):
        expected, frequency = torch.empty_like(table), frequencies[1 - side]
        for s, t in np.ndindex(*table.shape):
            p = frequency[t]
            for length, strength in ((3, 2.0), (4, 7.0), (None, 7.0)):
                rows, columns = table[kin(side, s, length)], kin(1 - side, t, length)
                pooled = rows[:, columns].sum() * frequency[t] / frequency[columns].sum()
                p = (pooled + strength * p) / (rows.sum() + strength)
            expected[s, t] = p
        found = probs[:, side].view(sizes)
        assert_close(found.T if side else found, expected)
        assert_close(found.sum(1 - side), torch.ones(sizes[side], dtype=torch.float64))


@given(st.lists(st.text("abcde", min_size=1, max_size=7), min_size=2, max_size=2))
def test_likeness_is_scaled_dice_over_bigrams(words):
    first, second = (Counter(zip(f"^{word}", f"{word}$", strict=True)) for word in words)
    shared = min(sum(second[bigram] for bigram in first), first.total())
    dice = 2 * shared / (first.total() + second.total())
    counts = min(map(len, words)) >= 3 or dice == 1
    expected = (max(dice - 0.2, 0) / 0.8) ** 2 * counts
    assert likeness(np.array([0]), words[:1], words[1:])[0] == pytest.approx(expected, abs=1e-6)


def links_of(pair, *overrides):
    return Aligner.train([pair, *sample_pairs()], overrides=overrides).align([pair])[0].links


def test_spelling_links_names_across_alphabets():
    pair = ("he sees Boris Natasha .", "il voit Наташа Борис .")
    assert {(2, 3), (3, 2)} <= set(links_of(pair))
    assert (2, 3) not in links_of(pair, "model.lexicon.spelling=0")


def test_stems_link_a_form_that_was_seen_once():
    pair = ("he sees flowering gardening .", "il voit jardinage fleurissant .")
    plain = "model.lexicon.spelling=0"
    assert {(2, 3), (3, 2)} <= set(links_of(pair, plain))
    assert (2, 3) not in links_of(pair, plain, "model.lexicon.stems=[]")


@pytest.mark.parametrize("keep", [1, 2500])
def test_pruning_drops_unlikely_entries_down_to_a_floor(keep):
    pipeline, data = untrained(sample_pairs(), "ibm1", f"model.lexicon.keep={keep}")
    lexicon, before = pipeline.cascade.lexicon, len(pipeline.cascade.lexicon.keys)
    iterate(pipeline.cascade.model, data, 4)
    assert before > len(lexicon.keys) >= keep
    assert (lexicon.log_probs.amax(1).min() >= math.log(1e-4)) == (keep == 1)


@pytest.mark.parametrize(
    ("scale", "steps", "expected"),
    [(1, 99, [3, 4]), (100, 99, [2, 3]), (10**5, 99, [1, 1]), (10**5, "null", [1, 2])],
)
def test_auto_iterations_fall_as_the_corpus_grows(scale, steps, expected):
    pipeline, _ = untrained(sample_pairs(), None, f"model.lexicon.step_tokens={steps}")
    for vocabulary in pipeline.indexer.words:
        vocabulary.counts *= scale
    cascade = type(pipeline.cascade)(pipeline.cascade.settings, pipeline.indexer)
    assert [cascade[name].iterations for name in cascade.stages] == expected
