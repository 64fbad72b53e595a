"""The evidence of an encoder that was trained on gold, together with its link network."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from jaxtyping import Float
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import layer_norm

from synalign.data.batch import Batch
from synalign.data.corpus import Corpus
from synalign.data.grids import padded, unpadded
from synalign.data.word_shapes import likenesses, word_shapes
from synalign.kernels.backend import full_precision
from synalign.modules.cosines import PaddedVectors, groups_by_length, word_cosines
from synalign.modules.encoder import Encoder
from synalign.modules.evidence import Evidence, EvidenceWeights
from synalign.modules.link_network import Judgement, LinkNetwork, SideFeatures
from synalign.text.plain_writing import plainly_written

# The network's log-odds are link scores as they are.
WEIGHTS_ALONE = EvidenceWeights(encoder=1.0, competition=0.0, null=-3.0, lexicon=0.0)
WEIGHTS_WITH_CORPUS = EvidenceWeights(encoder=1.0, competition=0.0, null=-1.0, lexicon=0.5)
SHARE_WITH_CORPUS = 0.85
# The network is surer than it should be on text that is new to it. This was chosen on dev sets.
_TEMPERATURE = 1.6


class TunedEvidence(Evidence):
    """Its `similarities` are the network's two log-odds for each cell.

    A model hears the first as link scores. `trust` is the network's share in the final result,
    and the model has the rest.
    """

    cell_shape = (2,)

    def __init__(self, encoder: Encoder) -> None:
        super().__init__(encoder)
        self.network = LinkNetwork(encoder.layer + 1, encoder.features).eval().requires_grad_(False)
        self.weights, encoder.bears_int8 = WEIGHTS_ALONE, encoder.known.bears_int8

    def content(self) -> dict[str, Any]:
        """Add the network."""
        state = {name: one.cpu() for name, one in self.network.state_dict().items()}
        return super().content() | {"network": state}

    def similarities(
        self, corpus: Corpus, indices: Sequence[int]
    ) -> list[Float[Tensor, "source target 2"]]:
        """Judge some pairs, a few of like length at a time."""
        found: dict[int, Tensor] = {}
        for group in groups_by_length(corpus.lengths[indices], self.encoder.device):
            judged = self.judge(corpus, pairs := [indices[place] for place in group])
            grids = unpadded(torch.stack(judged[:2], -1), corpus.lengths[pairs])
            found |= zip(pairs, grids, strict=True)
        return [found[pair] for pair in indices]

    def judge(self, corpus: Corpus, pairs: Sequence[int]) -> Judgement:
        """Run the encoder and the network on one batch."""
        sentences = [side.words[pair] for side in corpus.sides for pair in pairs]
        encoded, pieces = self.encoder.with_layers(sentences)
        sentences = [plainly_written(words).forms for words in sentences]
        vocabulary, count = len(self.encoder.cutter.tokenizer), len(pairs)
        shapes = [word_shapes(*one, vocabulary) for one in zip(sentences, pieces, strict=True)]
        halves = slice(count), slice(count, None)
        with full_precision():
            vectors = [PaddedVectors.of(encoded[:count]), PaddedVectors.of(encoded[count:])]
            del encoded  # The vectors of all layers are most of the memory that aligning takes.
            cosines = word_cosines(*(side.centered() for side in vectors))
            spelling = self._padded(list(map(likenesses, sentences[:count], sentences[count:])))
            cells = torch.cat([*(one.permute(0, 2, 3, 1) for one in cosines), spelling], -1)
            sides = [
                _features(side, self._padded(shapes[half]))
                for side, half in zip(vectors, halves, strict=True)
            ]
            return self.network(cells, sides, pairs)

    def forward(self, batch: Batch, similarities: Float[Tensor, "batch source target 2"]) -> Batch:
        """Also leave the network's verdict in the batch, moved by any link scores that it has."""
        link, sure = similarities.unbind(-1)
        given = batch.link_potentials(link.dtype)
        verdict = link / _TEMPERATURE + (0 if given is None else given)
        return replace(super().forward(batch, link), link_odds=verdict, sure_odds=sure)

    def _padded(self, arrays: list[Float[ndarray, "..."]]) -> Float[Tensor, "batch ..."]:
        return padded([torch.from_numpy(one).float() for one in arrays], self.encoder.device)


def _features(side: PaddedVectors, shapes: Float[Tensor, "batch word shape"]) -> SideFeatures:
    members = side.members[:, 0]
    lengths = members.any(2).sum(1)
    vectors = members @ side.vectors[:, -1] / members.sum(2, keepdim=True).clamp_min(1)
    vectors = vectors - vectors.sum(1, keepdim=True) / (lengths[:, None, None] + 1)
    return SideFeatures(layer_norm(vectors, vectors.shape[2:]) / 2, shapes, lengths)
