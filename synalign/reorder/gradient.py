"""Training a torch module of reordering on the project's gradient loop."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from pytorch_lightning import LightningModule, Trainer
from pytorch_lightning.callbacks import Callback
from torch import Tensor, nn

from synalign.training.gradient.loop import GradientLoop
from synalign.training.gradient.objectives import Objective
from synalign.training.history import History, Phase
from synalign.training.run import Run
from synalign.training.settings import GradientSettings
from synalign.training.trainers import run_gradient

logger = logging.getLogger(__name__)

Rows = Int[Tensor, " row"]
_MIN_STEPS_PER_EPOCH, _MAX_EPOCHS = 8, 30


class _RowLoss(Objective):
    """A loss over rows of examples, of which pair `n` has those from `bounds[n]` on."""

    def __init__(
        self,
        module: nn.Module,
        loss: Callable[[Rows], Float[Tensor, ""]],
        bounds: Int[ndarray, " pair+1"],
    ) -> None:
        # `Objective` itself would set up an aligner and its corpus.
        nn.Module.__init__(self)
        self.module, self.loss, self.bounds = module, loss, bounds
        self.training_pairs, self.held_out = np.flatnonzero(np.diff(bounds)), np.arange(0)

    def trainable(self) -> list[nn.Parameter]:
        return list(self.module.parameters())

    def tokens(self, indices: Int[ndarray, " pair"]) -> Int[ndarray, " pair"]:
        return self.bounds[indices + 1] - self.bounds[indices]

    def forward(self, indices: Int[ndarray, " pair"]) -> Float[Tensor, ""]:
        return self._loss(indices)

    def _loss(self, indices: Int[ndarray, " pair"]) -> Float[Tensor, ""]:
        rows = [np.arange(self.bounds[n], self.bounds[n + 1]) for n in indices]
        return self.loss(torch.from_numpy(np.concatenate(rows)))


@dataclass(frozen=True)
class _OnProcessor:
    """All that the loop asks of a pipeline when there is no dev gold."""

    device = torch.device("cpu")


class _Log(Callback):
    def on_train_epoch_end(self, trainer: Trainer, loop: LightningModule) -> None:
        done = cast(GradientLoop, loop).run.history[-1]
        logger.info(
            "epoch %d: loss %.4f  (%.1f s)", done.number, -done.log_likelihood, done.seconds
        )


def minimise(
    module: nn.Module,
    loss: Callable[[Rows], Float[Tensor, ""]],
    bounds: Int[ndarray, " pair+1"],
    *,
    visits: int,
    batch_pairs: int,
    learning_rate: float,
    weight_decay: float,
    seed: int,
) -> None:
    """Run AdamW for two epochs, or for as many as it takes to make `visits` to pairs."""
    objective = _RowLoss(module, loss, bounds)
    pairs = len(objective.training_pairs)
    epochs = min(max(2, round(visits / pairs)), _MAX_EPOCHS)
    settings = GradientSettings(
        optimizer={
            "_target_": "torch.optim.AdamW",
            "lr": learning_rate,
            "weight_decay": weight_decay,
            "fused": True,
        },
        scheduler={
            "_target_": "torch.optim.lr_scheduler.LinearLR",
            "start_factor": 1.0,
            "end_factor": 0.0,
            "total_iters": "steps",
        },
        batch_pairs=min(batch_pairs, pairs // _MIN_STEPS_PER_EPOCH + 1),
        validation=0.0,
        seed=seed,
    )
    run = Run(cast(Any, _OnProcessor()), cast(Any, None), [], History())
    loop = GradientLoop(run, objective, settings, Phase("reorder", "gradient"), epochs)
    run_gradient(loop, [_Log()], None)
