"""Training on gold links, and self-training on a model's own."""

import logging
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from jaxtyping import Float
from msgspec.structs import replace as replace_settings
from pytorch_lightning import Callback, LightningModule, Trainer
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from synalign.analysis.metrics import score_links
from synalign.analysis.misreadings import ENOUGH_PAIRS, warn_if_gold_is_misread
from synalign.data.batch import Batch, LinkMatrix
from synalign.data.indexer import IndexedCorpus
from synalign.distributed import ranks
from synalign.errors import SynalignError
from synalign.modules.evidence import Evidence
from synalign.modules.gold_loss import Tiltable, gold_loss, link_matrix
from synalign.modules.link_classifier import LinkClassifier
from synalign.modules.noise import seeded
from synalign.modules.tuned_evidence import TunedEvidence
from synalign.pipeline import Indices, Pipeline
from synalign.pretrained import pretrained_pipeline
from synalign.text.io.lines import File
from synalign.text.links.sets import GoldLinks
from synalign.training.gradient.loop import GradientLoop, run_gradient
from synalign.training.gradient.objectives import Objective
from synalign.training.history import GOLD, SELF_TRAINING, History, Phase
from synalign.training.run import Run
from synalign.training.settings import GoldSettings

logger = logging.getLogger(__name__)

_MIN_GOLD_PAIRS = 2
_SELF_TRAINING_PAIRS = 2000
# With few held-out pairs, a threshold must save this many errors for each tenth that it is away
# from a half, or its gain is chance.
_ERRORS_PER_TENTH = 3.0


class _WithoutGuide(NamedTuple):
    """A guide that only prunes should not be learnt for."""

    model: Tiltable

    def tilted(self, batch: Batch, scores: LinkMatrix) -> Float[Tensor, "batch 1"]:
        return self.model.tilted(batch, scores)[:, -1:]


class GoldLinksLoss(Objective):
    """The cross-entropy of a tuned encoder's network, or else that of the classifier.

    It has the gold's loss under the model too, unless a tuned encoder overrules the model.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        data: IndexedCorpus,
        gold: dict[int, GoldLinks],
        settings: GoldSettings,
    ) -> None:
        super().__init__(pipeline, data, np.array(sorted(gold)), settings.validation, settings.seed)
        self.gold, self.settings, self.parts = gold, settings, pipeline.modules()
        evidence, self.top_layers = pipeline.evidence, list[nn.Parameter]()
        if evidence is not None and settings.encoder_layers:
            with seeded(settings.seed):
                self.top_layers = evidence.encoder.thaw(settings.encoder_layers)
        if self.top_layers or isinstance(evidence, TunedEvidence):
            data.similarities = None  # They are about to change.
        is_overruled = isinstance(evidence, TunedEvidence) and bool(evidence.trust)
        self._model_share = 0.0 if is_overruled else settings.model_share

    def trainable(self) -> list[nn.Parameter]:
        """Return the classifier, the evidence's weights and the encoder's top layers."""
        return [parameter for group in self.parameter_groups() for parameter in group["params"]]

    def parameter_groups(self) -> list[dict[str, Any]]:
        """The encoder has a learning rate of its own."""
        evidence, classifier = self.pipeline.evidence, self.pipeline.classifier
        small = list(classifier.parameters()) if classifier else []
        if isinstance(evidence, TunedEvidence):
            small += evidence.network.parameters()
        elif evidence is not None:
            small.append(evidence.scaled_weights)
        return [{"params": small}, {"params": self.top_layers, "lr": self.settings.encoder_lr}]

    def _loss(self, indices: Indices) -> Float[Tensor, " batch"]:
        evidence, model = self.pipeline.evidence, self.cascade.model
        if isinstance(evidence, TunedEvidence):
            batch = self.data.batch(indices).to(self.pipeline.device)
            judgement = evidence.judge(self.data.corpus, indices.tolist())
            sure, possible = self._gold_of(batch)
            loss = judgement.loss(sure, possible, batch.mask)
            if self._model_share:
                batch = evidence(batch, torch.stack(judgement[:2], -1).float())
                fit = gold_loss(_WithoutGuide(model), batch, sure, possible)
                loss = loss + self._model_share * fit
            return loss
        batch = self.pipeline.batch(self.data, indices)
        sure, possible = self._gold_of(batch)
        loss = torch.zeros(len(indices), device=sure.device)
        if self.pipeline.evidence is not None:
            loss = loss + self._model_share * gold_loss(model, batch, sure, possible)
        if self.pipeline.classifier is not None:
            log_odds = self._log_odds(self.pipeline.classifier, batch).float()
            # A possible link is neither rewarded nor punished.
            counted = (sure | ~possible) & batch.mask
            errors = binary_cross_entropy_with_logits(log_odds, sure.float(), reduction="none")
            loss = loss + errors.where(counted, 0).sum((1, 2))
        return loss

    def _gold_of(self, batch: Batch) -> tuple[Tensor, Tensor]:
        gold = [self.gold[index] for index in batch.indices.tolist()]
        sure = link_matrix([one.sure for one in gold], batch)
        return sure, link_matrix([one.possible for one in gold], batch)

    def _log_odds(self, classifier: LinkClassifier, batch: Batch) -> Tensor:
        with torch.no_grad():
            posteriors = self.cascade.model.posteriors(batch)
        return classifier(batch, posteriors.forward, posteriors.reverse, self.cascade.lexicon)


def gold_by_pair(gold: Sequence[GoldLinks], data: IndexedCorpus) -> dict[int, GoldLinks]:
    """Return the gold of the pairs that have some, and that the model can align."""
    if data.corpus.origin is not None:
        raise SynalignError(
            "gold links are over words, so training on them needs subwords.align=words"
        )
    usable = data.usable[data.usable < len(gold)].tolist()
    found = {index: gold[index] for index in usable if gold[index].possible}
    if len(found) < _MIN_GOLD_PAIRS:
        raise SynalignError(
            f"training on gold needs it for {_MIN_GOLD_PAIRS} pairs, and pays from 100"
        )
    return found


def check_gold(run: Run, gold: dict[int, GoldLinks], file: File) -> None:
    """Warn if the model's links would fit a file of gold far better in another reading of it."""
    checked = list(gold)[:ENOUGH_PAIRS]
    [links] = run.pipeline.links_by([run.pipeline.decoder], run.data, np.array(checked))
    warn_if_gold_is_misread([gold[index] for index in checked], links, file)


def train_on_gold(
    run: Run,
    gold: dict[int, GoldLinks],
    settings: GoldSettings,
    callbacks: Sequence[Any],
    sink: Any,
    kept: Collection[str] = (),
) -> None:
    """Train the encoder and its network or a classifier, and set the threshold on held-out gold.

    The keys of the decoder that are `kept` stay as they are.
    """
    pipeline, data = run.pipeline, run.data
    pipeline.supervised |= set(map(data.corpus.pair_checksum, gold))
    if settings.classifier and not isinstance(pipeline.evidence, TunedEvidence):
        with seeded(settings.seed):
            pipeline.classifier = LinkClassifier(pipeline.cascade.lexicon).to(pipeline.device)
        suited = {"neighbours": 0.0, "fertility": 0.0, "threshold": 0.5}
        changes = {key: value for key, value in suited.items() if key not in kept}
        pipeline.decoder = replace_settings(pipeline.decoder, **changes)
    objective = GoldLinksLoss(pipeline, data, gold, settings)
    logger.info(
        "gold pairs: %d to train on, %d held out",
        len(objective.training_pairs),
        len(objective.held_out),
    )
    run.patience = settings.patience
    _minimize(run, objective, settings, callbacks, sink)
    if run.stopped:
        logger.warning("a callback or max_time has stopped training")
    if len(objective.held_out) and "threshold" not in kept:
        _set_threshold(
            pipeline, data, {index: gold[index] for index in objective.held_out.tolist()}
        )


def self_train(
    pipeline: Pipeline,
    data: IndexedCorpus,
    epochs: int,
    settings: GoldSettings,
    callbacks: Sequence[Any],
) -> None:
    """Move the encoder's top layers toward the links that the trained model gives.

    The lexicon has those links by heart, so the encoder has to find them without it.
    """
    assert pipeline.evidence is not None
    pairs = data.usable[:: len(data.usable) // _SELF_TRAINING_PAIRS + 1]
    [links] = pipeline.links_by([pipeline.decoder], data, pairs)
    gold = {
        index: GoldLinks(set(own), set(own))
        for index, own in zip(pairs.tolist(), links, strict=True)
    }
    evidence = pipeline.evidence
    if not isinstance(evidence, TunedEvidence):
        evidence = Evidence(evidence.encoder).to(pipeline.device)
    alone = pretrained_pipeline(evidence, pipeline.indexer.text)
    words = IndexedCorpus(data.corpus.as_read, alone.indexer)
    settings = replace_settings(
        settings, epochs=epochs, batch_pairs=8, validation=0.02, patience=None
    )
    objective = GoldLinksLoss(alone, words, gold, settings)
    _minimize(Run(alone, words, [], History()), objective, settings, callbacks, None, SELF_TRAINING)


def _minimize(
    run: Run,
    objective: GoldLinksLoss,
    settings: GoldSettings,
    callbacks: Sequence[Any],
    sink: Any,
    phase: Phase = GOLD,
) -> None:
    loop = GradientLoop(run, objective, settings, phase, settings.epochs)
    keeping = [_KeepBestEpoch(objective.trainable())] if settings.patience else []
    if loop.goes_on():
        run_gradient(loop, [*callbacks, *keeping], sink)
    if run.pipeline.evidence is not None:
        run.pipeline.evidence.encoder.keep_tuned(objective.top_layers)


class _KeepBestEpoch(Callback):
    """Ends with the parameters that had the lowest loss on the held-out gold."""

    def __init__(self, parameters: list[nn.Parameter]) -> None:
        self._parameters, self._best, self._values = parameters, -np.inf, list[Tensor]()

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.on_train_epoch_end(trainer, pl_module)  # A resumed run has an epoch behind it.

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        loop = cast(GradientLoop, pl_module)
        held_out = done[-1].held_out if (done := loop.run.history.of(loop.phase)) else None
        if held_out is not None and held_out > self._best:
            self._best, self._values = held_out, [one.detach().clone() for one in self._parameters]

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        for parameter, values in zip(self._parameters, self._values, strict=False):
            parameter.data.copy_(values)


def _set_threshold(pipeline: Pipeline, data: IndexedCorpus, gold: dict[int, GoldLinks]) -> None:
    if pipeline.decoder.method != "posterior":
        return
    start, sure = pipeline.decoder.threshold, sum(len(one.sure) for one in gold.values())
    decoders = [replace_settings(pipeline.decoder, threshold=n / 20) for n in range(2, 19)]
    costs = [
        score_links(gold.values(), links).aer / 100 * 2 * sure
        + _ERRORS_PER_TENTH * 10 * abs(decoder.threshold - start)
        for decoder, links in zip(
            decoders, pipeline.links_by(decoders, data, np.array(list(gold))), strict=True
        )
    ]
    pipeline.decoder = ranks.from_leader(decoders[int(np.argmin(costs))])
    logger.info("the threshold from the held-out gold is %s", pipeline.decoder.threshold)
