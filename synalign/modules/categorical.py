"""A small distribution for each of some contexts."""

from jaxtyping import Float, Int
from torch import Tensor

from synalign.modules.component import SmallTable, Update, add_at

_MIN_PROBABILITY = 1e-9


class Categorical(SmallTable):
    """Relative frequencies, to which all contexts' average adds `pooling` observations.

    `floor` is added to every count. An outcome that starts at zero stays impossible.

    >>> import torch
    >>> Categorical(torch.tensor([3.0, 1.0]), contexts=2)(torch.tensor([1])).exp()
    tensor([[0.7500, 0.2500]])
    """

    log_probs: Float[Tensor, "context outcome"]

    def __init__(
        self,
        start: Float[Tensor, "*context outcome"],
        contexts: int = 1,
        pooling: float = 0.0,
        floor: float = 0.0,
    ) -> None:
        super().__init__()
        self.pooling, self.floor = pooling, floor
        self.register_table(
            "log_probs", (start / start.sum(-1, keepdim=True)).log().repeat(contexts, 1)
        )

    def forward(self, contexts: Int[Tensor, "*item"]) -> Float[Tensor, "*item outcome"]:
        """Return the log-probabilities."""
        return self.table[contexts]

    def expect(
        self, contexts: Int[Tensor, "*item"], counts: Float[Tensor, "*item outcome"]
    ) -> list[Update]:
        """Count outcomes."""
        return [add_at(self.counts["outcomes"], contexts, counts)]

    def count_shapes(self) -> dict[str, tuple[int, ...]]:
        """Outcomes by context."""
        return {"outcomes": tuple(self.log_probs.shape)}

    def maximize(self) -> None:
        """Re-estimate. A context that never came takes the average."""
        counts, possible = self.counts["outcomes"] + self.floor, self.log_probs.isfinite()
        pooled = counts.sum(0) + _MIN_PROBABILITY * self.log_probs.exp().mean(0)
        counts = (counts + (self.pooling + _MIN_PROBABILITY) * pooled / pooled.sum()) * possible
        estimate = (counts / counts.sum(1, keepdim=True)).clamp_min(_MIN_PROBABILITY) * possible
        self.log_probs = self._towards(self.log_probs, estimate)
