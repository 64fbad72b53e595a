"""The calling convention that the kernels of all grammars share."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from synalign._moved import old_names


def parse(
    kernel: Callable[..., None], scores: Sequence[Tensor], *shape: Any, maximize: bool
) -> tuple[Float[Tensor, " batch"], list[Tensor]]:
    """Return the log of each pair's total weight, and its counts.

    The kernel gets a pair's weights, and writes its counts, flattened end to end.
    """
    weights = torch.cat([score.detach().flatten(1) for score in scores], 1).exp_()
    totals, counts = weights.new_zeros(len(weights)), torch.zeros_like(weights)
    kernel(weights, *shape, maximize, totals, counts)
    parts = counts.split([score[0].numel() for score in scores], 1)
    return totals.log(), [
        part.reshape(like.shape) for part, like in zip(parts, scores, strict=True)
    ]


__getattr__ = old_names(__name__)
