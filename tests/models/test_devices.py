"""What a GPU needs, as far as it can be shown without one, and the rest where there is one."""

from dataclasses import replace

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.testing import assert_close

from synalign import Aligner, SynalignError
from synalign.distributed.devices import Machine, default_batch_cells
from synalign.models.hmm import HMM
from synalign.modules.relation_evidence import relation_evidence
from tests.corpora import (
    MODELS,
    SAMPLE_TREES,
    iterate,
    sample_corpus,
    sample_pairs,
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
    real, limit = HMM._structs, 40

    def cramped(self, batch, translations):
        result = real(self, batch, translations)
        if len(batch.indices) > limit:
            raise torch.OutOfMemoryError
        return result

    expected = [result.links for result in hmm.align(sample_pairs())]
    monkeypatch.setattr(HMM, "_structs", cramped)
    split = Aligner.train(sample_pairs())
    assert_close(split.model.lexicon.totals, hmm.model.lexicon.totals, atol=1e-2, rtol=1e-3)
    assert [result.links for result in split.align(sample_pairs())] == expected
    limit = 0
    with pytest.raises(SynalignError, match="line 1: this pair alone does not fit"):
        split.align(sample_pairs(1))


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
