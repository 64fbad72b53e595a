"""The chain of the HMM aligner (Vogel et al., 1996), with the null states of Och and Ney (2003)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from synalign.structs.base import Marginals, length_mask
from synalign.structs.derivatives import value_and_gradients
from synalign.structs.paths import NULL, Path, PathStruct
from synalign.structs.semirings import BestScore, LogSum, Semiring, Weights, finite_shift, safe_log

if TYPE_CHECKING:
    from torch_struct import LinearChainCRF


@dataclass(frozen=True)
class Chain(PathStruct):
    """Ranges over the paths that give each step one position or null.

    A null step keeps the position last visited. So a path scores `emission` or `null` at every
    step, `start` for its first position, `transition[i, k]` for each position `k` that follows
    `i` with only nulls between, and `stop` for its last position. The all-null path has neither
    start nor stop.

    With `forward[t, k]` the weight of all paths of `t` steps that last visited `k`:

        forward[t + 1, k] = forward[t, k] * null[t]
                            + emission[t, k] * sum over i of forward[t, i] * transition[i, k]

    The sums run on rescaled weights, which turns each step into a matrix product. In float32,
    a potential more than about 80 below its rivals therefore counts as impossible.

    >>> steps, positions = torch.tensor([2]), torch.tensor([3])
    >>> ends, moves = torch.zeros(1, 3), torch.zeros(1, 3, 3)
    >>> chain = Chain(torch.zeros(1, 2, 3), torch.zeros(1, 2), ends, moves, ends, steps, positions)
    >>> log_partition, counts = chain.marginals()
    >>> counts.null
    tensor([[0.2500, 0.2500]])
    >>> chain.log_prob(torch.tensor([[2, NULL]])).exp()  # One of 16 paths.
    tensor([0.0625])
    """

    emission: Float[Tensor, "batch step position"]
    null: Float[Tensor, "batch step"]
    start: Float[Tensor, "batch position"]
    transition: Float[Tensor, "batch position position"]
    stop: Float[Tensor, "batch position"]
    steps: Int[Tensor, " batch"]
    positions: Int[Tensor, " batch"]

    POTENTIALS = ("emission", "null", "start", "transition", "stop")
    KERNELS = "chain"

    def best(self) -> Int[Tensor, "batch step"]:
        """Return the Viterbi path: each step's position, or NULL."""

        def viterbi(chain: Chain) -> Int[Tensor, "batch step"]:
            is_linked, positions = chain._best_links().max(2)
            return positions.where(is_linked, NULL)

        return self._detached()._accelerated("best", viterbi)

    def as_torch_struct(self) -> "LinearChainCRF":
        """Return the same distribution for code written for torch-struct. Gradients flow back.

        With `size` positions, padding included, state `k < size` links its step to position `k`.
        State `size + k` is a null after position `k`, and `2 * size` is a null before any link.
        A sequence of states starts with `2 * size`, and then has one state for each step. Steps
        past a pair's end are nulls that cost nothing, so the result has no `lengths`.

        Impossible edges score -1e5. A pair with no path has only those, and passes no gradient.

        >>> ends, moves, two = torch.zeros(1, 2), torch.zeros(1, 2, 2), torch.tensor([2])
        >>> emission = torch.tensor([[[0.0, 3.0], [-3.0, -3.0]]])
        >>> crf = Chain(emission, torch.zeros(1, 2), ends, moves, ends, two, two).as_torch_struct()
        >>> states, _ = crf.from_event(crf.argmax)
        >>> states
        tensor([[4, 1, 3]])
        >>> states.where(states < 2, NULL)[:, 1:]
        tensor([[ 1, -1]])
        """
        from synalign.structs.linear_chain import linear_chain

        best_score = self._inside(BestScore(), *self._detached()._potentials())
        return linear_chain(*self._promoted().over_states(), best_score > -torch.inf)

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
        return self._over_states(LogSum(), *self._potentials())

    def _over_states(
        self, ring: Semiring, *values: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        emission, null, start, transition, stop = values
        running = length_mask(self.steps, emission.shape[1])
        real = length_mask(self.positions, emission.shape[2])
        emission = ring.keep(running[:, :, None] & real[:, None], emission)
        transition = ring.keep(real[:, :, None] & real[:, None], transition)
        transition = torch.cat([transition, ring.keep(real, start)[:, None]], 1)
        return (
            pad(emission, (0, 1), value=ring.zero),
            null.masked_fill(~running, ring.one),
            pad(transition, (0, 1), value=ring.zero),
            pad(ring.keep(real, stop), (0, 1), value=ring.one),
        )

    def _inside(self, ring: Semiring, *values: Tensor) -> Float[Tensor, " batch"]:
        emission, null, transition, stop = self._over_states(ring, *values)
        forward = _not_started(ring, stop)
        for emit, stay in zip(emission.split(1, 1), null[:, :, None].split(1, 1), strict=True):
            forward = _step(ring, forward, transition, emit, stay)
        return ring.sum(ring.times(forward[:, 0], stop), 1)

    def _score(self, structures: Path) -> Float[Tensor, "*draw batch"]:
        emitted = super()._score(structures)
        _, _, transition, stop = self.over_states()
        size, not_started = len(stop), stop.shape[1] - 1
        paths = self._within_steps(structures).clamp(NULL, not_started - 1)
        # The state after each step is the position of the latest step that was no null.
        steps = torch.arange(1, paths.shape[-1] + 1, device=paths.device)
        latest = pad(steps * (paths != NULL), (1, 0)).cummax(-1).values
        states = pad(paths, (1, 0), value=not_started).gather(-1, latest)
        pairs = torch.arange(size, device=paths.device)
        moves = transition[pairs[:, None], states[..., :-1], states[..., 1:]]
        return emitted + moves.where(paths != NULL, 0).sum(-1) + stop[pairs, states[..., -1]]

    def _log_partition(self) -> Float[Tensor, " batch"]:
        weights, shift = self._weights()
        return _forward_algorithm(*weights) + shift

    def _torch_marginals(self) -> Marginals:
        weights, shift = self._weights()
        log_total, gradients = value_and_gradients(_forward_algorithm, weights)
        # A weight's count is itself times its gradient.
        emission, null, moves, stop = map(torch.mul, weights, gradients)
        null = null * length_mask(self.steps, null.shape[1])
        counts = [emission[..., :-1], null, moves[:, -1, :-1], moves[:, :-1, :-1], stop[:, :-1]]
        return log_total + shift, counts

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


def _not_started(
    ring: Semiring, like: Float[Tensor, "batch state"]
) -> Float[Tensor, "batch 1 state"]:
    return pad(torch.full_like(like[:, None, 1:], ring.zero), (0, 1), value=ring.one)


def _step(
    ring: Semiring,
    forward: Float[Tensor, "batch 1 state"],
    transition: Float[Tensor, "batch state state"],
    emission: Float[Tensor, "batch 1 state"],
    null: Float[Tensor, "batch 1 1"],
) -> Float[Tensor, "batch 1 state"]:
    stayed = ring.times(forward, null)
    moved = ring.times(ring.matmul(forward, transition), emission)
    return ring.plus(stayed, moved)


def _forward_algorithm(
    emission: Float[Tensor, "batch step state"],
    null: Float[Tensor, "batch step"],
    transition: Float[Tensor, "batch state state"],
    stop: Float[Tensor, "batch state"],
) -> Float[Tensor, " batch"]:
    """Return the log of the total weight. Each step's weights are rescaled to sum to 1."""
    ring, scales = Weights(), []
    forward = _not_started(ring, stop)
    for emit, stay in zip(emission.split(1, 1), null[:, :, None].split(1, 1), strict=True):
        forward = _step(ring, forward, transition, emit, stay)
        # Any constant would do, so autograd need not follow it.
        scales.append(forward.detach().sum(2).clamp_min(torch.finfo(stop.dtype).tiny))
        forward = forward / scales[-1][:, :, None]
    return safe_log((forward[:, 0] * stop).sum(1)) + torch.cat(scales, 1).log().sum(1)
