"""A distribution that EM estimates."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any, cast

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from synalign.distributed import ranks
from synalign.kernels.backend import accelerated
from synalign.kernels.keys import split_keys

# Adds one batch's expected counts in place. The E-step returns these instead of adding as it
# goes, so a batch that runs out of memory half way has counted nothing.
Update = Callable[[], object]


class Component(nn.Module, ABC):
    """Holds tables of log-probabilities as parameters, and during an iteration their counts.

    The tables start frozen. Once they require gradients, an optimiser may move them anywhere, so
    `tables` scales each distribution back to the total that it had before.

    Counts are no buffers: they are summed over ranks, not copied from one, and never saved.
    Events that have no row in a table yet go to `records`, which are joined over ranks.
    """

    def __init__(self) -> None:
        super().__init__()
        self.counts: dict[str, Tensor] = {}
        self.records: dict[str, list[Tensor]] = {}
        self._log_totals_before: Tensor | None = None

    def register_table(self, name: str, values: Tensor) -> None:
        """Add a frozen parameter. Unlike others, it can be assigned a tensor of any shape."""
        self.register_parameter(name, nn.Parameter(values, requires_grad=False))

    def __setattr__(self, name: str, value: Any) -> None:
        old = self.__dict__.get("_parameters", {}).get(name)
        if old is not None and isinstance(value, Tensor):
            self._log_totals_before = None
            if not isinstance(value, nn.Parameter):
                value = nn.Parameter(value.detach(), old.requires_grad)
        super().__setattr__(name, value)

    def tables(self) -> dict[str, Tensor]:
        """Return the parameters by name, as the distributions that they stand for."""
        own = cast(dict[str, Tensor], self._parameters)
        if self._log_totals_before is None:
            if not any(table.requires_grad for table in own.values()):
                return own
            self._log_totals_before = self._log_totals().detach()
        totals = self._log_totals()
        return own | self._lowered(totals - self._log_totals_before.to(totals))

    @torch.no_grad()
    def renormalize(self) -> None:
        """Write `tables` into the parameters, which changes no probability."""
        for name, table in self.tables().items():
            if table is not (parameter := getattr(self, name)):
                parameter.data.copy_(table)
        if not any(table.requires_grad for table in self.parameters(recurse=False)):
            self._log_totals_before = None

    def _log_totals(self) -> Tensor:
        """Return the log of the total of each of the distributions in the parameters."""
        return torch.zeros(())

    def _lowered(self, excess: Tensor) -> dict[str, Tensor]:
        """Return the parameters with this much taken off the log of each total."""
        return {}

    def _save_to_state_dict(self, *arguments: Any) -> None:
        self.renormalize()
        super()._save_to_state_dict(*arguments)

    def _load_from_state_dict(self, *arguments: Any) -> None:
        self._log_totals_before = None
        super()._load_from_state_dict(*arguments)

    @abstractmethod
    def count_shapes(self) -> dict[str, tuple[int, ...]]:
        """Name the tables of counts."""

    def count_type(self, name: str) -> torch.dtype:
        """Sums over millions of pairs need double precision."""
        return torch.float64

    @abstractmethod
    def maximize(self) -> None:
        """Replace the tables by estimates from the counts. It may be stopped and called again."""

    def sum_over_ranks(self) -> None:
        """Bring all ranks' counts and records together in the leader."""
        for counts in self.counts.values():
            ranks.sum_to_leader(counts)
        for name, parts in self.records.items() if ranks.size() > 1 else ():
            gathered = ranks.gather(torch.cat(parts).cpu())
            self.records[name] = [part.to(parts[0].device) for part in gathered]

    def move_counts_to_host(self) -> None:
        """`to` moves parameters and buffers alone."""
        self.counts = {name: counts.cpu() for name, counts in self.counts.items()}
        self.records = {name: [one.cpu() for one in parts] for name, parts in self.records.items()}

    def reset_counts(self) -> None:
        """Start an iteration."""
        self.counts = {}  # The old ones go first.
        device = next(chain(self.buffers(), self.parameters())).device
        self.counts = {
            name: torch.zeros(shape, dtype=self.count_type(name), device=device)
            for name, shape in self.count_shapes().items()
        }


class SmallTable(Component):
    """One table with a distribution in each row, and no counts of the text that it has seen.

    Continuing on new text, it moves only a `step` of the way to each estimate, so that a little
    text cannot overrule a lot.
    """

    step: Float[Tensor, ""]

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("step", torch.tensor(1.0))

    @property
    def table(self) -> Float[Tensor, "context outcome"]:
        """The log-probabilities."""
        return next(iter(self.tables().values()))

    def _log_totals(self) -> Float[Tensor, "context 1"]:
        return next(self.parameters()).logsumexp(1, keepdim=True)

    def _lowered(self, excess: Float[Tensor, "context 1"]) -> dict[str, Tensor]:
        return {name: table - excess for name, table in self.named_parameters()}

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
    table = counts.view(len(counts), -1)
    return partial(_add, values.reshape(rows.numel(), table.shape[1]), rows.flatten(), table)


@accelerated("counts.add")
def _add(
    values: Float[Tensor, "item column"],
    rows: Int[Tensor, " item"],
    counts: Float[Tensor, "row column"],
) -> Float[Tensor, "row column"]:
    if counts.is_cpu:  # One column is much faster as a vector.
        counts.squeeze(1).index_add_(0, rows, values.squeeze(1).to(counts.dtype))
        return counts
    # All padding names one row, and a GPU's adds to one place take turns.
    spread = torch.arange(len(rows), device=rows.device) % len(counts)
    return counts.index_add_(0, rows.where(values.any(1), spread), values.to(counts.dtype))


def renormalize(module: nn.Module) -> None:
    """Call `Component.renormalize` on all components in a module."""
    for part in module.modules():
        if isinstance(part, Component):
            part.renormalize()


def given_rows(keys: Int[Tensor, " entry"], sources: int) -> Int[Tensor, "entry direction"]:
    """Return the row that each direction conditions on, where target rows follow source rows."""
    source, target = split_keys(keys)
    return torch.stack([source, target + sources], 1)


def log_totals_by_row(
    log_probs: Float[Tensor, " entry"], rows: Int[Tensor, " entry"], unlisted: Float[Tensor, " row"]
) -> Float[Tensor, " row"]:
    """Return the log of each row's total in a sparse table, given the weight outside the table."""
    totals = unlisted.double().index_add(0, rows, log_probs.double().exp())
    return totals.clamp_min(torch.finfo(totals.dtype).tiny).log()
