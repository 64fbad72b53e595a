"""Small corpora and models for the tests."""

from pathlib import Path

from synalign.config import compose_for_caller
from synalign.data.corpus import Corpus
from synalign.data.encoder import EncodedCorpus, Encoder
from synalign.models.cascade import Cascade
from synalign.pipeline import Pipeline
from synalign.text.bitext import as_pairs
from synalign.text.inputs import SAMPLE_FOLDER as SAMPLE
from synalign.training.settings import TrainSettings

ROOT = Path(__file__).parents[1]
SAMPLE_TEXT = ["-s", SAMPLE / "corpus.en", "-t", SAMPLE / "corpus.fr"]


def sample_pairs(count=None):
    sides = ((SAMPLE / name).read_text("utf-8").splitlines() for name in ("corpus.en", "corpus.fr"))
    return list(zip(*sides, strict=True))[:count]


def untrained(pairs, model=None, *overrides):
    """Return a pipeline in double precision with its first lexicon, and its corpus."""
    settings = TrainSettings.parse(compose_for_caller(model, overrides), "")
    corpus = pairs if isinstance(pairs, Corpus) else Corpus.of(as_pairs(pairs))
    encoder = Encoder.fit(corpus, settings.text)
    data = EncodedCorpus(corpus, encoder)
    cascade = Cascade(settings.model, encoder).double()
    cascade.lexicon.populate(data)
    return Pipeline(encoder, cascade, settings.decode), data


def e_step(model, batches):
    """Return the log-likelihood, and leave the counts in the model's components."""
    for component in model.components():
        component.reset_counts()
    total = 0.0
    for batch in batches:
        log_likelihood, updates = model.expect(batch)
        total += log_likelihood.sum().item()
        for update in updates:
            update()
    return total


def iterate(model, data, times=1):
    """Run EM on one batch of all pairs, and return the log-likelihoods."""
    log_likelihoods = []
    for _ in range(times):
        log_likelihoods.append(e_step(model, [data.batch(data.usable)]))
        model.maximize()
    return log_likelihoods
