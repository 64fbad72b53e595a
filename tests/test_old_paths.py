"""Programs written against earlier releases."""

from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest

from synalign import Aligner, _moved
from tests.corpora import sample_pairs


@pytest.mark.parametrize("old", sorted(set(_moved.MODULES) - {"compute"}))
def test_an_old_path_is_the_same_module(old):
    assert import_module(f"synalign.{old}") is import_module(f"synalign.{_moved.MODULES[old]}")


@pytest.mark.parametrize("path", _moved.NAMES)
def test_an_old_name_is_the_same_object(path):
    module = import_module(f"synalign.{path}")
    for old, new in _moved.NAMES[path].items():
        assert getattr(module, old) is resolve_name(
            f"synalign.{new}" if "." in new else f"synalign.{path}.{new}"
        )
    assert not hasattr(module, "NeverThere")


def test_every_released_class_and_function_is_still_there():
    """The file has a module and its names on each line."""
    rows = map(str.split, Path(__file__).with_name("released_names.txt").read_text().splitlines())
    modules = ((import_module(f"synalign.{path}"), names) for path, *names in rows)
    assert not [(one, name) for one, names in modules for name in names if not hasattr(one, name)]


def test_released_observers_and_callbacks_are_told_of_iterations():
    from pytorch_lightning import Callback
    from synalign.training.observers import Observer

    from synalign.training.callbacks import Hooks, Report

    class Counter(Observer):
        seen = 0

        def after_iteration(self, run, sinks):
            self.seen = len(run.history)

    assert isinstance(Report(), Callback)
    Aligner.train(sample_pairs(5), "ibm1", callbacks=[Hooks.of(counter := Counter()), Report()])
    assert counter.seen == 4


def test_a_model_with_components_of_its_own_written_for_format_1(tmp_path):
    import torch
    from synalign.compute.backend import use_backend
    from synalign.data.encoder import Encoder
    from synalign.models.categorical import Categorical
    from synalign.models.component import Component, add_at

    from synalign.models.directional import DirectionalModel, DirectionalSettings
    from synalign.structs.choices import Choices

    class Tally(Component):
        def __init__(self):
            super().__init__()
            self.register_buffer("links", torch.zeros(1))

        def count_shapes(self):
            return {"links": (1,)}

        def maximize(self):
            self.links = self.counts["links"].float()

    class Parity(DirectionalModel[Choices], name="parity"):
        Settings = DirectionalSettings

        def __init__(self, settings, encoder, lexicon, previous):
            assert isinstance(encoder, Encoder)
            super().__init__(settings, encoder=encoder, lexicon=lexicon, previous=previous)
            self.parity, self.tally = Categorical(torch.ones(2)), Tally()

        def prepare(self, data):
            assert data.encoder.tokens > 0
            self.parity.log_probs = torch.tensor([[0.6, 0.4]]).log()

        def _struct(self, direction, given, generated, words, null):
            prior = self.parity.log_probs[0, given.positions % 2]
            return Choices(words + prior, null, generated.lengths, given.lengths)

        def _null_by_length(self, given):
            return 1 / (given.lengths + 1)

        def _expect_distortion(self, direction, given, counts):
            used, first = counts.emission.sum((0, 1)), torch.zeros(1, dtype=torch.int64)
            return [
                *self.parity.expect(first, torch.stack([used[::2].sum(), used[1::2].sum()])),
                add_at(self.tally.counts["links"], first, used.sum()),
            ]

    pairs = sample_pairs(50)
    with use_backend("torch"):
        aligner = Aligner.train(pairs, "ibm1", overrides=["+model.stages.parity={iterations:2}"])
    aligner.save(tmp_path / "model")
    loaded = Aligner.load(tmp_path / "model")
    assert loaded.model.tally.links > 500
    assert loaded.model.parity.log_probs.exp().sum().item() == pytest.approx(1)
    assert list(map(str, loaded.align(pairs))) == list(map(str, aligner.align(pairs)))
