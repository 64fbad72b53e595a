"""The loss of gold links under a model."""

from collections.abc import Iterable, Sequence
from typing import Protocol

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from synalign._moved import old_names
from synalign.data.batch import Batch, LinkMatrix
from synalign.errors import SynalignError
from synalign.text.links.sets import Link

GivenLinks = Bool[Tensor, "batch source target"] | Sequence[Iterable[Link]]

# What a wrong or a missing link costs: some nats, and some times the pair's largest link score,
# which it has to outweigh. The first is as good as forbidding. A pair whose gold is so far out of
# reach that its weight leaves the floating-point range takes the next.
_PENALTIES = ((50.0, 2.0), (15.0, 1.0), (5.0, 0.0))
_AS_GOOD_AS_FORBIDDEN = -1e3


class Tiltable(Protocol):
    """What the loss needs of an `AlignmentModel`."""

    def tilted(self, batch: Batch, scores: LinkMatrix) -> Float[Tensor, "batch distribution"]:
        """Return the log-weight of each distribution, with `scores` on its links."""


def gold_loss(
    model: Tiltable, batch: Batch, sure: GivenLinks, possible: GivenLinks | None = None
) -> Float[Tensor, " batch"]:
    """Return minus the log-probability of the alignments that come closest to the gold.

    Those have the fewest errors among all that the model can make. An error is a sure link that
    is missing, or a link that is neither sure nor possible. So a word with several sure links may
    take any one that the model allows, and gold out of reach still has a finite loss. The loss is
    summed over both directions, and over a model and its guide.

    The gold is a boolean tensor like `batch.mask`, or a list of links for each pair.

    >>> from synalign import Aligner
    >>> aligner = Aligner.train([("a b", "x y"), ("a", "x"), ("b", "y")])
    >>> batch = aligner.batch([("a b", "x y")] * 2)
    >>> right, wrong = gold_loss(aligner.model, batch, [[(0, 0), (1, 1)], [(0, 1), (1, 0)]])
    >>> bool(right < 1 < wrong)
    True
    """
    sure = link_matrix(sure, batch)
    allowed = sure if possible is None else sure | link_matrix(possible, batch)
    keeps_graph = torch.is_grad_enabled()
    with torch.inference_mode(False), torch.enable_grad():
        gains = sure.double() - (batch.mask & ~allowed).double()
        free = model.tilted(batch, torch.zeros_like(gains))
        # A guided grammar with no parse leaves the pair to its guide.
        loss, pending = torch.zeros_like(free), free.isfinite()
        scores = batch.link_potentials(gains.dtype)
        largest = 0 if scores is None else _largest(scores.detach(), sure)
        for nats, times in _PENALTIES:
            closest = _closest(model, batch, (nats + times * largest) * gains)
            solved = pending & closest.isfinite()
            loss, pending = (free - closest).where(solved, loss), pending & ~solved
            if not pending.any():
                break
        # A search may find better alignments near the gold than it finds alone.
        loss = loss.clamp_min(0).sum(1)
    return loss if keeps_graph else loss.detach()


def _largest(
    scores: LinkMatrix, sure: Bool[Tensor, "batch source target"]
) -> Float[Tensor, "batch 1 1"]:
    """Return the most that a score speaks against the gold. A very low one is meant to forbid."""
    against = torch.where(sure, -scores, scores).clamp_min(0)
    return against.where(scores > _AS_GOOD_AS_FORBIDDEN, 0).amax((1, 2), keepdim=True)


def _closest(
    model: Tiltable, batch: Batch, tilt: LinkMatrix
) -> Float[Tensor, "batch distribution"]:
    """Return the log-weight of the alignments that a steep tilt selects, less the tilt itself."""
    totals = model.tilted(batch, tilt.requires_grad_())
    gained = [
        (torch.autograd.grad(total.sum(), tilt, retain_graph=True)[0] * tilt.detach()).sum((1, 2))
        for total in totals.unbind(1)
    ]
    return totals - torch.stack(gained, 1).to(totals.dtype)


def link_matrix(links: GivenLinks, batch: Batch) -> Bool[Tensor, "batch source target"]:
    """Return links as a mask over a batch's cells, and refuse any outside their sentences."""
    mask = batch.mask
    if not isinstance(links, Tensor):
        cells = [(pair, i, j) for pair, own in enumerate(links) for i, j in own]
        index = torch.tensor(cells, dtype=torch.int64).view(-1, 3)
        if len(links) != len(mask) or ((index < 0) | (index >= torch.tensor(mask.shape))).any():
            raise SynalignError("the gold needs a list of links for each pair, within its lengths")
        links = torch.zeros(mask.shape, dtype=torch.bool).index_put_(
            (*index.T,), torch.tensor(True)
        )
    if links.shape != mask.shape or links.dtype != torch.bool:
        raise SynalignError(f"the gold must be boolean, of shape {tuple(mask.shape)}")
    if ((links := links.to(mask.device)) & ~mask).any():
        raise SynalignError("a gold link is outside its sentences")
    return links


__getattr__ = old_names(__name__)
