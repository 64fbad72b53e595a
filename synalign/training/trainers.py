"""Lightning's trainer, set up for our ranks and for one of the two loops."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.loggers import Logger

from synalign.distributed import ranks
from synalign.modules.component import renormalize
from synalign.training.callbacks import Hooks
from synalign.training.em.loop import EMLoop
from synalign.training.gradient.loop import GradientLoop
from synalign.training.loop import Loop
from synalign.training.observers import Observer
from synalign.training.strategy import CountingDDP, JoinedDDP, JoinedRanks


def run_em(loop: EMLoop, callbacks: Sequence[Observer | Callback], sink: Logger | None) -> None:
    """Do iterations of EM until the run is over, or goes on by gradient."""
    _fit(loop, callbacks, sink, strategy=CountingDDP() if ranks.size() > 1 else "auto")


def run_gradient(
    loop: GradientLoop, callbacks: Sequence[Observer | Callback], sink: Logger | None
) -> None:
    """Do the epochs of one phase, and leave the model frozen and the caller's seed as it was."""
    settings, parameters = loop.settings, loop.objective.trainable()
    shared = JoinedDDP(find_unused_parameters=True, broadcast_buffers=False)
    loop.requires_grad_(False)
    try:
        for parameter in parameters:
            parameter.requires_grad_()
        renormalize(loop)
        with torch.random.fork_rng([torch.cuda.current_device()] if parameters[0].is_cuda else []):
            _fit(
                loop.train(),
                callbacks,
                sink,
                strategy=shared if ranks.size() > 1 else "auto",
                precision=settings.precision,
                accumulate_grad_batches=settings.accumulate,
                gradient_clip_val=settings.clip,
                num_sanity_val_steps=0,
                inference_mode=False,
            )
    finally:
        loop.eval().requires_grad_(False).zero_grad()
        renormalize(loop)


class _CtrlC(BaseException):
    """Carries a KeyboardInterrupt past Lightning, which would ignore SIGINT for good and exit."""


class _Trainer(Trainer):
    """Leaves signals alone. Lightning's SIGTERM handler broadcasts, while the others may reduce."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]

    def fit(self, *arguments: Any, **options: Any) -> None:
        try:
            super().fit(*arguments, **options)
        except _CtrlC as carrier:
            raise carrier.args[0] from None

    def _fit_impl(self, *arguments: Any, **options: Any) -> None:
        try:
            super()._fit_impl(*arguments, **options)
        except KeyboardInterrupt as interrupt:
            raise _CtrlC(interrupt) from None


def _fit(
    loop: Loop, callbacks: Sequence[Observer | Callback], sink: Logger | None, **options: Any
) -> None:
    device = loop.run.pipeline.device
    with _quiet_lightning():
        _Trainer(
            accelerator=device.type,
            devices=[torch.cuda.current_device()] if device.type == "cuda" else 1,
            num_nodes=ranks.size(),
            plugins=[JoinedRanks()],
            max_epochs=-1,
            reload_dataloaders_every_n_epochs=1,
            logger=sink or False,
            callbacks=list(map(Hooks.of, callbacks)),
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            use_distributed_sampler=False,
            **options,
        ).fit(loop)
    # Lightning leaves the module on the CPU.
    loop.to(device)


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Silence the banners, and the advice that does not apply."""
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        with warnings.catch_warnings():
            for message in (
                ".*configure_optimizers. returned .None",
                ".*smaller than the logging interval",
                ".*directory .* exists and is not empty",
                ".*LeafSpec",
                ".broadcast_buffers. is deprecated",
                ".*in eval mode at the start",
                ".*find_unused_parameters=True was specified",
                ".*GPU available but not used",
            ):
                warnings.filterwarnings("ignore", message)
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
