"""The fused passes against the torch code, which the struct contract holds to enumeration."""

import random

import numpy as np
import pytest
import torch
from msgspec.structs import replace
from torch.testing import assert_close

from synalign import Aligner, SynalignError
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.data.skipped import Skipped
from synalign.kernels.backend import use_backend
from synalign.kernels.cpu import entry_index
from synalign.kernels.keys import KEY_BITS
from synalign.models import fused
from synalign.models.hmm import HMM
from synalign.modules.lexicon import _look_up
from synalign.text.bitext import as_pairs
from tests.corpora import e_step, iterate, sample_pairs, untrained


def awkward_pairs():
    """Their lengths lie on both sides of a vector's 16 lanes, and beyond the longest jump."""
    chance = random.Random(0)
    sides = [" ".join(side).split() for side in zip(*sample_pairs(), strict=True)]
    sizes = [(1, 1), (1, 9), (9, 1), (2, 14), (14, 15), (15, 16), (16, 17), (31, 32), (47, 30)]
    starts = [chance.randrange(500) for _ in sizes]
    return [
        [side[start:][:length] for side, length in zip(sides, size, strict=True)]
        for start, size in zip(starts, sizes, strict=True)
    ]


@pytest.fixture(scope="module", params=[0.1, "by_length"])
def trained(request):
    options = [f"model.stages.{name}.null_probability={request.param}" for name in ("ibm1", "hmm")]
    options += ["model.stages.hmm.jump_words=20", "model.lexicon.keep=3000"]
    pipeline, data = untrained(sample_pairs(200), None, *options)
    iterate(pipeline.cascade.model, data, 2)
    unseen = [("he sees Zork and Quux", "il voit Zork et Blip")]
    corpus = Corpus.of(as_pairs([*awkward_pairs(), *unseen, *sample_pairs(10)]))
    return pipeline, IndexedCorpus(corpus, pipeline.indexer)


@pytest.fixture
def passes(monkeypatch):
    """Return the batches that have gone through a fused pass."""
    real, seen = fused.Passes, []
    monkeypatch.setattr(fused, "Passes", lambda *one: seen.append(one) or real(*one))
    return seen


@pytest.mark.parametrize("stage", ["ibm1", "hmm"])
@pytest.mark.parametrize("in_one_column", [False, True])
def test_the_counts_equal_those_of_torch(trained, passes, stage, in_one_column):
    (pipeline, data), results = trained, []
    model, batch = pipeline.cascade[stage], data.batch(data.usable)
    assert batch.copies.any()
    model.lexicon.plan_counts(in_one_column, 0)
    for backend in ("auto", "torch"):
        with use_backend(backend):
            results.append((e_step(model, [batch]), [one.counts for one in model.components()]))
    model.lexicon.plan_counts(False, 0)
    assert len(passes) == 1
    assert results[0][1][0]["links"].shape[1] == 2 - in_one_column
    assert_close(*results)


@pytest.mark.parametrize(
    "options", [{}, {"fertility": 0.0}, {"neighbours": 0.0, "threshold": 0.0}, {"fertility": 2.5}]
)
def test_the_links_and_the_posteriors_equal_those_of_torch(trained, passes, monkeypatch, options):
    (pipeline, data), results = trained, []
    monkeypatch.setattr(pipeline, "decoder", replace(pipeline.decoder, **options))
    for backend in ("auto", "torch"):
        with use_backend(backend):
            found = pipeline.alignments(data, range(len(data.corpus)), Skipped(99))
            lines = pipeline.pharaoh_lines(data, range(len(data.corpus)), Skipped(99))
        assert lines == list(map(str, found))
        results.append(found)
    assert len(passes) == 2
    for one, right in zip(*results, strict=True):
        assert one.links == right.links
        assert_close(one.posteriors, right.posteriors)
        for own, theirs in ((one.forward, right.forward), (one.reverse, right.reverse)):
            assert_close(own.log_likelihood, theirs.log_likelihood)
            assert own.links == theirs.links


def test_a_subclass_keeps_its_own_steps(trained, passes, monkeypatch):
    class Mine(HMM):
        pass

    pipeline, data = trained
    monkeypatch.setattr(pipeline.cascade.model, "__class__", Mine)
    e_step(pipeline.cascade.model, [data.batch(data.usable)])
    pipeline.pharaoh_lines(data, range(3), Skipped(99))
    assert not passes
    assert not pipeline.cascade.model.counts_links_once


def test_the_model_does_not_depend_on_the_number_of_threads(monkeypatch):
    monkeypatch.setattr("synalign.kernels.cpu.jit._pool_of", lambda _: torch.no_grad())
    states = []
    for workers in (1, 3):
        for module in ("jit", "fused.passes"):
            monkeypatch.setattr(f"synalign.kernels.cpu.{module}.worker_count", lambda n=workers: n)
        aligner = Aligner.train(sample_pairs() + awkward_pairs())
        states.append(aligner.model.state_dict())
    assert_close(*states, atol=0, rtol=0)


@pytest.mark.parametrize("density", [0.0005, 0.02, 0.9])
def test_frequent_and_rare_words_find_their_entries(density):
    sources, targets = 40, 5000
    listed = torch.rand(sources, targets) < density
    listed[[0, 7, sources - 1]] = False
    source, target = listed.nonzero().T
    tables = torch.rand(len(source), 2), *torch.rand(2, sources + targets)
    words = torch.arange(sources)[None], torch.from_numpy(np.arange(targets)[None, ::-1].copy())
    arguments = source << KEY_BITS | target, *tables, sources, *words
    lengths = torch.tensor([sources]), torch.tensor([targets])
    found = _look_up(*arguments, *lengths)
    with use_backend("torch"):
        assert_close(found, _look_up(*arguments, *lengths), check_dtype=False)


def test_no_thread_gets_an_index_that_is_not_yet_filled(monkeypatch):
    keys, seen = torch.tensor([3, 1 << KEY_BITS | 2]), []
    real = entry_index._fill
    monkeypatch.setattr(
        entry_index, "_fill", lambda *one: seen.append(keys in entry_index._indexes) or real(*one)
    )
    assert entry_index.index_of(keys, 2, 4) is entry_index.index_of(keys, 2, 4)
    assert seen == [False]


def test_a_lexicon_without_entries_is_refused():
    with pytest.raises(SynalignError, match="admit is so high"):
        Aligner.train(sample_pairs(60), overrides=["model.lexicon.admit=1"])
