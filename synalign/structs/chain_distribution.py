"""The k best paths, samples and entropy of one chain, by way of torch-struct (Rush, 2020)."""

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch_struct import EntropySemiring, KMaxSemiring, LinearChain, LogSemiring, SampledSemiring

from synalign.errors import SynalignError
from synalign.structs.chain import Chain
from synalign.structs.choices import NULL

# torch-struct multiplies transition matrices, so a table has steps x states^3 values.
_MAX_CELLS = 1 << 27
# Its semirings add and subtract their zero, which therefore has to be finite.
_IMPOSSIBLE = -1e5


class ChainDistribution:
    """The first pair of a `Chain` as a plain linear chain, with a null state for each position."""

    def __init__(self, chain: Chain) -> None:
        self.steps, self.positions = int(chain.steps[0]), int(chain.positions[0])
        with torch.inference_mode(False):
            self.edges = self._edges(chain)

    def log_partition(self) -> float:
        """Return the log of the total weight."""
        return self._sum(LogSemiring).item()

    def entropy(self) -> float:
        """Return the entropy in nats."""
        return self._sum(EntropySemiring).item()

    def k_best(self, k: int) -> list[tuple[list[int], float]]:
        """Return up to `k` paths, the best first, each with its log-probability."""
        self._check_size(k * k)
        with torch.inference_mode(False), torch.enable_grad():
            parts = LinearChain(KMaxSemiring(k)).marginals(self.edges.clone(), _raw=True)
        scores = (parts * self.edges).flatten(1).sum(1)
        whole = parts.flatten(1).sum(1) == self.steps + 1
        log_partition = self.log_partition()
        return [
            (self._path(part[0]), score.item() - log_partition)
            for part, score, is_path in zip(parts, scores, whole, strict=True)
            if is_path and score > _IMPOSSIBLE / 2
        ]

    def sample(self, count: int) -> list[list[int]]:
        """Draw paths with torch's random generator."""
        self._check_size(1)
        with torch.inference_mode(False), torch.enable_grad():
            edges = self.edges.clone().requires_grad_()
            total = LinearChain(SampledSemiring).sum(edges)
            # Each backward pass through this semiring draws one path.
            return [
                self._path(torch.autograd.grad(total, edges, retain_graph=True)[0][0])
                for _ in range(count)
            ]

    def _edges(self, chain: Chain) -> Float[Tensor, "1 step+1 to from"]:
        """States: the positions, their null states, and "not started"."""
        size, steps = self.positions, self.steps
        emission, null, start, transition, stop = (
            value[0].detach().double().cpu() for value in chain._potentials()
        )
        moves = torch.cat([transition[:size, :size].repeat(2, 1), start[None, :size]])
        states = torch.arange(2 * size + 1)
        edges = moves.new_full((steps + 1, len(states), len(states)), -torch.inf)
        edges[:steps, :size] = moves.T + emission[:steps, :size, None]
        edges[:steps, torch.where(states < size, states + size, states), states] = null[
            :steps, None
        ]
        edges[0, :, :-1] = -torch.inf
        edges[steps, -1] = torch.cat([stop[:size].repeat(2), stop.new_zeros(1)])
        return edges.clamp_min(_IMPOSSIBLE)[None]

    def _path(self, parts: Int[Tensor, "step+1 to from"]) -> list[int]:
        states = parts[: self.steps].sum(2).argmax(1)
        return states.masked_fill(states >= self.positions, NULL).tolist()

    def _sum(self, semiring: type) -> Float[Tensor, " 1"]:
        self._check_size(1)
        with torch.no_grad():
            return LinearChain(semiring).sum(self.edges.clone())

    def _check_size(self, factor: int) -> None:
        if factor * self.edges.numel() * self.edges.shape[-1] > _MAX_CELLS:
            raise SynalignError(
                f"a pair of {self.positions} by {self.steps} tokens is too long for this: "
                "memory grows with the fourth power of the length, and with the square of k"
            )
