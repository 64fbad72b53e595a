"""An encoder's similarities as link scores, weighed against the lexicon and against null."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, ClassVar, NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from synalign._moved import old_names
from synalign.data.batch import Batch, LinkMatrix
from synalign.data.corpus import Corpus
from synalign.modules.encoder import Encoder
from synalign.modules.known_encoders import KnownEncoder
from synalign.modules.similarity import PairVectors as PairVectors
from synalign.modules.similarity import Similarity

# The vectors of so many pairs are in memory at once.
PAIRS_AT_ONCE = 512


class EvidenceWeights(NamedTuple):
    """How a similarity `x` becomes a link score:

        encoder * x - competition * (the mean of its row's and column's logsumexp of encoder * x)
        - null

    Competition lets a word's rivals count against it in both directions. `lexicon` multiplies the
    lexicon's log-odds of a link against null.
    """

    encoder: float
    competition: float
    null: float
    lexicon: float


# For any encoder on a pair without a corpus, where there is no lexicon.
PRETRAINED_WEIGHTS = EvidenceWeights(*KnownEncoder().weights)
# The weights are kept in these units, so that one learning rate suits all four.
_UNITS = EvidenceWeights(encoder=10.0, competition=0.25, null=2.0, lexicon=0.5)


class Evidence(nn.Module):
    """All that it takes to get from the words of a pair to its link scores.

    `trust` runs from 0, for an encoder that tells nothing about the corpus, to 1.
    """

    # The shape of what `similarities` has for each cell.
    cell_shape: ClassVar[tuple[int, ...]] = ()
    units: Float[Tensor, " weight"]
    trust: Float[Tensor, ""]

    def __init__(self, encoder: Encoder) -> None:
        super().__init__()
        self.encoder, self.similarity = encoder, Similarity()
        self.scaled_weights = nn.Parameter(torch.zeros(len(_UNITS)), requires_grad=False)
        self.register_buffer("trust", torch.tensor(1.0))
        self.register_buffer("units", torch.tensor(_UNITS), persistent=False)
        self.weights = EvidenceWeights(*encoder.known.weights)

    @property
    def weights(self) -> EvidenceWeights:
        """The weights as plain numbers."""
        return EvidenceWeights(*(self.scaled_weights * self.units).tolist())

    @weights.setter
    def weights(self, weights: EvidenceWeights) -> None:
        self.scaled_weights.data.copy_(self.units.new_tensor(weights) / self.units)

    def content(self) -> dict[str, Any]:
        """Return what a checkpoint keeps."""
        names = "name", "layer", "precision", "fingerprint", "tuned"
        return {name: getattr(self.encoder, name) for name in names} | {"tensors": self.tensors()}

    def tensors(self) -> dict[str, Tensor]:
        """Return what was learnt from a corpus, on the CPU. The encoder's weights are apart."""
        own = {
            "weights": torch.tensor(self.weights),
            "trust": self.trust,
            "maps": self.similarity.maps,
        }
        return {name: value.cpu().contiguous() for name, value in own.items() if value is not None}

    def restore(self, tensors: Mapping[str, Tensor]) -> None:
        """Take over what `tensors` gave."""
        self.weights = EvidenceWeights(*tensors["weights"].tolist())
        self.trust.copy_(tensors["trust"])
        self.similarity.maps = tensors["maps"].to(self.trust) if "maps" in tensors else None

    def vectors(self, corpus: Corpus, indices: Sequence[int]) -> Iterator[PairVectors]:
        """Encode some pairs of a corpus of words, as they are written."""
        for start in range(0, len(indices), PAIRS_AT_ONCE):
            part = indices[start : start + PAIRS_AT_ONCE]
            encoded = self.encoder([side.words[index] for index in part for side in corpus.sides])
            yield from zip(encoded[::2], encoded[1::2], strict=True)

    def similarities(
        self, corpus: Corpus, indices: Sequence[int]
    ) -> list[Float[Tensor, "source target"]]:
        """Return the similarities of some pairs."""
        parts = (indices[n : n + PAIRS_AT_ONCE] for n in range(0, len(indices), PAIRS_AT_ONCE))
        found = (self.similarity.of_pairs(list(self.vectors(corpus, part))) for part in parts)
        return list(chain.from_iterable(found))

    def forward(self, batch: Batch, similarities: LinkMatrix) -> Batch:
        """Return the batch with the encoder's link scores added to any that it has."""
        encoder, competition, null, lexicon = self.scaled_weights * self.units
        scores = encoder * similarities
        rivals = scores.masked_fill(~batch.mask, -1e4)
        rivals = (rivals.logsumexp(1, keepdim=True) + rivals.logsumexp(2, keepdim=True)) / 2
        batch = batch.with_link_scores(scores - competition * rivals - null)
        return replace(batch, similarities=similarities, lexicon_weight=lexicon)


__getattr__ = old_names(__name__)
