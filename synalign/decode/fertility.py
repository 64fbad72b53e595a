"""Fertility, the number of links that a word has, as link scores for a second alignment.

An HMM sees only the link before each link. So it cannot know that a word is taken already, or that
the word seldom has a link at all.
"""

from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from synalign.decode.beliefs import Draft, Posteriors
from synalign.decode.posterior import LinkWeights
from synalign.kernels.backend import accelerated


def after_fertility(
    draft: Draft,
    fertilities: tuple[Float[Tensor, "batch source"], Float[Tensor, "batch target"]],
    weight: float,
) -> Posteriors:
    """Finish a model's posteriors with the `fertility_scores` of its draft."""
    first = draft.posteriors
    return draft.finish(fertility_scores(first.forward, first.reverse, *fertilities, weight))


def fertility_scores(
    forward: LinkWeights,
    reverse: LinkWeights,
    source: Float[Tensor, "batch source"],
    target: Float[Tensor, "batch target"],
    weight: float,
) -> LinkWeights:
    """Score each link by its words' log-fertilities in the corpus, less its rivals.

    Those are the words' other links in a first alignment, up to one for each word. A link right
    beside it makes a phrase, and is no rival. A link that both directions are sure of has none.

    >>> import torch
    >>> first = torch.tensor([[[1.0, 0.0, 0.0]]])
    >>> fertility_scores(first, first, torch.zeros(1, 1), torch.zeros(1, 3), 1.0)
    tensor([[[ 0.,  0., -1.]]])
    """
    return _scores(forward.mT, reverse, source, target, weight)


@accelerated("fertility.scores")
def _scores(
    forward: Float[Tensor, "batch target source"],
    reverse: LinkWeights,
    source: Float[Tensor, "batch source"],
    target: Float[Tensor, "batch target"],
    weight: float,
) -> LinkWeights:
    against = (_rivals(forward).mT + _rivals(reverse)) * (1 - forward.mT.minimum(reverse))
    return weight * (source[:, :, None] + target[:, None] - against)


def _rivals(
    links: Float[Tensor, "batch generated given"],
) -> Float[Tensor, "batch generated given"]:
    framed = pad(links, (0, 0, 1, 1))
    return (links.sum(1, keepdim=True) - framed[:, :-2] - links - framed[:, 2:]).clamp(0, 1)
