"""Released classes and functions that today's design does without, on top of their successors."""

from typing import Any, cast

from synalign.checkpoint import Checkpoint, read_content
from synalign.jobs.train import train
from synalign.training import hooks
from synalign.training.history import History
from synalign.training.resume import resumed_settings, take_over
from synalign.training.run import Run
from synalign.training.settings import TrainSettings


class Observer(hooks.LightCallback):
    """Calls a subclass's `before_iteration`, `after_batch` and `after_iteration`."""

    def on_train_epoch_start(self, trainer: Any, loop: Any) -> None:
        self._tell("before_iteration", loop.run, loop.phase, trainer.num_training_batches)

    def on_train_batch_end(self, trainer: Any, loop: Any, *batch: Any) -> None:
        self._tell("after_batch")

    def on_train_epoch_end(self, trainer: Any, loop: Any) -> None:
        self._tell("after_iteration", loop.run, trainer.loggers)

    def _tell(self, hook: str, *arguments: Any) -> None:
        if hasattr(self, hook):
            getattr(self, hook)(*arguments)


def realign(config: dict[str, Any]) -> None:
    train(config | {"reorder": True})


def saved_options(file: str) -> dict[str, Any]:
    return {key: one for key, one in read_content(file).items() if key in ("model", "decode")}


def as_in_its_release(settings: TrainSettings) -> TrainSettings:
    if settings.resume is None:
        return settings
    return resumed_settings(settings, Checkpoint.load(settings.resume, tables_only=True))


def resume(file: str, pipeline: Any, corpus: str, encoder: Any) -> tuple[History, dict[str, Any]]:
    run = Run(pipeline, cast(Any, None), [], History(), notes={"corpus": corpus, "prior": None})
    take_over(run, Checkpoint.load(file, encoder.name, encoder.precision), file, encoder)
    return run.history, run.optimizer


def __getattr__(name: str) -> type:
    """`training.callbacks` had subclasses of Lightning's `Callback`, for a trainer of one's own."""
    if not name.endswith("Callback"):
        raise AttributeError(name)
    from pytorch_lightning import Callback

    from synalign.training.callbacks import as_callback

    light = Observer if name == "HooksCallback" else getattr(hooks, name.removesuffix("Callback"))
    return globals().setdefault(
        name, type(name, (light, Callback), {"of": staticmethod(as_callback)})
    )
