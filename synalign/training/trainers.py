"""Lightning's trainer, set up for our ranks and for a loop."""

import logging
import signal
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import torch
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import Checkpoint, ProgressBar

from synalign._moved import old_names
from synalign.distributed import ranks
from synalign.training.callbacks import as_callback
from synalign.training.loop import Loop
from synalign.training.strategy import JoinedRanks


class _Trainer(Trainer):
    """Leaves signals alone. Lightning's SIGTERM handler broadcasts, while the others may reduce."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]

    def fit(self, *arguments: Any, **options: Any) -> None:
        """Pass on a KeyboardInterrupt, after which Lightning ignores SIGINT for good and exits."""
        handler = signal.getsignal(signal.SIGINT)
        try:
            super().fit(*arguments, **options)
        except (SystemExit, ValueError) as error:  # The second is that of a thread.
            if not isinstance(error.__context__, KeyboardInterrupt):
                raise
            with suppress(ValueError):
                signal.signal(signal.SIGINT, handler)
            raise error.__context__ from None


def fit_loop(
    loop: Loop, device: torch.device, callbacks: Sequence[Any], sink: Any, **options: Any
) -> None:
    """Train as one of the job's ranks. `options` go to the trainer."""

    def has(kind: type) -> bool:
        return any(isinstance(callback, kind) for callback in callbacks)

    with _quiet_lightning():
        _Trainer(
            accelerator=device.type,
            devices=[device.index] if device.type == "cuda" else 1,
            num_nodes=ranks.size(),
            plugins=[JoinedRanks()],
            min_epochs=1,
            max_epochs=-1,
            reload_dataloaders_every_n_epochs=1,
            logger=sink or False,
            profiler=loop.run.profiler,
            callbacks=list(map(as_callback, callbacks)),
            enable_checkpointing=has(Checkpoint),
            enable_progress_bar=has(ProgressBar),
            enable_model_summary=False,
            use_distributed_sampler=False,
            **options,
        ).fit(loop)
    # Lightning leaves the module on the CPU.
    loop.to(device)


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Silence the banners, and the advice that does not apply."""
    # The summaries of a profiler and of a callback are logged, and were asked for.
    wanted = {"pytorch_lightning": logging.WARNING, "lightning_fabric": logging.WARNING}
    wanted |= {f"pytorch_lightning.{part}": logging.INFO for part in ("profilers", "callbacks")}
    levels = {name: logging.getLogger(name).level for name in wanted}
    try:
        for name, level in wanted.items():
            logging.getLogger(name).setLevel(level)
        with warnings.catch_warnings():
            for message in (
                ".*configure_optimizers. returned .None",
                ".*smaller than the logging interval",
                ".*directory .* exists and is not empty",
                ".*LeafSpec",
                ".*lr_scheduler.step... before .optimizer.step",
                ".broadcast_buffers. is deprecated",
                ".*in eval mode at the start",
                ".*find_unused_parameters=True was specified",
                ".*GPU available but not used",
            ):
                warnings.filterwarnings("ignore", message)
            yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)


__getattr__ = old_names(__name__)
