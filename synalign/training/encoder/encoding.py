"""Bringing an encoder to a corpus: calibrating it, and encoding each pair once."""

import logging

import numpy as np
import torch
from jaxtyping import Float
from msgspec.structs import replace
from tqdm import tqdm

from synalign.config import compose_for_caller
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.data.similarities import SimilarityTable
from synalign.data.transfers import Pending, download, overlapped
from synalign.distributed import ranks
from synalign.models.cascade import Cascade, ModelSettings
from synalign.modules.encoder import Encoder
from synalign.modules.evidence import PAIRS_AT_ONCE, Evidence, EvidenceWeights, PairVectors
from synalign.modules.tuned_evidence import SHARE_WITH_CORPUS, WEIGHTS_WITH_CORPUS, TunedEvidence
from synalign.pipeline import Indices, Pipeline
from synalign.pretrained import load_tuned
from synalign.ready_made import tuned_file
from synalign.text.links.sets import GoldLinks
from synalign.training.encoder.cache import Cells, EncoderCache
from synalign.training.encoder.calibration import agreed_links, calibrate
from synalign.training.encoder.layers import (
    all_layers,
    best_layer_on_gold,
    best_layer_on_links,
)
from synalign.training.history import History
from synalign.training.run import Run
from synalign.training.settings import GradientSettings, TrainSettings
from synalign.training.stages import train_stages

logger = logging.getLogger(__name__)

# The vectors of the sample stay in memory until its similarities are known.
_SAMPLE_VALUES = 1 << 27
_PAIRS_TO_CHOOSE_A_LAYER = 256


def bring_encoder(
    pipeline: Pipeline,
    data: IndexedCorpus,
    settings: TrainSettings,
    dev: list[GoldLinks],
    recalibrate: bool = False,
) -> None:
    """Give the pipeline its evidence, unless it has that, and the corpus its similarities."""
    words = data.corpus.as_read
    chunks = np.split(data.usable, range(PAIRS_AT_ONCE, len(data.usable), PAIRS_AT_ONCE))
    held: dict[int, list[PairVectors]] = {}
    if pipeline.evidence is None and (file := tuned_file(settings.encoder.name)):
        _join_tuned(pipeline, load_tuned(file, settings.encoder), settings)
    is_calibrated = isinstance(pipeline.evidence, TunedEvidence) or (
        pipeline.evidence and not recalibrate
    )
    pilot = None if is_calibrated else _Pilot(words, settings, pipeline.device)
    if pipeline.evidence is None:
        assert pilot is not None
        pipeline.evidence = Evidence(_encoder(settings, pilot, dev, pipeline.device))
    pipeline.to(pipeline.device)
    evidence = pipeline.evidence
    sample = _sample(chunks, words, evidence.encoder.features)
    cache = EncoderCache(settings.cache_dir, data, evidence)
    order = [*sample, *(number for number in range(len(chunks)) if number not in sample)]
    disable = None if settings.trainer.progress_bar and ranks.is_leader() else True
    with (
        torch.no_grad(),
        tqdm(
            desc="encoder", total=len(data.usable), unit="pair", leave=False, disable=disable
        ) as bar,
    ):

        def encode(number: int) -> list[PairVectors]:
            vectors = list(evidence.vectors(words, chunks[number].tolist()))
            bar.update(len(vectors) * ranks.size())
            return vectors

        def similarities(number: int) -> Pending[Cells]:
            if number in held:
                grids = evidence.similarity.of_pairs(held.pop(number))
            else:
                grids = evidence.similarities(words, chunks[number].tolist())
                bar.update(len(grids) * ranks.size())
            arrays = download(torch.cat([grid.flatten() for grid in grids]))
            return lambda: arrays()[0]

        if pilot and not cache.load_calibration():
            held = {number: encode(number) for number in sample[ranks.rank() :: ranks.size()]}
            pairs = np.concatenate([data.usable[:0], *(chunks[number] for number in held)])
            vectors = [pair for own in held.values() for pair in own]
            calibrate(evidence, vectors, pilot.links(pairs), len(data.usable))
            del vectors
            cache.store_calibration()
        pilot = None  # Its lexicon is large.
        data.similarities = table = SimilarityTable(words.lengths, data.usable, evidence.cell_shape)
        own = overlapped(cache.chunk(n, similarities) for n in order[ranks.rank() :: ranks.size()])
        for start in range(0, len(order), ranks.size()):
            numbers = order[start : start + ranks.size()]
            for number, cells in zip(numbers, ranks.gather(next(own, None)), strict=False):
                table.cells(chunks[number])[:] = cells
    trust = 1.0 if isinstance(evidence, TunedEvidence) else _report(evidence)
    for stage in () if recalibrate else pipeline.cascade.stages:
        pipeline.cascade[stage].hasten(trust)


def _join_tuned(pipeline: Pipeline, tuned: Pipeline, settings: TrainSettings) -> None:
    """Its probabilities are calibrated, so its decoder serves, but for the user's own keys."""
    pipeline.evidence, pipeline.supervised = tuned.evidence, tuned.supervised
    assert pipeline.evidence is not None
    pipeline.evidence.weights = WEIGHTS_WITH_CORPUS
    pipeline.evidence.trust.fill_(SHARE_WITH_CORPUS)
    keys = {"threshold", "neighbours", "possible"} - settings.chosen_under("decode")
    pipeline.decoder = replace(
        pipeline.decoder, **{key: getattr(tuned.decoder, key) for key in keys}
    )


def _report(evidence: Evidence) -> float:
    """Log what the calibration has found, and return the trust."""
    summary = ", ".join(
        f"{name} {value:.2f}"
        for name, value in zip(EvidenceWeights._fields, evidence.weights, strict=True)
    )
    logger.info("encoder layer %d; weights: %s", evidence.encoder.layer, summary)
    if evidence.trust == 0:
        logger.warning(
            "the encoder tells nothing about which words of this text belong together, so it gets "
            "no weight; check that it knows both languages, or for a few pairs use --pretrained"
        )
    return evidence.trust.item()


class _Pilot:
    """The default HMM, trained on the words of the corpus when it is first asked for links."""

    def __init__(self, words: Corpus, settings: TrainSettings, device: torch.device) -> None:
        model = ModelSettings.parse(compose_for_caller("hmm", [])["model"], "model")
        indexer = model.fit_indexer(words, settings.text)
        self.data = IndexedCorpus(words, indexer)
        cascade = Cascade(model, indexer).to(device)
        self._pipeline = Pipeline(indexer, cascade, settings.decode, settings.trainer.batch_cells)
        self._run = Run(self._pipeline, self.data, [], History())

    def links(self, pairs: Indices) -> list[Float[torch.Tensor, "source target"]]:
        if not self._run.history:
            logger.info("training a pilot HMM, to learn how far to trust the encoder")
            self._pipeline.cascade.lexicon.populate(self.data)
            train_stages(self._run, GradientSettings(), [])
        return agreed_links(self._pipeline, self.data, pairs)


def _encoder(
    settings: TrainSettings, pilot: _Pilot, dev: list[GoldLinks], device: torch.device
) -> Encoder:
    options, name = settings.encoder, str(settings.encoder.name)
    if options.layer != "auto":
        return Encoder(name, options.layer, options.precision)
    whole = all_layers(name, options.precision, device)
    if settings.tune_threshold:
        layer = best_layer_on_gold(whole, pilot.data.corpus, dev, settings.text)
    else:
        usable = pilot.data.usable
        pairs = usable[:: len(usable) // _PAIRS_TO_CHOOSE_A_LAYER + 1][ranks.rank() :: ranks.size()]
        layer = best_layer_on_links(whole, pilot.data, pairs, pilot.links(pairs))
    return Encoder(name, ranks.from_leader(layer), options.precision)


def _sample(chunks: list[Indices], words: Corpus, features: int) -> list[int]:
    """Return the numbers of some chunks, spread evenly over the corpus."""
    values = sum(int(words.lengths[chunk].sum()) for chunk in chunks) * features
    return list(range(0, len(chunks), values // _SAMPLE_VALUES + 1))
