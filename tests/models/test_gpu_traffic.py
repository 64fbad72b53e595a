"""Whole jobs on a stand-in for a GPU: their links, their padding and how often the host waits."""

import numpy as np
import pytest
import torch

from benchmarks.simulated_gpu import GPU, simulated_gpu
from synalign import Aligner
from synalign.data.batching import CELLS_TO_FILL_A_GPU
from synalign.data.transfers import download, overlapped
from synalign.kernels.backend import use_backend
from synalign.modules.component import add_at
from tests.corpora import MODELS, ROOT, sample_pairs, sample_trees, untrained

pytest.importorskip("triton")
ENCODER = ROOT / "models" / "sample-v2-encoder"


def links(results):
    return [one.links for one in results]


@pytest.mark.parametrize("name", MODELS)
def test_training_and_aligning_give_the_cpus_links(name):
    pairs, trees = sample_pairs(60), sample_trees(60)
    expected = Aligner.train(pairs, name, overrides=["trainer.accelerator=cpu"], **trees)
    with simulated_gpu() as traffic:
        aligner = Aligner.train(pairs, name, **trees)
        traffic.blocking = 0
        found = aligner.align(pairs, **trees)
    assert aligner.model.lexicon.keys.device == GPU
    assert links(found) == links(expected.align(pairs, **trees))
    assert (traffic.blocking > 0) == (name == "dependency_phrase")


@pytest.mark.parametrize("tuned", [False, True])
def test_an_encoders_launches_do_not_grow_with_the_pairs(tuned):
    pytest.importorskip("transformers")
    source = {"encoder": ENCODER.with_name("sample-v3-tuned.ckpt"), "base": ENCODER}
    aligner = Aligner.pretrained(**(source if tuned else {"encoder": ENCODER}), precision="float32")
    pairs = [pair for pair in sample_pairs() if all(len(side.split()) < 9 for side in pair)]
    expected, launches = aligner.to("cpu").align(pairs), []
    with simulated_gpu() as traffic:
        aligner.to("cuda")
        for count in (len(pairs) // 3, len(pairs)):
            traffic.launches = traffic.blocking = 0
            found = aligner.align(pairs[:count])
            launches.append(traffic.launches)
    assert launches[0] == launches[1]
    assert traffic.blocking == 0
    for one, right in zip(found, expected, strict=True):
        torch.testing.assert_close(one.posteriors, right.posteriors, atol=1e-3, rtol=0)


def test_a_gpus_batches_are_large_and_have_little_padding():
    random = np.random.default_rng(0)
    sources = random.lognormal(2.8, 0.7, 20_000).clip(1, 200)
    lengths = np.stack([sources, sources * random.uniform(0.8, 1.3, len(sources))], 1).astype(int)
    pipeline, data = untrained([(["a"] * s, ["b"] * max(t, 1)) for s, t in lengths])
    with simulated_gpu(24):
        plan = pipeline.to(GPU).plan(data, data.usable)
    assert sorted(np.concatenate(plan)) == list(data.usable)
    padded = [len(one) * data.corpus.lengths[one].max(0).prod() for one in plan]
    assert sum(padded) < 2 * data.corpus.lengths.prod(1).sum()
    assert np.median(padded) > CELLS_TO_FILL_A_GPU / 2


def test_a_result_keeps_no_padded_batch_alive(hmm):
    for result in hmm.align(sample_pairs(20)):
        assert result.posteriors.untyped_storage().nbytes() == result.posteriors.nbytes


def test_the_host_finishes_a_batch_while_the_device_has_the_next():
    events = []

    def start(number):
        events.append(f"start {number}")
        arrays = download(torch.full((2,), number).to(GPU))
        return lambda: events.append(f"finish {arrays()[0][0]}")

    with simulated_gpu() as traffic:
        list(overlapped(map(start, (1, 2, 3))))
    assert events == ["start 1", "start 2", "finish 1", "start 3", "finish 2", "finish 3"]
    assert traffic.waits == 3


def test_without_triton_padding_is_not_added_to_one_row(monkeypatch):
    real, seen = torch.Tensor.index_add_, []
    values = torch.zeros(100).index_fill(0, torch.tensor([3]), 2.0)
    monkeypatch.setattr(
        torch.Tensor, "index_add_", lambda *one: seen.append(one[2].cpu()) or real(*one)
    )
    with simulated_gpu(), use_backend("torch"):
        counts = torch.zeros(50, device=GPU)
        add_at(counts, torch.zeros(100, dtype=torch.int64, device=GPU), values.to(GPU))()
        assert counts.tolist() == [2] + [0] * 49
    assert seen[0].bincount().max() <= 3
