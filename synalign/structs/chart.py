"""What the grammars share: a chart that is filled in a semiring, in torch or by a kernel."""

from abc import abstractmethod
from dataclasses import dataclass

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from synalign.kernels.backend import runs_fused
from synalign.structs.base import Marginals, Struct
from synalign.structs.semirings import BestScore, Semiring, Weights


@dataclass(frozen=True)
class ChartStruct(Struct):
    """A struct whose first potential scores links.

    Charts hold weights in double precision. Rescaling each word's potentials keeps them in range
    for sentences of some hundred words.
    """

    def best(self) -> Bool[Tensor, "batch row column"]:
        """Return the links of the best derivation, and none for a pair that has no derivation."""
        with torch.inference_mode(False), torch.enable_grad():
            scores = [score.detach().clone() for score in self._rescaled()[0]]
            if runs_fused(scores[0]):
                return self._run_kernel(scores, maximize=True)[1][0] > 0
            top = self._inside(BestScore(), scores[0].requires_grad_(), *scores[1:])
            [used] = torch.autograd.grad(top.sum(), scores[0])
        return (used > 0) & top.isfinite()[:, None, None]

    @abstractmethod
    def _rescaled(self) -> tuple[list[Tensor], Float[Tensor, " batch"]]:
        """Return shifted potentials in double precision, and what each derivation lost by that."""

    @abstractmethod
    def _inside(self, ring: Semiring, *values: Tensor) -> Float[Tensor, " batch"]:
        """Fill the chart from the potentials, given as values of the semiring."""

    @abstractmethod
    def _launch(
        self,
        weights: Float[Tensor, "batch weight"],
        maximize: bool,
        totals: Float[Tensor, " batch"],
        counts: Float[Tensor, "batch weight"],
    ) -> None:
        """Run the kernel. A pair's weights and counts are its potentials, flattened end to end."""

    def _log_partition(self) -> Float[Tensor, " batch"]:
        scores, shift = self._rescaled()
        total = self._inside(Weights(), *(score.exp() for score in scores))
        log_total = total.where(total > 0, 1).log().where(total > 0, -torch.inf)
        return (log_total + shift).to(self._potentials()[0].dtype)

    def _fused_marginals(self) -> Marginals:
        scores, shift = self._rescaled()
        totals, counts = self._run_kernel(scores, maximize=False)
        dtype = self._potentials()[0].dtype
        return (totals.log() + shift).to(dtype), [count.to(dtype) for count in counts]

    def _run_kernel(self, scores: list[Tensor], maximize: bool) -> tuple[Tensor, list[Tensor]]:
        weights = torch.cat([score.detach().flatten(1) for score in scores], 1).exp_()
        totals, counts = weights.new_zeros(len(weights)), torch.zeros_like(weights)
        self._launch(weights, maximize, totals, counts)
        parts = counts.split([score[0].numel() for score in scores], 1)
        return totals, [
            part.reshape(score.shape) for part, score in zip(parts, scores, strict=True)
        ]
