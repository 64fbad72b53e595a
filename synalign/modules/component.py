"""A distribution that EM estimates."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from synalign.distributed import ranks

# Adds one batch's expected counts in place. The E-step returns these instead of adding as it
# goes, so a batch that runs out of memory half way has counted nothing.
Update = Callable[[], object]


class Component(nn.Module, ABC):
    """Holds its probabilities as buffers, and during an iteration their expected counts.

    Counts are no buffers: they are summed over ranks, not copied from one, and never saved.
    Events that have no row in a table yet go to `records`, which are joined over ranks.
    """

    def __init__(self) -> None:
        super().__init__()
        self.counts: dict[str, Tensor] = {}
        self.records: dict[str, list[Tensor]] = {}

    @abstractmethod
    def count_shapes(self) -> dict[str, tuple[int, ...]]:
        """Name the tables of counts."""

    @abstractmethod
    def maximize(self) -> None:
        """Set the probabilities from the counts."""

    def sum_over_ranks(self) -> None:
        """Bring all ranks' counts and records together in the leader."""
        for counts in self.counts.values():
            ranks.sum_to_leader(counts)
        for name, parts in self.records.items() if ranks.size() > 1 else ():
            gathered = ranks.gather(torch.cat(parts).cpu())
            self.records[name] = [part.to(parts[0].device) for part in gathered]

    def reset_counts(self) -> None:
        """Start an iteration. Sums over millions of pairs need double precision."""
        device = next(self.buffers()).device
        self.counts = {
            name: torch.zeros(shape, dtype=torch.float64, device=device)
            for name, shape in self.count_shapes().items()
        }


class SmallTable(Component):
    """A component that keeps no counts of the text that it was trained on before.

    Continuing on new text, it moves only a `step` of the way to each estimate, so that a little
    text cannot overrule a lot.
    """

    step: Float[Tensor, ""]

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("step", torch.tensor(1.0))

    def _towards(
        self,
        log_probs: Float[Tensor, "context outcome"],
        estimate: Float[Tensor, "context outcome"],
    ) -> Float[Tensor, "context outcome"]:
        return (
            log_probs.to(estimate).exp().lerp(estimate, self.step.to(estimate)).log().to(log_probs)
        )


def add_at(
    counts: Float[Tensor, "row ..."], rows: Int[Tensor, "*item"], values: Float[Tensor, "..."]
) -> Update:
    """Return the update `counts[rows] += values`, in which a row may come many times."""
    values = values.reshape(rows.numel(), *counts.shape[1:]).to(counts.dtype)
    return partial(counts.index_add_, 0, rows.flatten(), values)
