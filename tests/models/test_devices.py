"""What a GPU needs, as far as it can be shown without one, and the rest where there is one."""

from dataclasses import replace
from itertools import count
from unittest.mock import patch

import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.testing import assert_close

from benchmarks.launches import triton_stand_in
from benchmarks.simulated_gpu import simulated_gpu
from synalign import Aligner, SynalignError
from synalign.distributed.devices import BYTES_PER_CELL, Machine, default_batch_cells
from synalign.kernels.backend import use_backend
from synalign.models.hmm import HMM
from synalign.modules.relation_evidence import relation_evidence
from tests.corpora import (
    BRACKETING,
    MODELS,
    SAMPLE_TREES,
    e_step,
    iterate,
    sample_corpus,
    sample_pairs,
    sample_trees,
    untrained,
)

EXACT = ["saers_wu_sbitg", "zhang_gildea_itg", "zhang_gildea_tree_to_string"]


def tiny(choice):
    corpus = sample_corpus(60)
    short = [corpus.pair(index) for index in range(60) if corpus.lengths[index].max() < 7]
    return untrained(type(corpus).of(short[:2]), None, choice)


def fake_mode():
    """Within this, reading a value on the host raises, and so does mixing devices."""
    return FakeTensorMode(allow_non_fake_inputs=True)


@pytest.mark.parametrize(
    "choice", [*(f"model={name}" for name in MODELS[:-1]), *(f"experiment={n}" for n in EXACT)]
)
def test_a_batch_stays_on_the_device(choice):
    pipeline, data = tiny(choice)
    model, batch = pipeline.cascade.to("meta").model, data.batch(data.usable).to("meta")
    with fake_mode(), torch.no_grad():
        for component in model.components():
            component.reset_counts()
        log_likelihood, updates = model.expect(batch)
        results = [log_likelihood, *(update() for update in updates)]
        for weights in (model.posteriors(batch), model.viterbi(batch)):
            decoder = replace_decoder(pipeline.decoder, weights.forward.dtype)
            results.append(decoder(weights.forward, weights.reverse))
        for component in model.components():
            # The lexicon's M-step sizes tables by their values, which fake tensors lack.
            if component is not model.lexicon:
                component.maximize()
        results += pipeline.cascade.tensors().values()
    assert {result.device.type for result in results} == {"meta"}


def replace_decoder(decoder, dtype):
    method = "viterbi" if dtype == torch.bool else "posterior"
    return decoder.parse(decoder.plain() | {"method": method, "competitive": True}, "")


def test_phrase_candidates_are_scored_on_the_device():
    pipeline, data = tiny("model=dependency_phrase")
    model, batch = pipeline.cascade.model, data.batch(data.usable)
    iterate(model, data, 2)
    phrases = [
        type(one)(*(value.to("meta") for value in one)) for one in model._search(batch).phrases
    ]
    pipeline.cascade.to("meta")
    batch = batch.to("meta")
    with fake_mode():
        guided = batch.with_link_scores(model.guide.posteriors(batch).log_odds())
        search = model.candidates(guided, phrases, True)
        heads, masks = zip(*((one.tree_batch.heads, one.mask) for one in batch.sides), strict=True)
        evidence = relation_evidence(batch.mask.double(), heads, masks, search.relations)
        assert model.guide.posteriors(batch, evidence).forward.device.type == "meta"
    assert search.scores.device.type == search.null.device.type == "meta"


def test_the_lexicons_m_step_mixes_no_devices():
    lexicon = tiny("lexicon=published")[0].cascade.to("meta").lexicon
    with fake_mode():
        lexicon.reset_counts()
        lexicon.maximize()
    assert {buffer.device.type for buffer in lexicon.state_dict().values()} == {"meta"}


def test_fake_tensors_do_catch_host_reads_and_mixed_devices():
    pipeline, data = tiny("model=hmm")
    model, batch = pipeline.cascade.to("meta").model, data.batch(data.usable)
    moved = batch.to("meta")
    with fake_mode():
        with pytest.raises(RuntimeError):
            model(moved).sum().item()
        with pytest.raises(RuntimeError, match="device"):
            model(replace(moved, target=batch.target))


def test_a_batch_that_runs_out_of_memory_is_split_and_counted_once(hmm, monkeypatch):
    real, limit, failures = HMM._null_probability, 40, []

    def cramped(self, given):
        result = real(self, given)
        if len(given.lengths) > limit:
            failures.append(len(given.lengths))
            raise torch.OutOfMemoryError
        return result

    expected = [result.links for result in hmm.align(sample_pairs())]
    monkeypatch.setattr(HMM, "_null_probability", cramped)
    split = Aligner.train(sample_pairs())
    assert_close(split.model.lexicon.totals, hmm.model.lexicon.totals, atol=1e-2, rtol=1e-3)
    failures.clear()
    assert [result.links for result in split.align(sample_pairs())] == expected
    assert not failures, "the smaller batch is remembered"
    limit = 0
    with pytest.raises(SynalignError, match="line 1: this pair alone does not fit"):
        split.align(sample_pairs(1))


def tables(aligner):
    return {name: table.exp() for name, table in aligner.model.named_parameters()}


def test_running_out_of_memory_between_two_updates_counts_each_once(hmm, monkeypatch):
    real = HMM.expect

    def fail():
        raise torch.OutOfMemoryError

    def cramped(self, batch):
        log_likelihood, updates = real(self, batch)
        for place, most in ((2, 300), (5, 150)):
            updates[place] = fail if len(batch.indices) > most else updates[place]
        return log_likelihood, updates

    monkeypatch.setattr(HMM, "expect", cramped)
    assert_close(tables(Aligner.train(sample_pairs())), tables(hmm), atol=1e-3, rtol=1e-3)


def test_an_m_step_that_runs_out_of_memory_starts_again(hmm, monkeypatch):
    real, calls = HMM.maximize, count()

    def cramped(self, data):
        real(self, data)
        if next(calls) % 2 == 0:
            raise torch.OutOfMemoryError

    monkeypatch.setattr(HMM, "maximize", cramped)
    with simulated_gpu():
        found = tables(Aligner.train(sample_pairs()).to("cpu"))
    assert_close(found, tables(hmm), atol=1e-3, rtol=1e-3)
    assert next(calls) > 2


@pytest.fixture(scope="module", params=MODELS)
def default(request):
    aligner = Aligner.train(sample_pairs(100), request.param, **sample_trees(100))
    return aligner.model, aligner.batch(sample_pairs(100), **sample_trees(100))


def test_the_triton_path_takes_few_launches_and_the_memory_that_is_budgeted(default):
    pytest.importorskip("triton")
    model, batch = default
    for component in model.components():
        component.reset_counts()
    with torch.no_grad(), triton_stand_in() as usage:
        for update in model.expect(batch).updates:
            update()
        widths = np.array([[side.width for side in batch.sides], [40, 40]])
        estimate, long = model.peak_bytes(widths)
    assert usage.launches <= 500
    assert (
        1
        <= estimate * len(batch.indices) / usage.peak
        < (4 if model.needs != "dependencies" else 25)
    )
    assert 500 * long < 16 * 2**30


def test_a_gpu_takes_the_exact_itgs_that_the_cpu_takes():
    model, lengths = (
        tiny("experiment=saers_wu_sbitg")[0].cascade.model,
        np.array([[90, 90], [150, 150]]),
    )
    for backend in ("auto", "triton"):
        with use_backend(backend):
            assert model.too_large(lengths).tolist() == [False, True]


def test_a_gpus_batches_follow_the_bytes_of_their_model(monkeypatch):
    monkeypatch.setattr("synalign.pipeline.default_batch_cells", lambda _: 2**20 // BYTES_PER_CELL)
    pipeline, data = untrained(sample_corpus(), "sbitg", *BRACKETING)
    pipeline.cascade.to("meta")
    with use_backend("triton"):
        sizes = [
            len(batch) * pipeline.cascade.model.peak_bytes(data.corpus.lengths[batch]).max()
            for batch in pipeline.plan(data, data.usable)
        ]
    assert 2**19 < min(sizes[:-1]) <= max(sizes) <= 2**20


@pytest.mark.parametrize("name", ["syntactic_hmm", "sbitg", "blocks", "tree_to_string"])
def test_triton_gives_the_cpus_results_with_widened_beams_too(verdicts, name):
    narrow = [f"model.stages.{name}.{one}" for one in ("beam=1", "max_cost=0.3")]
    narrow = {"sbitg": BRACKETING + narrow, "tree_to_string": narrow}.get(name, [])
    name = name.replace("blocks", "sbitg")
    pairs, trees = sample_pairs(100), sample_trees(100)
    with use_backend("auto"):
        aligner = Aligner.train(pairs, name, overrides=narrow, **trees)
        model, batch = aligner.model, aligner.batch(pairs, **trees)
        chosen = batch.target.lengths > 5
        if narrow:
            with patch.object(model, "widenings", ()):
                failed = model.posteriors(batch).fell_back
            chosen = failed & ~model.posteriors(batch).fell_back
        lengths = batch.target.lengths
        rows = [int(lengths.where(chosen, 99).argmin()), int(lengths.argmin())]
        assert chosen.any()
        few = {side: [one[row] for row in rows] for side, one in trees.items()}
        batch = aligner.batch([pairs[row] for row in rows], **few)
        expected = model.posteriors(batch), e_step(model, [batch]), counts(model)
    found = model.posteriors(batch), e_step(model, [batch]), counts(model)
    assert_close(found, expected, atol=1e-4, rtol=1e-4)
    assert all(verdicts.values())


def counts(model):
    return [component.counts for component in model.components()]


def test_auto_takes_the_gpus_and_the_budget_follows_their_free_memory(monkeypatch):
    for name, value in {"is_available": True, "device_count": 4}.items():
        monkeypatch.setattr(torch.cuda, name, lambda value=value: value)
    for name in ("memory_reserved", "memory_allocated"):
        monkeypatch.setattr(torch.cuda, name, lambda _: 0)
    device, budgets = Machine().device(), []
    for free in (1 << 30, 1 << 32):
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _, free=free: (free, 1 << 36))
        budgets.append(default_batch_cells(device))
    assert (device.type, Machine(devices="auto").process_count()) == ("cuda", 4)
    assert budgets[1] == 4 * budgets[0]
    assert budgets[1] * BYTES_PER_CELL <= (1 << 32) - (1 << 29), "NCCL needs room too"
    with pytest.raises(SynalignError, match="torch finds 4 GPUs"):
        Machine(devices=5).process_count()


@pytest.mark.cuda
@pytest.mark.parametrize("model", MODELS)
def test_training_on_gpus_equals_the_cpu(model):
    cpu, gpu = (
        Aligner.train(sample_pairs(), model, overrides=[choice], **SAMPLE_TREES).align(
            sample_pairs(), **SAMPLE_TREES
        )
        for choice in ("trainer.accelerator=cpu", "trainer=ddp")
    )
    assert sum(a.links == b.links for a, b in zip(cpu, gpu, strict=True)) > 0.98 * len(cpu)
