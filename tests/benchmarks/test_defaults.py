import pytest
from torch.testing import assert_close

from benchmarks.defaults import continued, control, settings_of, trained_hmm
from synalign.text.links.sets import read_gold
from synalign.training.fit import fit
from synalign.training.stages import train_stages
from tests.corpora import SAMPLE, sample_corpus


@pytest.fixture(scope="module")
def shared():
    corpus, dev = sample_corpus(), read_gold(SAMPLE / "dev.gold")
    return corpus, dev, trained_hmm(corpus, dev, [])


def test_a_model_on_the_shared_hmm_equals_one_trained_from_the_start(shared):
    corpus, _, hmm = shared
    settings = settings_of("syntactic_hmm", [])
    run = continued(hmm, corpus, settings)
    train_stages(run, settings.gradient, [], None)
    whole = fit(corpus, settings, None, [])[0].pipeline
    assert_close(run.pipeline.cascade.tensors(), whole.cascade.tensors())


def test_the_control_is_the_hmm_that_select_best_keeps(shared):
    corpus, dev, hmm = shared
    longer = f"model.stages.hmm.iterations={hmm.history[-1].number + 2}"
    best = fit(corpus, settings_of("hmm", [longer, "select=best"]), dev, [])[0].pipeline
    assert_close(control(hmm, dev, []).pipeline.cascade.tensors(), best.cascade.tensors())
