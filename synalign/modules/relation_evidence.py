"""What the links of a word's relatives say about its own link, by the relation probabilities."""

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from synalign.kernels.cpu.phrase_state import MAX_STEPS, NULL_PARENT

Heads = Int[Tensor, "batch word"]
Mask = Bool[Tensor, "batch word"]

# Keeps one wrong parse from ruling a link out.
_FLOOR = 0.01
# A grandparent mostly repeats what the parent has said.
_KIND_WEIGHTS = (1.0, 0.5)


def relation_evidence(
    links: Float[Tensor, "batch source target"],
    heads: list[Heads],
    masks: list[Mask],
    relations: Float[Tensor, "side kind relation"],
) -> Float[Tensor, "batch source target"]:
    """Return log-odds for each link, if the other words keep their `links`.

    Each parent, grandparent, child and grandchild adds how much likelier than chance the path
    between the two partners is. One without a link adds nothing.
    """
    parents = [_parents(*side, links.dtype) for side in zip(heads, masks, strict=True)]
    evidence = []
    for side, own in enumerate((links, links.mT)):
        own = own / own.sum(2, keepdim=True).clamp_min(1)
        unlinked = 1 - own.sum(2, keepdim=True)
        by_kind = _odds(_paths(parents[1 - side]), masks[1 - side], relations[side])
        total = torch.zeros_like(own)
        for kind, above in enumerate((parents[side], parents[side] @ parents[side])):
            odds = by_kind[kind]
            from_above, from_below = (
                (own @ way + unlinked).clamp_min(1e-6).log() for way in (odds, odds.mT)
            )
            total += _KIND_WEIGHTS[kind] * (above @ from_above + above.mT @ from_below)
        evidence.append(total)
    return evidence[0] + evidence[1].mT


def _paths(parents: Float[Tensor, "batch word head"]) -> Int[Tensor, "batch start goal"]:
    """Number the path between any two words as the search does: steps up, then steps down."""
    size = parents.shape[1]
    ancestors = parents + torch.eye(size, dtype=parents.dtype, device=parents.device)
    for _ in range((size - 1).bit_length()):
        ancestors = (ancestors @ ancestors).clamp_max(1)
    ups = (ancestors.sum(2, keepdim=True) - ancestors @ ancestors.mT).long().clamp_max(MAX_STEPS)
    return ups * (MAX_STEPS + 1) + ups.mT


def _parents(heads: Heads, mask: Mask, dtype: torch.dtype) -> Float[Tensor, "batch word head"]:
    words = torch.arange(heads.shape[1], device=heads.device)
    return ((heads[:, :, None] == words) & mask[:, :, None]).to(dtype)


def _odds(
    paths: Int[Tensor, "batch start goal"], mask: Mask, log_probs: Float[Tensor, "kind relation"]
) -> Float[Tensor, "kind batch start goal"]:
    """Share each path's probability among the word pairs that have it, so that the mean is 1."""
    real = (mask[:, :, None] & mask[:, None]).to(log_probs.dtype).flatten(1)
    flat = paths.flatten(1)
    alike = real.new_zeros(len(real), NULL_PARENT).scatter_add(1, flat, real).gather(1, flat)
    probs = log_probs[:, :NULL_PARENT].softmax(1) + _FLOOR
    shares = probs[:, flat] / alike.clamp_min(1) * real
    return (shares * (real.sum(1) / shares.sum(2))[..., None]).unflatten(2, paths.shape[1:])
