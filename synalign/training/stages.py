"""Running a model's stages, each by the loop that it needs."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from synalign.distributed.host import import_lightning
from synalign.training.em.iteration import EMIteration
from synalign.training.history import Phase
from synalign.training.observers import Observer
from synalign.training.run import Run
from synalign.training.settings import GradientSettings

if TYPE_CHECKING:
    from pytorch_lightning.loggers import Logger


def train_stages(
    run: Run, options: GradientSettings, observers: Sequence[Observer], sink: "Logger | None"
) -> None:
    """Do all iterations that are left.

    Lightning takes longer to import than a small corpus takes to train on. EM wants nothing from
    it but its loggers, so without one it does without Lightning.
    """
    while len(run.data.usable) and (phase := run.advance()):
        if phase.method == "em" and sink is None:
            _iterate(run, phase, observers)
        else:
            _on_lightning(run, phase, options, observers, sink)


def _iterate(run: Run, phase: Phase, observers: Sequence[Observer]) -> None:
    iteration = EMIteration(run)
    for observer in observers:
        observer.before_iteration(run, phase, sum(map(len, iteration.steps)))
    for batches in iteration.steps:
        for indices in batches:
            iteration.count(indices)
            for observer in observers:
                observer.after_batch()
        iteration.end_step()
    for observer in observers:
        observer.after_iteration(run, [])


def _on_lightning(
    run: Run,
    phase: Phase,
    options: GradientSettings,
    observers: Sequence[Observer],
    sink: "Logger | None",
) -> None:
    import_lightning()
    from synalign.training.em.loop import EMLoop
    from synalign.training.gradient.loop import GradientLoop
    from synalign.training.gradient.objectives import Likelihood
    from synalign.training.trainers import run_em, run_gradient

    if phase.method == "em":
        run_em(EMLoop(run), observers, sink)
    else:
        model = run.pipeline.cascade.model
        pairs, epochs = model.training_pairs(run.data), model.settings.epochs
        objective = Likelihood(run.pipeline, run.data, pairs, options.validation, options.seed)
        run_gradient(GradientLoop(run, objective, options, phase, epochs), observers, sink)
