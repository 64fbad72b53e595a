"""What a guide says of the inner words of a block."""

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from synalign.data.batch import LinkMatrix
from synalign.decode.beliefs import POSTERIOR_FLOOR, Posteriors
from synalign.kernels.blocks import longest_block


def gap_scores(guidance: Posteriors, shapes: int) -> Float[Tensor, "batch source target shape"]:
    """Raise the log-odds of a run's inner words to those of its weaker end.

    An HMM leaves the `de` of `pomme de terre` to null, since it is so common. The ends are judged
    by the direction that generates the run, as the other can link only one of its words.

    >>> ends = torch.tensor([[[0.9, 0.0, 0.9]]])
    >>> guidance = Posteriors(torch.zeros(1, 2), ends, ends / 2)
    >>> gap_scores(guidance, 5)[0, 0, 0].round()  # From -6.9 to 2.2
    tensor([0., 0., 9., 0., 0.])
    """
    odds, lengths = guidance.log_odds(), range(3, longest_block(shapes) + 1)
    nothing = [torch.zeros_like(odds)]
    wide = [_raised(guidance.forward, odds, length) for length in lengths]
    tall = [_raised(guidance.reverse.mT, odds.mT, length).mT for length in lengths]
    return torch.stack([*nothing * 2, *wide, *nothing, *tall][:shapes], -1)


def _raised(links: LinkMatrix, odds: LinkMatrix, length: int) -> LinkMatrix:
    runs, inner = (pad(one, (0, length - 1)).unfold(2, length, 1) for one in (links, odds))
    ends = torch.minimum(runs[..., :1], runs[..., -1:]).logit(POSTERIOR_FLOOR)
    return (ends - inner[..., 1:-1]).relu().sum(3)
