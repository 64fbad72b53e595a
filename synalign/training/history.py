"""The iterations that a run has done, which also say what it does next."""

from typing import Any, NamedTuple

from synalign.models.cascade import Cascade


class Iteration(NamedTuple):
    """One EM iteration. The likelihood is that of its E-step, and `dev` follows its M-step."""

    stage: str
    number: int
    log_likelihood: float
    seconds: float
    dev: dict[str, float]

    def __str__(self) -> str:
        aer = f"  dev AER {self.dev['aer']:.1f}" if self.dev else ""
        likelihood = f"log-likelihood per token {self.log_likelihood:.4f}"
        return f"{self.stage} {self.number}: {likelihood}{aer}  ({self.seconds:.1f} s)"

    def metrics(self) -> dict[str, float]:
        """Return the figures for a logger."""
        dev = {f"dev_{name}": value for name, value in self.dev.items()}
        return {"log_likelihood": self.log_likelihood, "seconds": self.seconds, **dev}


class History(list[Iteration]):
    """All iterations so far."""

    @classmethod
    def from_plain(cls, rows: list[dict[str, Any]]) -> "History":
        """Read a checkpoint's record."""
        return cls(Iteration(**row) for row in rows)

    def plain(self) -> list[dict[str, Any]]:
        """Return the record for a checkpoint."""
        return [iteration._asdict() for iteration in self]

    def likelihoods(self, stage: str) -> list[float]:
        """Return the log-likelihoods of one stage."""
        return [iteration.log_likelihood for iteration in self if iteration.stage == stage]

    def next_stage(self, cascade: Cascade) -> str | None:
        """Return the stage of the next iteration, or None when training is over."""
        names = list(cascade.stages)
        for name in names[names.index(self[-1].stage) if self else 0 :]:
            if not cascade[name].is_trained(self.likelihoods(name)):
                return name
        return None

    def best(self) -> int:
        """Return the index of the last iteration with the lowest dev AER."""
        return min(reversed(range(len(self))), key=lambda index: self[index].dev.get("aer", 100))
