"""The syntax-sensitive distortion of DeNero and Klein (2007), section 3.1.

From one word to the next, a walk POPs up to their lowest common ancestor, STOPs there, MOVEs to
another of its children, and PUSHes down. A STOP at the word itself stays on it. The first walk
only pushes, from the root, and the last only pops, out through the root.

With a the lowest common ancestor of the words i and k, and l and r its children above them:

    transition[i, k] = sum of POP(n) for n from i up to l
                       + STOP(a) + MOVE(l to r)
                       + sum of PUSH(parent of n to n) for n below r, down to k
"""

from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int, Shaped
from torch import Tensor
from torch.nn.functional import pad

from synalign.data.batch import Sentences
from synalign.kernels.backend import accelerated
from synalign.modules.categorical import Categorical
from synalign.modules.component import Update
from synalign.modules.distances import Distances, Support
from synalign.modules.jumps import Distortion, Transitions, near
from synalign.structs.base import length_mask

POP, STOP = 0, 1


class Steps(NamedTuple):
    """Log-probabilities, or expected counts, of the steps at each node.

    `move[n, r]` goes from node `n` to its sibling of rank `r`, and `push[n, r]` to its child.
    """

    climb: Float[Tensor, "batch node 2"]
    move: Float[Tensor, "batch node rank"]
    push: Float[Tensor, "batch node rank"]


class TreeWalk(Distortion):
    """Each step depends on a node's label; `labels=1` is the variant without node types.

    The `words` most frequent words serve as the labels of their own leaves.
    """

    def __init__(
        self,
        labels: int,
        reach: int,
        decay: float,
        exact: bool,
        words: int = 0,
        pooling: float = 0.0,
    ) -> None:
        super().__init__()
        self.labels = labels
        self.words = words
        siblings = near(1, reach, decay)
        siblings[reach] = -torch.inf
        self.climb = Categorical(torch.tensor([0.5, 0.5]), labels + words, pooling)
        self.move = Distances(siblings, labels, exact, pooling)
        self.push = Distances(near(0, reach, decay), labels, exact, pooling)

    def steps(self, given: Sentences) -> Steps:
        """Return the log-probabilities of single steps."""
        contexts, moves, pushes = self._supports(given)
        return Steps(self.climb(contexts), self.move(moves), self.push(pushes))

    def forward(self, given: Sentences) -> Transitions:
        """Return the log-probabilities of whole walks."""
        return Transitions(*_walks(*_shape(given), *self.steps(given)))

    def count_steps(self, given: Sentences, counts: Transitions) -> Steps:
        """Share out the expected count of each walk to all its steps."""
        return Steps(*_count_steps(given.tree_batch.width, *_shape(given), *counts))

    def expect(self, given: Sentences, counts: Transitions) -> list[Update]:
        """Count steps."""
        contexts, moves, pushes = self._supports(given)
        steps = self.count_steps(given, counts)
        return [
            *self.climb.expect(contexts, steps.climb),
            *self.move.expect(moves, steps.move),
            *self.push.expect(pushes, steps.push),
        ]

    def _supports(self, given: Sentences) -> tuple[Int[Tensor, "batch node"], Support, Support]:
        trees = given.tree_batch
        labels = contexts = trees.label.clamp_max(self.labels - 1)
        if self.words:
            words = given.words.gather(1, trees.first)
            lexical = (trees.arity == 0) & (words > 0) & (words <= self.words)
            contexts = torch.where(lexical, words - 1 + self.labels, labels)
        siblings = trees.arity.gather(1, trees.parent) * trees.below_root
        return (
            contexts,
            Support(labels.gather(1, trees.parent), trees.rank, siblings, trees.width),
            Support(labels, torch.zeros_like(labels), trees.arity, trees.width),
        )


@accelerated("tree_walk.walks")
def _walks(
    lengths: Int[Tensor, " batch"],
    leaves: Int[Tensor, "batch word"],
    parent: Int[Tensor, "batch node"],
    rank: Int[Tensor, "batch node"],
    first: Int[Tensor, "batch node"],
    end: Int[Tensor, "batch node"],
    climb: Float[Tensor, "batch node 2"],
    move: Float[Tensor, "batch node rank"],
    push: Float[Tensor, "batch node rank"],
) -> tuple[Tensor, Tensor, Tensor]:
    """Sum the steps between all pairs of words. The padding gets zeros."""
    length, children = leaves.shape[1], move.shape[2]
    words = torch.arange(length, device=leaves.device)
    covers = (first[:, None] <= words[:, None]) & (words[:, None] < end[:, None])
    ancestors = _ancestors(covers)
    is_ancestor = words < covers.sum(2, keepdim=True)

    def sums_below(scores: Float[Tensor, "batch node"]) -> Float[Tensor, "batch word depth"]:
        """Add up the scores of each word's ancestors from a depth down to the word."""
        along = _at(scores, ancestors).masked_fill(~is_ancestor, 0)
        return pad(along.flip(2).cumsum(2).flip(2), (0, 2))

    is_root = torch.arange(end.shape[1], device=end.device) == 0
    pushed = _at(push, parent * children + rank).masked_fill(is_root | (end == 0), 0)
    pops, pushes = sums_below(climb[..., POP]), sums_below(pushed)

    # The number of common ancestors is the depth of the children at which two paths part.
    parting = torch.bmm(covers.float(), covers.float().mT).long()
    common = ancestors.gather(2, (parting - 1).clamp_min(0))
    left = ancestors.gather(2, parting.clamp_max(length - 1))
    up = pops.gather(2, parting)
    across = _at(move, left * children + _at(rank, left).mT)
    down = pushes.gather(2, parting + 1).mT
    onward = (up + across + down).masked_fill(words[:, None] == words, 0)
    real = length_mask(lengths, length)
    between = (_at(climb[..., STOP], common) + onward).where(real[:, :, None] & real[:, None], 0)
    return pushes[:, :, 0].where(real, 0), between, pops[:, :, 0].where(real, 0)


@accelerated("tree_walk.count_steps")
def _count_steps(children: int, *arrays: Tensor) -> tuple[Tensor, ...]:
    """A walk's score is the sum of its steps', so the counts are a vector-Jacobian product."""
    trees, counts = arrays[:6], arrays[6:]
    with torch.inference_mode(False), torch.enable_grad():
        steps = [counts[0].new_zeros((*trees[2].shape, size)) for size in (2, children, children)]
        scores = _walks(*trees, *(step.requires_grad_() for step in steps))
        return torch.autograd.grad(scores, steps, counts)


def _ancestors(covers: Bool[Tensor, "batch word node"]) -> Int[Tensor, "batch word depth"]:
    """Return the node at each depth above each word."""
    size, length, count = covers.shape
    # A spare column takes the nodes that are not above the word.
    depth = (covers.cumsum(2) - 1).masked_fill(~covers, length)
    nodes = torch.arange(count, device=covers.device).expand_as(depth)
    return depth.new_zeros(size, length, length + 1).scatter(2, depth, nodes)[:, :, :length]


def _at(values: Shaped[Tensor, "batch ..."], index: Int[Tensor, "batch ..."]) -> Tensor:
    return values.flatten(1).gather(1, index.flatten(1)).view_as(index)


def _shape(given: Sentences) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor, Tensor]:
    trees = given.tree_batch
    return given.lengths, trees.leaves, trees.parent, trees.rank, trees.first, trees.end
