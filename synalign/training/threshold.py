"""Choosing the decoding threshold on the user's own gold."""

import numpy as np
from msgspec.structs import replace

from synalign.analysis.metrics import score_links
from synalign.data.indexer import IndexedCorpus
from synalign.decode.decoder import Decoder
from synalign.errors import SynalignError
from synalign.pipeline import Pipeline
from synalign.text.links.sets import GoldLinks

NO_THRESHOLD = "Viterbi decoding has no threshold to tune: set decode.method=posterior"


def check_tunable(decoder: Decoder) -> None:
    """Refuse a decoder that has no threshold."""
    if decoder.method != "posterior":
        raise SynalignError(NO_THRESHOLD)


def tune_threshold(pipeline: Pipeline, data: IndexedCorpus, dev: list[GoldLinks]) -> float:
    """Set the threshold with the lowest AER, and return it. Ties go to the nearest to the old."""
    check_tunable(pipeline.decoder)
    old = pipeline.decoder.threshold
    thresholds = sorted({old, *(n / 50 for n in range(1, 50))}, key=lambda value: abs(value - old))
    decoders = [replace(pipeline.decoder, threshold=value) for value in thresholds]
    pipeline.warn_if_trained_on(data, dev)
    cuts = pipeline.links_by(decoders, data, np.arange(len(dev)))
    errors = [score_links(dev, links).aer for links in cuts]
    pipeline.decoder = decoders[errors.index(min(errors))]
    return pipeline.decoder.threshold
