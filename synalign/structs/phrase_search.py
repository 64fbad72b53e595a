"""The search for phrase alignments of two dependency trees (Nakazawa and Kurohashi, 2009)."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from synalign._moved import old_names
from synalign.kernels.cpu import phrase_search as phrase_search_numba
from synalign.kernels.cpu.phrase_state import NONE


class NBest(NamedTuple):
    """The best alignment, and the fractional counts of the n best that were met on the way.

    `own` is each word's phrase in the best alignment, or NONE, and `partner` its counterpart.
    """

    score: Float[Tensor, " batch"]
    own: Int[Tensor, "batch side word"]
    partner: Int[Tensor, "batch side word"]
    chosen: Float[Tensor, "batch phrase phrase"]
    relations: Float[Tensor, "batch side kind relation"]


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
        given = [
            value.detach().cpu()
            for value in (
                self.lengths,
                self.heads,
                self.members,
                self.scores,
                self.null,
                self.relations,
            )
        ]
        size, zeros = len(self.scores), given[3].new_zeros
        own, partner = torch.full((2, *self.heads.shape), NONE)
        found = NBest(
            zeros(size),
            own,
            partner,
            zeros(self.scores.shape),
            zeros((size, *self.relations.shape)),
        )
        phrase_search_numba.search(*given, n_best, max_moves, *found)
        return NBest(*(value.to(self.scores.device) for value in found))


__getattr__ = old_names(__name__)
