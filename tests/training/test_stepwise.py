import pytest
import torch
from torch.testing import assert_close

from synalign import Aligner
from synalign.training.em.iteration import EMIteration
from synalign.training.em.stepwise import RunningCounts
from synalign.training.history import History
from synalign.training.run import Run
from tests.corpora import ROOT, e_step, sample_pairs, sample_trees, untrained

STEPS = "model.lexicon.step_tokens=3000"


def test_the_steps_cover_the_corpus_once_unless_they_are_capped():
    pipeline, data = untrained(sample_pairs(), None, STEPS)
    seen = {}
    for name in ("ibm1", "hmm"):
        pipeline.cascade.active = name
        steps = EMIteration(Run(pipeline, data, [], History())).steps
        seen[name] = len(steps), sorted(int(n) for step in steps for batch in step for n in batch)
    assert seen["hmm"] == (4, list(range(500)))
    assert seen["ibm1"] == (1, list(range(0, 500, 4)))


@pytest.mark.parametrize("damping", [0, 0.25])
def test_after_the_last_step_the_counts_are_those_of_all_steps(damping):
    pipeline, data = untrained(sample_pairs(60), None, f"model.lexicon.damping={damping}")
    model, lexicon = pipeline.cascade.model, pipeline.cascade.lexicon
    e_step(model, [data.batch(data.usable)])
    whole, earlier = lexicon.counts["links"], lexicon.implied_links()[:, None]
    running = RunningCounts(lexicon)
    e_step(model, [data.batch(data.usable[:20])])
    first = lexicon.counts["links"].clone()
    running.blend(1 / 3)
    running.blend(1 / 3)  # As after running out of memory.
    unseen = first[:, 0] == 0
    kept = (lexicon.counts["links"] / (3 * earlier * first.sum(0) / earlier.sum()))[:, 0]
    once = lexicon.least_by_entry(lexicon.tokens) == 1
    assert kept[unseen & once & (earlier[:, 0] > 0)].min() > 0.55, "a rare word keeps what it had"
    e_step(model, [data.batch(data.usable[20:])])
    running.blend(1)
    expected = whole.lerp(earlier / earlier.sum() * whole.sum(0), damping)
    assert_close(lexicon.counts["links"], expected)


def test_steps_learn_faster_and_both_loops_agree(tmp_path):
    def train(*more):
        return Aligner.train(sample_pairs(), overrides=["model.stages.ibm1.iterations=0", *more])

    batch, stepwise, logged = train(), train(STEPS), train(STEPS, f"output_dir={tmp_path}")
    assert stepwise.history[0]["log_likelihood"] > batch.history[0]["log_likelihood"] + 0.1
    assert_close(logged.model.lexicon.log_probs, stepwise.model.lexicon.log_probs)


def test_a_run_of_an_earlier_release_resumes_with_its_own_options(tmp_path, caplog):
    old = Aligner.train(sample_pairs(), overrides=["model.lexicon.damping=0", "decode.fertility=0"])
    old.save(file := tmp_path / "old.ckpt")
    content = torch.load(file)
    del content["model"]["lexicon"]["damping"], content["decode"]["fertility"]
    torch.save(content, file)
    more = "model.stages.hmm.iterations=5"
    resumed = Aligner.train(sample_pairs(), overrides=[f"resume={file}", more])
    whole = Aligner.train(sample_pairs(), overrides=["model.lexicon.damping=0", more])
    assert "from an earlier release" in caplog.text
    assert_close(resumed.model.lexicon.log_probs, whole.model.lexicon.log_probs)
    assert resumed._pipeline.decoder.fertility == 0
    assert Aligner.load(ROOT / "models/sample-v1-hmm.ckpt")._pipeline.decoder.fertility == 0


def test_a_released_run_resumes_without_a_stage_that_its_model_has_gained(tmp_path):
    pairs, trees, without = sample_pairs(30), sample_trees(30), "model.stages.syntactic_hmm=null"
    Aligner.train(pairs, "dependency_phrase", overrides=[without], **trees).save(
        file := tmp_path / "old"
    )
    content = torch.load(file)
    del content["model"]["lexicon"]["damping"]
    torch.save(content, file)
    more = [f"resume={file}", "model.stages.dependency_phrase.iterations=4"]
    history = Aligner.train(pairs, "dependency_phrase", overrides=more, **trees).history
    assert [row["stage"] for row in history[-5:]] == ["hmm", *["dependency_phrase"] * 4]
