"""Training a torch module of reordering on the project's gradient loop."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor, nn

from synalign.training.gradient.loop import GradientLoop, run_gradient
from synalign.training.gradient.objectives import Loss
from synalign.training.history import Phase
from synalign.training.hooks import LightCallback
from synalign.training.run import Training
from synalign.training.settings import GradientSettings

logger = logging.getLogger(__name__)

Rows = Int[Tensor, " row"]
_MIN_STEPS_PER_EPOCH, _MAX_EPOCHS = 8, 30


class _RowLoss(Loss):
    """A loss over rows of examples, of which pair `n` has those from `bounds[n]` on."""

    def __init__(
        self,
        module: nn.Module,
        loss: Callable[[Rows], Float[Tensor, ""]],
        bounds: Int[ndarray, " pair+1"],
    ) -> None:
        super().__init__(np.flatnonzero(np.diff(bounds)))
        self.module, self.loss, self.bounds = module, loss, bounds

    def tokens(self, indices: Int[ndarray, " pair"]) -> Int[ndarray, " pair"]:
        return self.bounds[indices + 1] - self.bounds[indices]

    def forward(self, indices: Int[ndarray, " pair"]) -> Float[Tensor, ""]:
        rows = [np.arange(self.bounds[n], self.bounds[n + 1]) for n in indices]
        return self.loss(torch.from_numpy(np.concatenate(rows)))


class _Log(LightCallback):
    def on_train_epoch_end(self, trainer: Any, loop: GradientLoop) -> None:
        done = loop.run.history[-1]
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
    loop = GradientLoop(Training(), objective, settings, Phase("reorder", "gradient"), epochs)
    run_gradient(loop, [_Log()])
