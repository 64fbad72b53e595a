import subprocess
import sys
from collections import Counter
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.simulated_gpu import GPU, simulated_gpu
from synalign.data import cooccurrence
from synalign.data.batching import plan_batches
from synalign.data.indexer import TextSettings
from tests.corpora import ROOT, SAMPLE, sample_pairs, untrained


@given(st.lists(st.integers(1, 500), max_size=60), st.integers(1, 1000))
def test_batches_hold_each_pair_once_and_keep_the_budget(cells, budget):
    cells = np.array(cells, int)
    batches = plan_batches(cells, budget)
    assert sorted(index for batch in batches for index in batch) == list(range(len(cells)))
    assert all(len(batch) == 1 or len(batch) * cells[batch].max() <= budget for batch in batches)


def test_case_and_unicode_form_fold():
    assert TextSettings().fold("E\u0301TE\u0301") == TextSettings().fold("été") == "été"
    assert TextSettings(lowercase=False).fold("Été") == "Été"


@pytest.mark.parametrize("min_share", [0, 0.02])
@pytest.mark.parametrize("on_gpu", [False, True])
def test_cooccurrences_equal_plain_counting(monkeypatch, min_share, on_gpu):
    monkeypatch.setattr(cooccurrence, "_CELLS_IN_A_SORT", 900)
    monkeypatch.setattr(cooccurrence, "_BLOCK_ENTRIES", 300)
    pairs = sample_pairs(40)
    pipeline, data = untrained([("skipped", ""), *pairs])
    counts, totals = Counter(), Counter()
    for weight, (source, target) in enumerate(pairs, 1):
        for s, t in product(source.split(), target.split()):
            counts[s, t] += weight
            totals.update({(0, s): weight, (1, t): weight})
    expected = {
        (s, t): n
        for (s, t), n in counts.items()
        if n >= min_share * min(totals[0, s], totals[1, t])
    }
    with simulated_gpu() as traffic:
        device = GPU if on_gpu else None
        keys, values = cooccurrence.cooccurrences(data, np.arange(1.0, 41), min_share, device)
    assert bool(traffic.launches) == on_gpu
    source, target = (vocabulary.words for vocabulary in pipeline.indexer.words)
    assert list(keys) == sorted(keys)
    assert {
        (source[k >> 32], target[k & 0xFFFFFFFF]): v for k, v in zip(keys, values, strict=True)
    } == expected


def test_the_sample_is_what_its_grammar_gives(tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts/make_sample.py", tmp_path], check=True)
    made = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    assert made == {file.name: file.read_bytes() for file in SAMPLE.iterdir()}
