"""The chain of the HMM aligner (Vogel et al., 1996), with the null states of Och and Ney (2003)."""

from dataclasses import dataclass, replace

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from synalign.kernels.backend import runs_fused
from synalign.structs.base import Marginals, Struct, block_size, finite_shift, length_mask
from synalign.structs.choices import NULL

# The Triton kernel holds the transition matrix and its counts in registers.
_MAX_TRITON_STATES = 128


@dataclass(frozen=True)
class Chain(Struct):
    """Ranges over the paths that give each step one position or null.

    A null step keeps the position last visited. So a path scores `emission` or `null` at every
    step, `start` for its first position, `transition[i, k]` for each position `k` that follows
    `i` with only nulls between, and `stop` for its last position. The all-null path has neither
    start nor stop.

    The sums run on rescaled weights, which turns each step into a matrix product. In float32,
    a potential more than about 80 below its rivals therefore counts as impossible.

    >>> steps, positions = torch.tensor([2]), torch.tensor([3])
    >>> ends, moves = torch.zeros(1, 3), torch.zeros(1, 3, 3)
    >>> chain = Chain(torch.zeros(1, 2, 3), torch.zeros(1, 2), ends, moves, ends, steps, positions)
    >>> log_partition, counts = chain.marginals()
    >>> counts.null
    tensor([[0.2500, 0.2500]])
    """

    emission: Float[Tensor, "batch step position"]
    null: Float[Tensor, "batch step"]
    start: Float[Tensor, "batch position"]
    transition: Float[Tensor, "batch position position"]
    stop: Float[Tensor, "batch position"]
    steps: Int[Tensor, " batch"]
    positions: Int[Tensor, " batch"]

    POTENTIALS = ("emission", "null", "start", "transition", "stop")

    def link_marginals(self) -> tuple[Float[Tensor, " batch"], Tensor]:
        """Return the log-partition and the counts of `emission`. The CPU then skips the moves."""
        if not runs_fused(self.emission):
            return super().link_marginals()
        log_partition, counts = self._fused_marginals(count_moves=False)
        return log_partition, counts[0]

    def best(self) -> Int[Tensor, "batch step"]:
        """Return the Viterbi path: each step's position, or NULL."""
        path = torch.full(self.null.shape, NULL, device=self.null.device)
        if runs_fused(self.emission):
            from synalign.kernels.cpu import chain as chain_numba

            chain_numba.viterbi(*self._potentials(), self.steps, self.positions, path)
            return path

        emission, null, transition, stop = (value.detach() for value in self.over_states())
        score = torch.full_like(stop, -torch.inf)
        score[:, -1] = 0
        history = []
        for t in range(null.shape[1]):
            arrived, origin = (score[:, :, None] + transition).max(1)
            moved, stayed = arrived + emission[:, t], score + null[:, t, None]
            history.append(origin.masked_fill(moved <= stayed, NULL))
            score = torch.maximum(moved, stayed)
        state = (score + stop).argmax(1, keepdim=True)
        for t in reversed(range(null.shape[1])):
            origin = history[t].gather(1, state)
            path[:, t] = state.masked_fill(origin == NULL, NULL)[:, 0]
            state = torch.where(origin == NULL, state, origin)
        return path

    def over_states(
        self,
    ) -> tuple[
        Float[Tensor, "batch step state"],
        Float[Tensor, "batch step"],
        Float[Tensor, "batch state state"],
        Float[Tensor, "batch state"],
    ]:
        """Return emission, null, transition and stop with one more state, the last: "not started".

        Padded positions become impossible, and padded steps become nulls that cost nothing.
        """
        running = length_mask(self.steps, self.emission.shape[1])
        real = length_mask(self.positions, self.emission.shape[2])
        emission = self.emission.masked_fill(~(running[:, :, None] & real[:, None]), -torch.inf)
        transition = self.transition.masked_fill(~(real[:, :, None] & real[:, None]), -torch.inf)
        start = self.start.masked_fill(~real, -torch.inf)
        return (
            pad(emission, (0, 1), value=-torch.inf),
            self.null.masked_fill(~running, 0),
            pad(torch.cat([transition, start[:, None]], 1), (0, 1), value=-torch.inf),
            pad(self.stop.masked_fill(~real, -torch.inf), (0, 1)),
        )

    def _weights(self) -> tuple[list[Tensor], Float[Tensor, " batch"]]:
        """Return `over_states` as weights of at most 1, and the log of what was divided out."""
        emission, null, transition, stop = self.over_states()
        move_shift = finite_shift(transition.amax((1, 2), keepdim=True))
        step_shift = finite_shift(torch.maximum((emission + move_shift).amax(2), null))
        stop_shift = finite_shift(stop.amax(1))
        scores = (
            emission + move_shift - step_shift[:, :, None],
            null - step_shift,
            transition - move_shift,
            stop - stop_shift[:, None],
        )
        return [score.exp() for score in scores], step_shift.sum(1) + stop_shift

    def _log_partition(self) -> Float[Tensor, " batch"]:
        (emission, null, transition, stop), shift = self._weights()
        forward = torch.zeros_like(stop)[:, None]
        forward[:, :, -1] = 1
        scales = []
        for emit, stay in zip(emission.split(1, 1), null[:, :, None].split(1, 1), strict=True):
            forward = torch.bmm(forward, transition) * emit + forward * stay
            scales.append(forward.sum(2))
            forward = forward / scales[-1][:, :, None].clamp_min(torch.finfo(stop.dtype).tiny)
        scales.append((forward[:, 0] * stop).sum(1, keepdim=True))
        return torch.cat(scales, 1).log().sum(1) + shift

    def _fused_marginals(self, count_moves: bool = True) -> Marginals:
        from synalign.kernels.cpu import chain as chain_numba

        counted = self if count_moves else replace(self, transition=self.transition[:0])
        log_partition, counts = counted._blank_results()
        chain_numba.marginals(
            *self._potentials(), self.steps, self.positions, log_partition, *counts
        )
        return log_partition, counts

    def _triton_variant(self) -> str | None:
        block = block_size(self.emission.shape[2] + 1)
        return f"chains of up to {block} states" if block <= _MAX_TRITON_STATES else None

    def _triton_marginals(self) -> Marginals:
        from synalign.kernels.cuda import chain as chain_triton

        weights, shift = self._weights()
        scales, (emission, null, moves, stop) = chain_triton.forward_backward(weights, self.steps)
        counts = [emission[..., :-1], null, moves[:, -1, :-1], moves[:, :-1, :-1], stop[:, :-1]]
        return scales.log().sum(1) + shift, counts
