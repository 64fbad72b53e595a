"""Running a model's stages, each by the loop that it needs."""

from collections.abc import Sequence
from typing import Any

from synalign.distributed.host import import_lightning
from synalign.training.em.steps import fit_without_lightning
from synalign.training.hooks import LightCallback
from synalign.training.run import Run
from synalign.training.settings import GradientSettings


def train_stages(
    run: Run, options: GradientSettings, observers: Sequence[Any], sink: Any = None
) -> None:
    """Do all iterations that are left. `observers` are callbacks, and `sink` has the loggers."""
    is_quick = not (sink or run.profiler) and all(isinstance(o, LightCallback) for o in observers)
    while phase := run.next_phase():
        if phase.method == "em" and is_quick:
            fit_without_lightning(run, observers)
            continue
        import_lightning()
        from synalign.training.em.loop import EMLoop, run_em
        from synalign.training.gradient.loop import GradientLoop, run_gradient
        from synalign.training.gradient.objectives import Likelihood

        if phase.method == "em":
            run_em(EMLoop(run), observers, sink)
            continue
        run.advance()
        model = run.pipeline.cascade.model
        pairs, epochs = model.training_pairs(run.data), model.settings.epochs
        objective = Likelihood(run.pipeline, run.data, pairs, options.validation, options.seed)
        run_gradient(GradientLoop(run, objective, options, phase, epochs), observers, sink)
