"""What a user adds to Lightning's trainer."""

from typing import Any, NamedTuple

from synalign.distributed.host import import_lightning
from synalign.errors import SynalignError
from synalign.training.settings import TrainingJob

_PROFILERS = ("simple", "advanced", "pytorch")


class Additions(NamedTuple):
    """The arguments of Lightning's `Trainer` that have these names."""

    callbacks: Any = ()
    logger: Any = None
    profiler: Any = None
    max_time: Any = None

    def with_configured(self, settings: TrainingJob) -> "Additions":
        """Add those of the config. The logger becomes a list, and `max_time` a callback."""
        trainer, logger = settings.trainer, settings.logger if settings.has_logger else None
        profiler, max_time = self.profiler or trainer.profiler, self.max_time or trainer.max_time
        if not any((*self, logger, trainer.callbacks, profiler, max_time)):
            return Additions(logger=[])
        import_lightning()
        from pytorch_lightning import Callback
        from pytorch_lightning.loggers import Logger
        from pytorch_lightning.profilers import Profiler

        from synalign.training.callbacks import RunTimer, made

        if isinstance(profiler, str) and profiler not in _PROFILERS:
            raise SynalignError(
                f"unknown profiler {profiler!r} (choose from {', '.join(_PROFILERS)})"
            )
        if profiler and not isinstance(profiler, str):
            sources = (profiler, None) if isinstance(profiler, dict) else (None, profiler)
            profiler = made(Profiler, "trainer.profiler", *sources)[0]
        callbacks = made(Callback, "trainer.callbacks", trainer.callbacks, self.callbacks)
        timers = [RunTimer(max_time)] if max_time else []
        return Additions(
            callbacks + timers, made(Logger, "logger", logger, self.logger or None), profiler
        )
