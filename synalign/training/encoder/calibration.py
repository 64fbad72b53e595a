"""What a corpus tells about an encoder, without gold: its best layer, and how far to trust it.

A pilot HMM that knows nothing of the encoder links the text. An encoder is good to the degree
that the words which the pilot links are more alike than those that it does not link.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from synalign._moved import old_names
from synalign.data.grids import unpadded
from synalign.data.indexer import IndexedCorpus
from synalign.distributed import ranks
from synalign.modules.encoder import SentenceVectors
from synalign.modules.evidence import (
    PAIRS_AT_ONCE,
    PRETRAINED_WEIGHTS,
    Evidence,
    EvidenceWeights,
    PairVectors,
)
from synalign.modules.similarity import Similarity, link_moments
from synalign.pipeline import Indices, Pipeline

PairMatrix = Float[Tensor, "source target"]

# The lexicon learns from the encoder in EM, and then repeats it. So the encoder gets only this
# share of the weight that it would have as an independent witness.
_SHARE = 0.35
# The other weights for an encoder that is trusted in full.
_COMPETITION, _NULL, _LEXICON = 0.4, 2.0, 0.95
# An encoder is ignored below the first separation, and trusted in full from the second. Random
# weights reach about 0.7, since they too give equal words equal vectors.
_NO_TRUST, _FULL_TRUST = 1.0, 2.0
# A corpus of this many pairs counts as much as the built-in weights.
# A smaller one is better served by those, since its lexicon only learns it by heart.
_PRIOR_PAIRS = 350
# The odds against null in the default models, which the built-in weights do not expect.
_LINK_LOG_ODDS = 2.2


class Separation(NamedTuple):
    """The mean similarity of linked words, and the mean and the deviation of that of others."""

    linked: float
    unlinked: float
    deviation: float

    @classmethod
    def of(cls, similarities: Sequence[PairMatrix], links: Sequence[PairMatrix]) -> "Separation":
        """Measure it over the pairs of all ranks."""
        values, weights = (
            torch.cat([one.flatten() for one in matrices] or [torch.zeros(0)]).cpu().double()
            for matrices in (similarities, links)
        )
        powers = torch.stack([torch.ones_like(values), values, values**2])
        sums = torch.stack(ranks.gather(powers @ torch.stack([weights, 1 - weights], 1))).sum(0)
        (linked, unlinked), (_, square) = (sums[1:] / sums[0].clamp_min(1e-9)).tolist()
        return cls(linked, unlinked, math.sqrt(max(square - unlinked**2, 1e-4)))

    @property
    def deviations(self) -> float:
        """How far linked words stand out: the d' of signal detection theory."""
        return max(self.linked - self.unlinked, 0) / self.deviation

    def weights(
        self, trust: float, pairs: int, alone: EvidenceWeights = PRETRAINED_WEIGHTS
    ) -> EvidenceWeights:
        """Return the weights for a corpus of so many pairs. With none, they are those of `alone`.

        If both kinds of similarity are normal, their log-odds rise with this slope.
        """
        slope = trust * _SHARE * self.deviations / self.deviation
        competition = trust * _COMPETITION
        null = trust * _NULL + (1 - competition) * slope * self.unlinked
        learnt = EvidenceWeights(slope, competition, null, 1 - trust * (1 - _LEXICON))
        built_in = alone._replace(null=alone.null + _LINK_LOG_ODDS)
        share = trust * _PRIOR_PAIRS**2 / (_PRIOR_PAIRS**2 + pairs**2)
        return EvidenceWeights(
            *(a + share * (b - a) for a, b in zip(learnt, built_in, strict=True))
        )


def agreed_links(pipeline: Pipeline, data: IndexedCorpus, pairs: Indices) -> list[PairMatrix]:
    """Return the product of both directions' posteriors, for each of some pairs."""
    found: dict[int, PairMatrix] = {}
    for indices in pipeline.plan(data, pairs):
        for batch, posteriors in pipeline.run(
            lambda batch: (batch, pipeline.cascade.model.posteriors(batch)), data, indices
        ):
            links = posteriors.forward * posteriors.reverse
            matrices = unpadded(links, data.corpus.lengths[batch.indices])
            found |= zip(batch.indices.tolist(), matrices, strict=True)
    return [found[index] for index in pairs.tolist()]


@torch.no_grad()
def calibrate(
    evidence: Evidence, vectors: Sequence[PairVectors], links: Sequence[PairMatrix], pairs: int
) -> None:
    """Fit the evidence's maps and weights to the pilot's links. Each rank brings some pairs."""
    features, device = evidence.encoder.features, evidence.encoder.device
    halves = torch.zeros(2, 3, features, features, device=device)
    # By their lengths, so that copies of a pair are in one half.
    half_of = np.array([(source.length + target.length) % 2 for source, target in vectors])
    for half in (0, 1):
        if part := np.flatnonzero(half_of == half).tolist():
            halves[half] = link_moments([vectors[n] for n in part], [links[n] for n in part])
    halves = torch.stack(ranks.gather(halves.cpu())).sum(0).to(device)
    # Maps would flatter the pairs that they were fitted on, so each half judges those of the other.
    others = [Similarity().fit(moments) for moments in halves.flip(0)]
    by_half = [other.of_pairs(vectors) for other in others]
    judged = [by_half[half][number] for number, half in enumerate(half_of)]
    evidence.similarity.fit(halves.sum(0))
    evidence.trust.fill_(trust := _trust(vectors, links))
    alone = EvidenceWeights(*evidence.encoder.known.weights)
    evidence.weights = Separation.of(judged, links).weights(trust, pairs, alone)


def _trust(vectors: Sequence[PairVectors], links: Sequence[PairMatrix]) -> float:
    """Judge the encoder as it came, since maps can learn the lexicon even from random vectors.

    Vectors also tell positions, and links keep near the diagonal. The same links between unrelated
    sentences show how much of the separation is only that.
    """
    plain, strangers = Similarity(), list(_strangers(vectors))
    true = Separation.of(plain.of_pairs(vectors), links)
    # Copies of a sentence were encoded as one.
    others = [n for n, pair in enumerate(vectors) if pair[1].words is not strangers[n].words]
    grids = plain.of_pairs([(vectors[n][0], strangers[n]) for n in others])
    unrelated = [grid[:, : links[n].shape[1]] for n, grid in zip(others, grids, strict=True)]
    cropped = [links[n][:, : grid.shape[1]] for n, grid in zip(others, grids, strict=True)]
    gain = true.deviations - Separation.of(unrelated, cropped).deviations
    return min(max((gain - _NO_TRUST) / (_FULL_TRUST - _NO_TRUST), 0.0), 1.0)


def _strangers(vectors: Sequence[PairVectors]) -> Iterator[SentenceVectors]:
    """Shuffle the targets of each chunk, since neighbours are alike in a sorted corpus."""
    for start in range(0, len(vectors), PAIRS_AT_ONCE):
        chunk = vectors[start : start + PAIRS_AT_ONCE]
        yield from (chunk[n][1] for n in np.random.default_rng(0).permutation(len(chunk)))


__getattr__ = old_names(__name__)
