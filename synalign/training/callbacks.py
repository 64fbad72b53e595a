"""Lightning's callbacks: ours as a trainer takes them, and those that a user brings."""

from collections.abc import Sequence
from typing import Any

from hydra.utils import instantiate
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.callbacks import Timer
from pytorch_lightning.utilities.exceptions import MisconfigurationException

from synalign._moved import old_names
from synalign.config import explaining_config_errors
from synalign.errors import SynalignError
from synalign.training.hooks import LightCallback


def as_callback(callback: LightCallback | Callback) -> Callback:
    """Return what a trainer takes."""
    if isinstance(callback, Callback):
        return callback
    full = Callback()
    vars(full).update(
        {name: getattr(callback, name) for name in dir(callback) if name[:3] == "on_"}
    )
    return full


class RunTimer(Timer):
    """A time limit on all phases of a run together, though each has its own trainer."""

    def __init__(self, duration: Any) -> None:
        try:
            super().__init__(duration, interval="epoch", verbose=False)
        except (MisconfigurationException, AttributeError, TypeError, ValueError):
            problem = f"expected DD:HH:MM:SS or a dict such as {{hours:2}}, got {duration!r}"
            raise SynalignError(f"bad setting trainer.max_time: {problem}") from None

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Start the clock, unless it runs."""
        if self.start_time() is None:
            super().on_train_start(trainer, pl_module)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Leave it running."""


def made(kind: type, key: str, configured: dict[str, Any] | None, given: Any) -> list[Any]:
    """Return the objects of a config with one `_target_` or several, and those of a caller."""
    recipes = [configured] if "_target_" in (configured or {}) else (configured or {}).values()
    with explaining_config_errors():
        objects = [instantiate(one, _convert_="all") for one in recipes if one is not None]
    objects += given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    for one in objects:
        if one is not None and not isinstance(one, kind):
            raise SynalignError(f"{key}: expected a Lightning {kind.__name__}, got {one!r:.60}")
    return [one for one in objects if one is not None]


__getattr__ = old_names(__name__)
