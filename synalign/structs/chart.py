"""What the grammars share: a chart that is filled in a semiring, in torch or by a kernel."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from synalign.errors import SynalignError
from synalign.structs.base import Marginals, Struct
from synalign.structs.derivatives import value_and_gradients
from synalign.structs.semirings import Weights, safe_log

Links = Bool[Tensor, "*draw batch row column"]


@dataclass(frozen=True)
class Derivations:
    """Each derivation's links, and the potentials that it uses. Indexing picks out draws.

    `parts` are places in a pair's potentials, flattened end to end, and are padded with -1.
    """

    links: Links
    parts: Int[Tensor, "*draw batch part"]

    def __len__(self) -> int:
        return len(self.links)

    def __getitem__(self, draw: int | slice | Tensor) -> "Derivations":
        return Derivations(self.links[draw], self.parts[draw])


@dataclass(frozen=True)
class ChartStruct(Struct[Derivations]):
    """A distribution over derivations, of which many may have the same links.

    `top_k` and `sample` return `Derivations`. Given bare links, such as those of `best`,
    `log_prob` adds up all the derivations that have exactly those links.

    Charts hold weights in double precision. Rescaling each word's potentials keeps them in range
    for sentences of some hundred words.
    """

    # The field with the lengths of the side that a beam has spans of.
    STRING_LENGTHS: ClassVar[str] = "target_lengths"

    def best(self) -> Bool[Tensor, "batch row column"]:
        """Return the links of the best derivation, and none for a pair that has no derivation."""
        rescaled = self._with(self._detached()._rescaled()[0])
        return rescaled._accelerated("best", type(self)._best_links)

    @abstractmethod
    def _rescaled(self) -> tuple[list[Tensor], Float[Tensor, " batch"]]:
        """Return shifted potentials in double precision, and what each derivation lost by that."""

    @abstractmethod
    def _with_only(self, links: Links) -> Self:
        """Make every derivation impossible whose links are not exactly these."""

    def _skipping(self, skipped: Bool[Tensor, " batch"]) -> Self:
        """Take away the string of some pairs, which spares a kernel their work."""
        lengths = getattr(self, self.STRING_LENGTHS).masked_fill(skipped, 0)
        return replace(self, **{self.STRING_LENGTHS: lengths})

    def _structures(self, parts: Int[Tensor, "draw batch part"]) -> Derivations:
        shape = self._potentials()[0].shape[1:]
        # A spare cell takes the parts that are no links.
        cells = parts.where((parts >= 0) & (parts < shape.numel()), shape.numel())
        marks = parts.new_zeros((*parts.shape[:2], shape.numel() + 1), dtype=torch.bool)
        return Derivations(marks.scatter(2, cells, True)[..., :-1].unflatten(2, shape), parts)

    def _score(self, structures: Derivations | Links) -> Float[Tensor, "*draw batch"]:
        if isinstance(structures, Derivations):
            return self._sum_of_parts(structures.parts)
        shape = self._potentials()[0].shape
        if structures.shape[-3:] != shape or structures.dtype != torch.bool:
            raise SynalignError(f"expected derivations, or boolean links of shape {tuple(shape)}")
        draws = structures.reshape(-1, *shape)
        totals = [self._with_only(links).log_partition() for links in draws]
        return torch.stack(totals).view(structures.shape[:-2])

    def _log_partition(self) -> Float[Tensor, " batch"]:
        scores, shift = self._rescaled()
        return (self._log_total(*scores) + shift).to(self._potentials()[0].dtype)

    def _marginals(self) -> Marginals:
        scores, shift = self._rescaled()
        log_total, counts = self._with(scores)._accelerated(
            "inside_outside", lambda one: value_and_gradients(one._log_total, one._potentials())
        )
        dtype = self._potentials()[0].dtype
        return (log_total + shift).to(dtype), [count.to(dtype) for count in counts]

    def _log_total(self, *scores: Tensor) -> Float[Tensor, " batch"]:
        return safe_log(self._inside(Weights(), *(score.exp() for score in scores)))
