"""Combiners and competitive thresholding (DeNero and Klein, 2007, section 3.3)."""

from collections.abc import Callable

import torch
from jaxtyping import Bool, Float
from torch import Tensor
from torch.nn.functional import pad

from synalign._moved import old_names

LinkWeights = Float[Tensor, "batch source target"]
Links = Bool[Tensor, "batch source target"]

COMBINERS: dict[str, Callable[[LinkWeights, LinkWeights], LinkWeights]] = {
    "soft_union": lambda forward, reverse: (reverse + forward).div_(2),
    "hard_union": torch.maximum,
    "soft_intersection": torch.mul,
    "hard_intersection": torch.minimum,
    "forward": lambda forward, reverse: forward,
    "reverse": lambda forward, reverse: reverse,
}


def threshold_links(weights: LinkWeights, threshold: float, competitive: bool = False) -> Links:
    """Keep the links above the threshold.

    With `competitive`, a link must also reach the best link of its row, and of its column,
    through links above the threshold.

    >>> threshold_links(torch.tensor([[[0.9, 0.6, 0.1, 0.7]]]), 0.5, competitive=True)
    tensor([[[ True,  True, False, False]]])
    """
    links = above = weights > threshold
    if competitive:
        for axis in (1, 2):
            runs = (~above).cumsum(axis, dtype=torch.int32)
            links = links & (runs == runs.gather(axis, weights.argmax(axis, keepdim=True)))
    return links


def with_neighbours(weights: LinkWeights, gain: float) -> LinkWeights:
    """Raise each weight by `gain` times the best weight beside it in its row or column.

    Each direction can give a word only one link, so the further words of a phrase get at most a
    half in the soft union. This tells them from stray links of the same weight.

    >>> with_neighbours(torch.tensor([[[1.0, 0.5, 0.0, 0.5]]]), 0.4)
    tensor([[[1.2000, 0.7000, 0.0000, 0.5000]]])
    """
    framed = pad(weights, (1, 1, 1, 1))
    best = torch.maximum(framed[:, :-2, 1:-1], framed[:, 2:, 1:-1])
    best.clamp_min_(framed[:, 1:-1, :-2]).clamp_min_(framed[:, 1:-1, 2:])
    return torch.addcmul(weights, weights, best, value=gain)


__getattr__ = old_names(__name__)
