"""How alike two words are, by an encoder's vectors for their pieces."""

from collections.abc import Sequence

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import normalize

from synalign.kernels.backend import full_precision
from synalign.modules.encoder import SentenceVectors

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

    @full_precision()
    def forward(
        self, source: SentenceVectors, target: SentenceVectors
    ) -> Float[Tensor, "source target"]:
        """Return the similarity of all pairs of words, between -1 and 1."""
        left, right = _centered(source), _centered(target)
        if self.maps is not None:
            left, right = normalize(left @ self.maps[0]), normalize(right @ self.maps[1])
        best = _largest_by_word(_largest_by_word(left @ right.T, source).T, target).T
        return torch.lerp(
            _mean_by_word(left, source) @ _mean_by_word(right, target).T, best, _PIECE_SHARE
        )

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
    pairs: Sequence[tuple[SentenceVectors, SentenceVectors]],
    links: Sequence[Float[Tensor, "source target"]],
) -> Moments:
    """Sum the outer products of linked words' vectors: in the source, the target, and across."""
    rows = []
    for (source, target), weights in zip(pairs, links, strict=True):
        left, right = (_mean_by_word(_centered(side), side) for side in (source, target))
        rows.append(
            (
                left,
                right,
                left * weights.sum(1)[:, None],
                right * weights.sum(0)[:, None],
                weights @ right,
            )
        )
    left, right, weighted_left, weighted_right, partners = map(torch.cat, zip(*rows, strict=True))
    return torch.stack([left.T @ weighted_left, right.T @ weighted_right, left.T @ partners])


def _centered(sentence: SentenceVectors) -> Float[Tensor, "piece feature"]:
    vectors = sentence.vectors.float()
    # As if there were one more piece at zero, so that a sentence of one keeps its vector.
    return normalize(vectors - vectors.sum(0) / (len(vectors) + 1 / max(len(vectors), 1)))


def _mean_by_word(
    vectors: Float[Tensor, "piece feature"], sentence: SentenceVectors
) -> Float[Tensor, "word feature"]:
    sums = vectors.new_zeros(sentence.length, vectors.shape[1])
    return normalize(sums.index_add(0, sentence.words, vectors))


def _largest_by_word(
    values: Float[Tensor, "piece other"], sentence: SentenceVectors
) -> Float[Tensor, "word other"]:
    rows = sentence.words[:, None].expand_as(values)
    zeros = values.new_zeros(sentence.length, values.shape[1])
    return zeros.scatter_reduce(0, rows, values, "amax", include_self=False)
