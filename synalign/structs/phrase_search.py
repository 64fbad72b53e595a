"""The search for phrase alignments of two dependency trees (Nakazawa and Kurohashi, 2009)."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from synalign._moved import old_names
from synalign.errors import SynalignError
from synalign.kernels.backend import wants_gradient
from synalign.kernels.cpu.phrase_search import search
from synalign.kernels.cpu.phrase_state import NONE
from synalign.structs.base import length_mask
from synalign.structs.derivatives import by_pair


class NBest(NamedTuple):
    """The best alignment, and the fractional counts of the n best that were met on the way.

    `own` is each word's phrase in the best alignment, or NONE, and `partner` its counterpart.
    Only `log_sum`, over the scores of the n best, has a gradient. The others refuse to give one.
    """

    score: Float[Tensor, " batch"]
    log_sum: Float[Tensor, " batch"]
    own: Int[Tensor, "batch side word"]
    partner: Int[Tensor, "batch side word"]
    chosen: Float[Tensor, "batch phrase phrase"]
    relations: Float[Tensor, "batch side kind relation"]
    unlinked: Float[Tensor, "batch side word"]


@dataclass(frozen=True)
class PhraseSearch:
    """Ranges over the sets of phrase pairs that do not overlap. All other words are null-aligned.

    An alignment scores its pairs, its null words, and for each word with its parent (kind 0) and
    with its grandparent (kind 1), the path between their partners in the other tree. No dynamic
    program sums over that, so this is a local search. It runs on the CPU, whatever the device.

    `members` lists each phrase's words, padded with NONE. Phrases are connected in their tree,
    and the first are the single words, in order.
    """

    scores: Float[Tensor, "batch phrase phrase"]
    null: Float[Tensor, "batch side word"]
    relations: Float[Tensor, "side kind relation"]
    members: Int[Tensor, "batch side phrase member"]
    heads: Int[Tensor, "batch side word"]
    lengths: Int[Tensor, "batch side"]

    def run(self, n_best: int, max_moves: int) -> NBest:
        """Start greedily, then climb until no move helps or `max_moves` have been looked at."""
        potentials = self.scores, self.null, self.relations
        given = [
            one.detach().cpu() for one in (self.lengths, self.heads, self.members, *potentials)
        ]
        size, zeros = len(self.scores), given[3].new_zeros
        own, partner = (torch.full(self.heads.shape, NONE) for _ in range(2))
        counts = zeros(self.scores.shape), zeros((size, *self.relations.shape))
        results = zeros(size), zeros(size), own, partner, *counts
        search(*given, n_best, max_moves, *results)
        score, log_sum, own, partner, chosen, relations = (
            one.to(self.null.device) for one in results
        )
        found = NBest(score, log_sum, own, partner, chosen, relations, self._unlinked(chosen))
        if wants_gradient(potentials):
            return NBest(*_WithGradient.apply(found, *potentials))
        return found

    def _unlinked(
        self, chosen: Float[Tensor, "batch phrase phrase"]
    ) -> Float[Tensor, "batch side word"]:
        size, _, words = self.heads.shape
        used = torch.stack([chosen.sum(2), chosen.sum(1)], 1)[..., None].expand_as(self.members)
        # A spare first place takes the padding.
        linked = chosen.new_zeros(size, 2, words + 1)
        linked.scatter_add_(2, self.members.flatten(2) + 1, used.flatten(2))
        real = length_mask(self.lengths.flatten(), words).view(size, 2, words)
        return (1 - linked[..., 1:]).clamp_min(0) * real


class _WithGradient(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, found: NBest, *potentials: Tensor) -> tuple[Tensor, ...]:
        results = NBest(*(value.clone() for value in found))
        context.save_for_backward(results.chosen, results.unlinked, results.relations)
        context.set_materialize_grads(False)
        return tuple(results)

    @staticmethod
    def backward(context: Any, *gradients: Any) -> tuple[Tensor | None, ...]:
        wanted = NBest(*gradients)
        if any(one is not None for one in (wanted.score, *gradients[2:])):
            raise SynalignError(
                "dependency_phrase finds its links by a search, so they have no gradient. "
                "Differentiate model(batch), once, instead"
            )
        if wanted.log_sum is None:
            return None, None, None, None
        scores, null, relations = (
            count * by_pair(wanted.log_sum, count) for count in context.saved_tensors
        )
        return None, scores, null, relations.sum(0)


__getattr__ = old_names(__name__)
