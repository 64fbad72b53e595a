"""Scoring a model on gold."""

from synalign.analysis.misreadings import warn_if_gold_is_misread
from synalign.analysis.report import Report
from synalign.data.indexer import IndexedCorpus
from synalign.pipeline import Pipeline
from synalign.text.links.sets import Gold


def dev_report(pipeline: Pipeline, data: IndexedCorpus, gold: Gold) -> Report:
    """Score the links of the pairs that the gold covers."""
    words = data.corpus.as_read
    dev = gold.within(words.lengths, words.pair)
    pipeline.warn_if_trained_on(data, dev)
    pairs = [words.pair(index) for index in range(len(dev))]
    links = pipeline.links(data, len(dev))
    warn_if_gold_is_misread(dev, links, gold.file)
    return Report.of(dev, links, pairs)
