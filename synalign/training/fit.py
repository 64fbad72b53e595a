"""From a corpus and settings to a trained model."""

import logging
from pathlib import Path

from hydra.utils import instantiate
from msgspec.structs import replace
from pytorch_lightning import Callback

from synalign.checkpoint import Checkpoint
from synalign.config import explaining_config_errors
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.distributed import ranks
from synalign.errors import SynalignError
from synalign.text.links import Gold
from synalign.text.output import make_folder
from synalign.training.callbacks import KeepBest, Progress, Report, SaveIterations, iteration_file
from synalign.training.em import EMLoop
from synalign.training.gradient import GradientLoop
from synalign.training.hints import Hint
from synalign.training.objectives import Likelihood
from synalign.training.run import Run
from synalign.training.settings import TrainSettings
from synalign.training.start import start
from synalign.training.threshold import check_tunable, tune_threshold
from synalign.training.trainers import run_em, run_gradient

logger = logging.getLogger(__name__)


def fit(
    corpus: Corpus, settings: TrainSettings, gold: Gold | None, hints: list[Hint]
) -> tuple[Checkpoint, IndexedCorpus]:
    """Train, as one of the job's ranks, and return the model with the corpus as it indexes it."""
    device = settings.trainer.device()
    dev = gold.within(corpus.lengths) if gold else []
    if (settings.select == "best" or settings.tune_threshold) and not dev:
        raise SynalignError("select=best and tune_threshold=true need dev gold: set data.gold")
    if settings.tune_threshold:
        check_tunable(settings.decode)
    pipeline, data, history, optimizer = start(corpus, settings, hints, device)
    run = Run(pipeline, data, dev, history, settings.gradient.patience, optimizer)
    cascade, fingerprint = pipeline.cascade, data.corpus.fingerprint()

    callbacks: list[Callback] = [Progress()] if settings.trainer.progress_bar else []
    with explaining_config_errors():
        sink = instantiate(settings.logger) if settings.logger and settings.output_dir else None
    callbacks.append(Report())
    if settings.output_dir and ranks.is_leader():
        callbacks.append(
            SaveIterations(make_folder(Path(settings.output_dir, "checkpoints")), fingerprint)
        )
    best = KeepBest()
    if settings.select == "best":
        callbacks.append(best)
        if settings.resume and history:
            earlier = iteration_file(Path(settings.resume).parent, history.best() + 1)
            is_last = history.best() == len(history) - 1
            best.remember(cascade if is_last else Checkpoint.load(earlier).pipeline.cascade)

    while len(data.usable) and (phase := run.advance()):
        if phase.method == "em":
            run_em(EMLoop(run), callbacks, sink)
        else:
            pairs, options = cascade.model.training_pairs(data), settings.gradient
            objective = Likelihood(pipeline, data, pairs, options.validation, options.seed)
            epochs = cascade.model.settings.epochs
            run_gradient(GradientLoop(run, objective, options, phase, epochs), callbacks, sink)
    if settings.select == "best" and history:
        best.restore(cascade, history)
        logger.info("keeping %s", history[-1])
    if settings.tune_threshold:
        threshold = ranks.from_leader(tune_threshold(pipeline, data, dev))
        pipeline.decoder = replace(pipeline.decoder, threshold=threshold)
        logger.info("the best threshold on the dev gold is %s", threshold)
    return Checkpoint(pipeline, {"corpus": fingerprint, "history": history.plain()}), data
