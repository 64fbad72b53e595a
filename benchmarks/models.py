"""Training in this process, for the benchmarks that look inside a model."""

from synalign.config import compose_for_caller
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.pipeline import Pipeline
from synalign.training.fit import fit
from synalign.training.settings import TrainSettings

QUIET_CPU = ["trainer.accelerator=cpu", "trainer.progress_bar=false"]


def trained(corpus: Corpus, *overrides: str) -> tuple[Pipeline, IndexedCorpus]:
    """Return a model that was trained on the CPU, and its corpus."""
    settings = TrainSettings.parse(compose_for_caller(None, [*QUIET_CPU, *overrides]), "")
    checkpoint, data = fit(corpus, settings, None, [])
    return checkpoint.pipeline, data
