"""What the grammars share: a chart that is filled in a semiring, in torch or by a kernel."""

from abc import abstractmethod
from dataclasses import dataclass

from jaxtyping import Bool, Float
from torch import Tensor

from synalign.structs.base import Marginals, Struct, value_and_gradients
from synalign.structs.semirings import Weights, safe_log


@dataclass(frozen=True)
class ChartStruct(Struct):
    """A struct whose first potential scores links.

    Charts hold weights in double precision. Rescaling each word's potentials keeps them in range
    for sentences of some hundred words.
    """

    def best(self) -> Bool[Tensor, "batch row column"]:
        """Return the links of the best derivation, and none for a pair that has no derivation."""
        rescaled = self._with(self._detached()._rescaled()[0])
        return rescaled._accelerated("best", type(self)._best_links)

    @abstractmethod
    def _rescaled(self) -> tuple[list[Tensor], Float[Tensor, " batch"]]:
        """Return shifted potentials in double precision, and what each derivation lost by that."""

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
