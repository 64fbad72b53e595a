"""How alike two words are, by an encoder's vectors for their pieces."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor, nn

from synalign.data.grids import padded, unpadded
from synalign.kernels.backend import full_precision
from synalign.modules.cosines import PaddedVectors, groups_by_length, word_cosines
from synalign.modules.encoder import SentenceVectors

PairVectors = tuple[SentenceVectors, SentenceVectors]
Moments = Float[Tensor, "3 feature feature"]

# The best pair of pieces counts this much, and the words' mean vectors the rest.
_PIECE_SHARE = 0.7
# In units of the mean variance of a feature: what is added to each side's own covariance, and
# how firmly the two sides are believed to share their space already.
_RIDGE, _SHARED = 0.1, 0.3
# That belief also counts as this many links, so that a tiny corpus changes little.
_PRIOR_LINKS = 1500


class Similarity(nn.Module):
    """Cosines between pieces, after each sentence's mean vector is taken away.

    That mean holds the language and the topic, and needs no corpus. With one, each side also has
    a linear map into the directions in which linked words agree; see `fit`.
    """

    maps: Float[Tensor, "side feature feature"] | None

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("maps", None)

    def forward(
        self, source: SentenceVectors, target: SentenceVectors
    ) -> Float[Tensor, "source target"]:
        """Return the similarity of all pairs of words, between -1 and 1."""
        return self.of_pairs([(source, target)])[0]

    @full_precision()
    def of_pairs(self, pairs: Sequence[PairVectors]) -> list[Float[Tensor, "source target"]]:
        """Do that for many pairs at once."""
        found: dict[int, Tensor] = {}
        for group, sides in _in_groups(pairs):
            if self.maps is not None:
                sides = [
                    one.mapped(one.vectors @ map_)
                    for one, map_ in zip(sides, self.maps, strict=True)
                ]
            grids = torch.lerp(*word_cosines(*sides), _PIECE_SHARE)[:, 0]
            sizes = np.array([[side.length for side in pairs[number]] for number in group])
            found |= zip(group, unpadded(grids, sizes), strict=True)
        return [found[number] for number in range(len(pairs))]

    def fit(self, moments: Moments) -> "Similarity":
        """Set the maps by canonical correlation analysis of linked words (Hotelling, 1936).

        Each direction is weighted by its squared correlation.
        """
        features = moments.shape[1]
        identity = torch.eye(features, dtype=torch.float64, device=moments.device)
        links = moments[0].trace().clamp_min(1).item()  # The vectors have length 1.
        source, target, across = moments.double() * features / links
        shared = _SHARED + _PRIOR_LINKS / links

        def whitening(covariance: Tensor) -> Tensor:
            variances, axes = torch.linalg.eigh(covariance + (_RIDGE + shared) * identity)
            return axes * variances.rsqrt() @ axes.T

        first, second = whitening(source), whitening(target)
        left, correlations, right = torch.linalg.svd(first @ (across + shared * identity) @ second)
        self.maps = (torch.stack([first @ left, second @ right.T]) * correlations**2).float()
        return self


def link_moments(
    pairs: Sequence[PairVectors], links: Sequence[Float[Tensor, "source target"]]
) -> Moments:
    """Sum the outer products of linked words' vectors: in the source, the target, and across."""
    moments = []
    for group, sides in _in_groups(pairs):
        left, right = (side.means()[:, 0] for side in sides)
        weights = padded([links[number] for number in group])
        products = (
            (left, left * weights.sum(2)[..., None]),
            (right, right * weights.sum(1)[..., None]),
            (left, weights @ right),
        )
        moments.append(torch.stack([a.flatten(0, 1).T @ b.flatten(0, 1) for a, b in products]))
    return torch.stack(moments).sum(0)


def _in_groups(pairs: Sequence[PairVectors]) -> Iterator[tuple[list[int], list[PaddedVectors]]]:
    lengths = np.array([[len(side.words) for side in pair] for pair in pairs])
    for group in groups_by_length(lengths, pairs[0][0].vectors.device) if pairs else ():
        sides = zip(*(pairs[number] for number in group), strict=True)
        yield group, [PaddedVectors.of(side).centered() for side in sides]
