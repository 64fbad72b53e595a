"""The gradient loop: an optimiser for any module, on ordinary Lightning."""

import logging
import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from hydra.utils import instantiate
from torch import Tensor

from synalign.config import explaining_config_errors
from synalign.distributed import ranks
from synalign.errors import SynalignError
from synalign.modules.component import renormalize
from synalign.pipeline import Indices
from synalign.training.epoch_batches import EpochBatches
from synalign.training.gradient.objectives import Loss
from synalign.training.history import Phase
from synalign.training.loop import Loop
from synalign.training.run import Training
from synalign.training.settings import GradientSettings
from synalign.training.strategy import JoinedDDP
from synalign.training.trainers import fit_loop

logger = logging.getLogger(__name__)

# Pairs are sorted by length within runs of this many batches, which spares most padding.
_BATCHES_SORTED_TOGETHER = 32


class GradientLoop(Loop):
    """Minimises an objective for the epochs of one phase.

    All ranks draw the same batches and each takes a part, so their number changes no result.
    """

    def __init__(
        self, run: Training, objective: Loss, settings: GradientSettings, phase: Phase, epochs: int
    ) -> None:
        super().__init__(run)
        self.objective, self.settings, self._phase, self.epochs = objective, settings, phase, epochs
        self._mean_tokens = float(objective.tokens(objective.training_pairs).mean())
        # The loss of the training pairs, and that of the held-out ones.
        self._losses = torch.zeros(2, dtype=torch.float64)

    @property
    def phase(self) -> Phase:
        """The one phase that the loop runs."""
        return self._phase

    def configure_optimizers(self) -> Any:
        """Make the optimiser and its schedule, and take both to where the phase has come.

        The schedule is made anew, so that it fits if the number of epochs has changed.
        """
        settings, done = self.settings, len(self.run.history.of(self.phase))
        batches = math.ceil(len(self.objective.training_pairs) / settings.batch_pairs)
        per_epoch = math.ceil(batches / settings.accumulate)
        steps, self._steps_before = self.epochs * per_epoch, done * per_epoch
        self._warmup_steps, saved = settings.warmup * steps, self.run.optimizer if done else {}
        self._recipe = saved.get("recipe", settings.optimizer)
        if self._recipe != settings.optimizer:
            logger.warning("a resumed run keeps the optimiser that it had: %s", self._recipe)
        with explaining_config_errors():
            # Hydra copies any list that it is given, so the parameters go as an iterator.
            trainable = iter(self.objective.parameter_groups())
            self._optimizer = optimizer = instantiate(self._recipe, trainable, _convert_="all")
            if "optimizer" in saved:
                _restore(optimizer, saved["optimizer"])
            if not settings.scheduler:
                return optimizer
            options = {k: steps if v == "steps" else v for k, v in settings.scheduler.items()}
            scheduler = instantiate(options, optimizer, _convert_="all")
        for _ in range(self._steps_before):
            scheduler.step()
        return {
            "optimizer": optimizer,
            "lr_scheduler": {"scheduler": scheduler, "interval": "step"},
        }

    def optimizer_step(
        self, epoch: int, batch_idx: int, optimizer: Any, optimizer_closure: Any = None
    ) -> None:
        """Lower the rates for this step alone, so that warming up goes with any scheduler."""
        rates = [group["lr"] for group in optimizer.param_groups]
        share = min((self._steps_before + self.global_step + 1) / max(self._warmup_steps, 1), 1)
        for group in optimizer.param_groups:
            group["lr"] *= share
        super().optimizer_step(epoch, batch_idx, optimizer, optimizer_closure)
        for group, rate in zip(optimizer.param_groups, rates, strict=True):
            group["lr"] = rate

    def train_dataloader(self) -> EpochBatches:
        """Draw the batches of this epoch. They depend on the seed and on its number alone."""
        size = self.settings.batch_pairs
        random = np.random.default_rng([self.settings.seed, len(self.run.history.of(self.phase))])
        pairs = random.permutation(self.objective.training_pairs)
        runs = np.arange(len(pairs)) // (size * _BATCHES_SORTED_TOGETHER)
        pairs = pairs[np.lexsort((self.objective.tokens(pairs), runs))]
        torch.manual_seed(int(random.integers(1 << 62)))  # For dropout.
        return EpochBatches(
            [pairs[n : n + size] for n in random.permutation(range(0, len(pairs), size))]
        )

    def val_dataloader(self) -> EpochBatches:
        """Lightning skips validation without a batch, so there is always one, if an empty one."""
        pairs = self.objective.held_out
        return EpochBatches(np.array_split(pairs, len(pairs) // self.settings.batch_pairs + 1))

    def on_train_epoch_start(self) -> None:
        """Clear the sums."""
        super().on_train_epoch_start()
        self._started = time.perf_counter()
        self._losses = torch.zeros_like(self._losses, device=self.device)

    def training_step(self, indices: Indices) -> Tensor:
        """Return this rank's part of the loss, per token of an average batch."""
        own = indices[ranks.rank() :: ranks.size()]
        # DDP waits for every rank's backward pass, so one without a pair does one for nothing.
        loss = self.objective(own) if len(own) else 0 * self.objective(indices[:1])
        self._losses[0] += loss.detach()
        if not loss.requires_grad:  # A grammar has left all these pairs to its frozen guide.
            loss = loss + 0 * self.objective.trainable()[0].flatten()[0].nan_to_num(neginf=0)
        # DDP averages over the ranks.
        return loss * ranks.size() / (self._mean_tokens * self.settings.batch_pairs)

    def validation_step(self, indices: Indices) -> None:
        """Add up the loss of held-out pairs."""
        if len(own := indices[ranks.rank() :: ranks.size()]):
            self._losses[1] += self.objective(own)

    def on_validation_end(self) -> None:
        """Record the epoch."""
        renormalize(self)
        ranks.sum_to_leader(self._losses)
        parts = self.objective.training_pairs, self.objective.held_out
        trained, held_out = (
            -loss / max(int(self.objective.tokens(pairs).sum()), 1)
            for loss, pairs in zip(ranks.from_leader(self._losses.tolist()), parts, strict=True)
        )
        diverged = any(table.isnan().any() for table in self.objective.trainable())
        if diverged or not math.isfinite(trained + held_out):
            raise SynalignError(
                f"training {self.phase.stage} by gradient has diverged: lower the learning rate, "
                "and use no weight decay other than AdamW's"
            )
        self.run.optimizer = {"optimizer": self._optimizer.state_dict(), "recipe": self._recipe}
        self.run.record(self.phase, trained, self._started, held_out if len(parts[1]) else None)

    def goes_on(self) -> bool:
        """Tell whether the phase has epochs left."""
        return not self.run.history.is_over(self.phase, self.epochs, self.run.patience)


def _restore(optimizer: torch.optim.Optimizer, state: dict[str, Any]) -> None:
    try:
        optimizer.load_state_dict(state)
    except ValueError:
        raise SynalignError(
            "cannot resume: the run trained other weights than it now would"
        ) from None
    for group in optimizer.param_groups:
        group["lr"] = group.pop("initial_lr", group["lr"])


def run_gradient(loop: GradientLoop, callbacks: Sequence[Any], sink: Any = None) -> None:
    """Do the epochs of one phase, and leave the model frozen and the caller's seed as it was."""
    settings, parameters = loop.settings, loop.objective.trainable()
    shared = JoinedDDP(find_unused_parameters=True, broadcast_buffers=False)
    loop.requires_grad_(False)
    try:
        for parameter in parameters:
            parameter.requires_grad_()
        renormalize(loop)
        with torch.random.fork_rng([parameters[0].device] if parameters[0].is_cuda else []):
            fit_loop(
                loop.train(),
                parameters[0].device,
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
