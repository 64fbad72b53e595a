"""The fused passes as functions of tensors."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from synalign.kernels.cpu.entry_index import index_of
from synalign.kernels.cpu.fused import hmm, model1
from synalign.kernels.cpu.fused.hmm import Aligned, Decoding, JumpTable
from synalign.kernels.cpu.fused.pair import Counted, Text, add_counts
from synalign.kernels.cpu.jit import worker_count

Likelihood = Float[Tensor, "batch direction"]
# Adds to the lexicon's counts of links and of nulls.
AddCounts = Callable[[Tensor, Tensor], None]
_NO_COPIES = np.zeros((0, 0, 0), bool)


class Passes:
    """The passes over one batch.

    `tables` are the lexicon's log-probabilities, reserve, background and nulls. `sides` are both
    sides' words, and then their lengths.
    """

    def __init__(
        self,
        keys: Int[Tensor, " entry"],
        vocabularies: Sequence[int],
        tables: Sequence[Tensor],
        sides: Sequence[Tensor],
        copies: Bool[Tensor, "batch source target"] | None,
        null_probabilities: Float[Tensor, "direction batch"],
    ) -> None:
        copied = _NO_COPIES if copies is None else copies
        tensors: Any = (
            *index_of(keys, *vocabularies),
            keys,
            *tables,
            *sides,
            copied,
            null_probabilities,
        )
        self._text = Text(*tensors)
        self._like, self._shape = tables[0], (*sides[0].shape, sides[1].shape[1])

    def expect_model1(self, negligible: float, agreement: float) -> tuple[Likelihood, AddCounts]:
        """Run the E-step of Model 1."""
        return self._expect(model1.expect, negligible, float(agreement))

    def expect_hmm(
        self, negligible: float, jumps: JumpTable
    ) -> tuple[Likelihood, AddCounts, Float[Tensor, "2 context distance"]]:
        """Run the E-step of the HMM, which also has the observed and the predicted jumps."""
        counts = torch.zeros(worker_count(), 2, *jumps.log_weights.shape, dtype=torch.float64)
        return *self._expect(hmm.expect, negligible, jumps, counts), counts.sum(0)

    def align(
        self,
        jumps: JumpTable,
        fertilities: Sequence[Tensor],
        options: Sequence[float],
        in_full: bool,
    ) -> tuple[
        Likelihood, Bool[Tensor, "batch source target"], Float[Tensor, "3 batch source target"]
    ]:
        """Align with the decoder's fertility, neighbours and threshold. See `hmm.align`."""
        log_likelihood = self._like.new_empty(self._shape[0], 2)
        links = torch.zeros(self._shape, dtype=torch.bool)
        grids = self._like.new_zeros(3 * in_full, *self._shape)
        decoding: Any = *map(float, options), *fertilities
        results: Any = log_likelihood, links, grids
        hmm.align(self._text, jumps, Decoding(*decoding), Aligned(*results))
        return log_likelihood, links, grids

    def _expect(
        self, kernel: Callable[..., None], negligible: float, *more: object
    ) -> tuple[Likelihood, AddCounts]:
        size, height, width = self._shape
        results: Any = (
            self._like.new_empty(size, 2),
            torch.empty(size, height * width, dtype=torch.int32),
            self._like.new_empty(size, height * width),
            torch.empty(size, height, dtype=torch.int32),
            self._like.new_empty(2, size, max(height, width)),
        )
        kernel(self._text, counted := Counted(*results), float(negligible), *more)
        return results[0], partial(add_counts, self._text, counted)
