"""Translation probabilities that back off from words to their stems, and from those to chance."""

from functools import cached_property

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from synalign.data.vocabulary import Vocabulary
from synalign.kernels.backend import accelerated
from synalign.kernels.keys import KEY_BITS
from synalign.modules.component import given_rows


class Backoff:
    """Interpolates between levels: the words, then their first letters for each of `lengths`.

    At each level, p(t | s) = (count(s's stem, t's stem) * t's share of its stem + strength * p')
    / (count(s's stem) + strength), where p' is the next level. The last level's p' is the word's
    frequency, and its strength is `smoothing`. Arrays over words hold both vocabularies.
    """

    def __init__(
        self,
        vocabularies: tuple[Vocabulary, Vocabulary],
        lengths: list[int],
        strength: float,
        smoothing: float,
    ) -> None:
        self.vocabularies = vocabularies
        self.lengths = sorted(lengths, reverse=True)
        self.strengths = [strength] * len(lengths) + [smoothing]

    @cached_property
    def stems(self) -> Int[Tensor, "level word"]:
        """Name each word's stem by its first word. Numbers have no stem but themselves."""
        levels = [np.arange(sum(map(len, self.vocabularies)))]
        for length in self.lengths:
            firsts: dict[tuple[int, str], int] = {}
            stems = (
                (side, form if form[:1].isdigit() else form[:length])
                for side, vocabulary in enumerate(self.vocabularies)
                for form in vocabulary.romanized
            )
            levels.append(np.array([firsts.setdefault(stem, n) for n, stem in enumerate(stems)]))
        return torch.from_numpy(np.stack(levels))

    def estimate(
        self,
        keys: Int[Tensor, " entry"],
        counts: Float[Tensor, "entry #direction"],
        totals: Float[Tensor, " word"],
        frequency: Float[Tensor, " word"],
        prior: Float[Tensor, " entry"] | None = None,
    ) -> tuple[Float[Tensor, "entry direction"], Float[Tensor, " word"]]:
        """Return the entries' probabilities, and each word's weight on `frequency` alone.

        One column of `counts` serves both directions. The `prior` is added to each.
        """
        prior = counts.new_zeros(len(keys)) if prior is None else prior
        stems = self.stems.to(keys.device)

        def by_stem(values: Float[Tensor, " word"]) -> Float[Tensor, "level word"]:
            values = values.expand_as(stems)
            return torch.zeros_like(values).scatter_add(1, stems, values).gather(1, stems)

        strengths = totals.new_tensor(self.strengths)[:, None]
        passed_on = (strengths / (by_stem(totals) + strengths)).cumprod(0)
        weights, reserve = (passed_on / strengths).to(frequency), passed_on[-1].to(frequency)
        tables = (stems, weights, frequency / by_stem(frequency), reserve, frequency)
        return _interpolate(keys, counts, prior, len(self.vocabularies[0]), *tables), reserve


@accelerated("backoff.interpolate")
def _interpolate(
    keys: Int[Tensor, " entry"],
    counts: Float[Tensor, "entry #direction"],
    prior: Float[Tensor, " entry"],
    sources: int,
    stems: Int[Tensor, "level word"],
    weights: Float[Tensor, "level word"],
    shares: Float[Tensor, "level word"],
    reserve: Float[Tensor, " word"],
    frequency: Float[Tensor, " word"],
) -> Float[Tensor, "entry direction"]:
    given, counts = given_rows(keys, sources), counts + prior[:, None]
    generated = given.flip(1)
    probs = reserve[given] * frequency[generated]
    for level, stem in enumerate(stems):
        pooled = counts
        if level:
            groups = (stem[given[:, 0]] << KEY_BITS | stem[given[:, 1]]).unique(return_inverse=True)
            pooled = torch.zeros_like(counts).index_add_(0, groups[1], counts)[groups[1]]
        probs += pooled * weights[level][given] * shares[level][generated]
    return probs
