"""Cosines between the words of two sentences, from the vectors of their pieces."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import normalize

from synalign.data.batching import plan_batches
from synalign.data.transfers import upload
from synalign.modules.encoder import SentenceVectors

Cosines = Float[Tensor, "batch layer source target"]

# With the vectors of all layers, a GPU's share takes a few gigabytes.
_CELLS_ON_A_CPU, _CELLS_ON_A_GPU = 1 << 14, 1 << 18
# A shorter sentence costs as much as one of this length, since its vectors outweigh its cells.
_SHORT = 20


class PaddedVectors(NamedTuple):
    """A batch of sentences. `words` gives each piece's word, and the last place to padding."""

    vectors: Float[Tensor, "batch layer piece feature"]
    words: Int[Tensor, "batch piece"]
    width: int

    @classmethod
    def of(cls, sentences: Sequence[SentenceVectors]) -> Self:
        """Pad the sentences, in a number of operations on the device that does not grow."""
        sizes, width = (
            np.array([len(one.words) for one in sentences]),
            max(one.length for one in sentences),
        )
        real = np.arange(sizes.max()) < sizes[:, None]
        places = np.stack([np.zeros(real.shape, np.int64), np.full(real.shape, width)])
        places[0][real] = np.arange(sizes.sum())
        places[1][real] = np.concatenate([one.words.numpy() for one in sentences])
        flat = torch.cat([one.vectors for one in sentences])
        flat = flat.view(len(flat), -1, flat.shape[-1])
        rows, words = upload(places, flat.device)
        layers = torch.arange(flat.shape[1], device=flat.device)
        return cls(flat[rows[:, None], layers[:, None]].float(), words, width)

    @property
    def members(self) -> Float[Tensor, "batch 1 word piece"]:
        """One where a word has a piece."""
        numbers = torch.arange(self.width, device=self.words.device)
        return (numbers[:, None] == self.words[:, None, None]).to(self.vectors.dtype)

    def centered(self) -> Self:
        """Take away each sentence's mean, which holds its language and topic, and normalise."""
        real = self.members.sum(2, keepdim=True)
        count = real.sum(3, keepdim=True)
        # As if there were one more piece at zero, so that a sentence of one keeps its vector.
        return self.mapped(self.vectors - real @ self.vectors / (count + 1 / count))

    def mapped(self, vectors: Float[Tensor, "batch layer piece feature"]) -> Self:
        """Return the sentences with the directions of other vectors."""
        return self._replace(vectors=normalize(vectors, dim=-1))

    def means(self) -> Float[Tensor, "batch layer word feature"]:
        """Return the direction of each word's pieces together."""
        return normalize(self.members @ self.vectors, dim=-1)

    def largest(self, values: Float[Tensor, "batch layer piece other"]) -> Tensor:
        """Return the largest value among each word's pieces, and zero in the padding."""
        zeros = values.new_zeros(*values.shape[:2], self.width + 1, values.shape[3])
        rows = self.words[:, None, :, None].expand_as(values)
        return zeros.scatter_reduce(2, rows, values, "amax", include_self=False)[:, :, :-1]


def word_cosines(source: PaddedVectors, target: PaddedVectors) -> tuple[Cosines, Cosines]:
    """Return the cosine of each two words' mean vectors, and that of their best two pieces."""
    best = target.largest(source.largest(source.vectors @ target.vectors.mT).mT).mT
    return source.means() @ target.means().mT, best


def groups_by_length(lengths: Int[ndarray, "pair 2"], device: torch.device) -> Iterator[list[int]]:
    """Yield the places of pairs that are compared at once."""
    budget = _CELLS_ON_A_CPU if device.type == "cpu" else _CELLS_ON_A_GPU
    for group in plan_batches(lengths.max(1).clip(_SHORT) ** 2, budget):
        yield group.tolist()
