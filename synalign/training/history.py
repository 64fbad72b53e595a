"""The iterations that a run has done, which also say what it does next."""

from typing import Any, Literal, NamedTuple

from synalign._moved import old_names
from synalign.models.cascade import Cascade

Fitting = Literal["em", "gradient"]


class Phase(NamedTuple):
    """A stage's iterations of EM, or the epochs of the gradient loop that follow them."""

    stage: str
    method: Fitting


# These come after the stages of the model.
SELF_TRAINING, GOLD = Phase("self-training", "gradient"), Phase("gold", "gradient")


class Iteration(NamedTuple):
    """One pass over the pairs. The likelihood is summed during it, and the rest follows it."""

    stage: str
    number: int
    log_likelihood: float
    seconds: float
    dev: dict[str, float]
    method: Fitting = "em"
    held_out: float | None = None

    def __str__(self) -> str:
        name = f"{self.stage} {'epoch ' * (self.method == 'gradient')}{self.number}"
        held_out = "" if self.held_out is None else f"  held out {self.held_out:.4f}"
        aer = f"  dev AER {self.dev['aer']:.1f}" if self.dev else ""
        likelihood = f"log-likelihood per token {self.log_likelihood:.4f}"
        return f"{name}: {likelihood}{held_out}{aer}  ({self.seconds:.1f} s)"

    def metrics(self) -> dict[str, float]:
        """Return the figures for a logger."""
        more = {f"dev_{name}": value for name, value in self.dev.items()}
        if self.held_out is not None:
            more["held_out_log_likelihood"] = self.held_out
        return {"log_likelihood": self.log_likelihood, "seconds": self.seconds, **more}


class History(list[Iteration]):
    """All iterations so far."""

    @classmethod
    def from_plain(cls, rows: list[dict[str, Any]]) -> "History":
        """Read a checkpoint's record."""
        return cls(Iteration(**row) for row in rows)

    def plain(self) -> list[dict[str, Any]]:
        """Return the record for a checkpoint."""
        return [iteration._asdict() for iteration in self]

    def of(self, phase: Phase) -> list[Iteration]:
        """Return the iterations of one phase."""
        return [done for done in self if (done.stage, done.method) == phase]

    def next_phase(self, cascade: Cascade, patience: int | None) -> Phase | None:
        """Return the phase of the next iteration, or None when all stages are trained."""
        names = list(cascade.stages)
        for name in names[names.index(self[-1].stage) if self else 0 :]:
            em, gradient = Phase(name, "em"), Phase(name, "gradient")
            if not cascade[name].is_trained([done.log_likelihood for done in self.of(em)]):
                return em
            if not self.is_over(gradient, cascade[name].settings.epochs, patience):
                return gradient
        return None

    def is_over(self, phase: Phase, epochs: int, patience: int | None) -> bool:
        """Tell whether a gradient phase has had its epochs, or has stopped improving."""
        scores = [done.held_out for done in self.of(phase) if done.held_out is not None]
        since_best = scores[::-1].index(max(scores)) if scores else 0
        return len(self.of(phase)) >= epochs or since_best >= (patience or epochs)

    def best(self, stage: str | None = None) -> int:
        """Return the index of the last iteration with the lowest dev AER, by choice in `stage`."""
        ranks = [(done.stage != stage, done.dev.get("aer", 100)) for done in self]
        return min(reversed(range(len(self))), key=ranks.__getitem__)


__getattr__ = old_names(__name__)
