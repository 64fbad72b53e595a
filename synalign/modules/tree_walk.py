"""The syntax-sensitive distortion of DeNero and Klein (2007), section 3.1.

From one word to the next, a walk POPs up to their lowest common ancestor, STOPs there, MOVEs to
another of its children, and PUSHes down. A STOP at the word itself stays on it. The first walk
only pushes, from the root, and the last only pops, out through the root.
"""

from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from synalign.data.batch import Sentences, TreeBatch
from synalign.kernels.backend import runs_fused
from synalign.kernels.cpu import tree_walk as tree_walk_numba
from synalign.modules.categorical import Categorical
from synalign.modules.component import Update
from synalign.modules.distances import Distances, Support
from synalign.modules.jumps import Distortion, Transitions, near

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
        steps, trees = self.steps(given), given.tree_batch
        if not runs_fused(steps.move):
            return walks(steps, trees)
        ends = (*given.words.shape,)
        moves = Transitions(
            *(steps.move.new_zeros(shape) for shape in (ends, (*ends, given.width), ends))
        )
        tree_walk_numba.walks(*_shape(given), *steps, *moves)
        return moves

    def count_steps(self, given: Sentences, counts: Transitions) -> Steps:
        """Share out the expected count of each walk to all its steps."""
        trees = given.tree_batch
        shapes = [(*trees.label.shape, size) for size in (2, trees.width, trees.width)]
        if runs_fused(counts.transition):
            steps = Steps(*map(counts.start.new_zeros, shapes))
            tree_walk_numba.count_steps(*_shape(given), *counts, *steps)
            return steps
        # A walk's score is the sum of its steps', so the counts are a vector-Jacobian product.
        _, pull_back = torch.func.vjp(
            lambda steps: walks(steps, trees), Steps(*map(counts.start.new_zeros, shapes))
        )[:2]
        return pull_back(counts)[0]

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


def walks(steps: Steps, trees: TreeBatch) -> Transitions:
    """Sum the steps between all pairs of words. Scores in the padding are arbitrary."""
    size, length = trees.leaves.shape
    covers = trees.covers()
    # path[i, d] is the node at depth d above word i. Column `length` takes the nodes not above it.
    depth = (covers.cumsum(2) - 1).masked_fill(~covers, length)
    nodes = torch.arange(covers.shape[2], device=covers.device).expand_as(depth)
    path = depth.new_zeros(size, length, length + 1).scatter(2, depth, nodes)[:, :, :length]
    on_path = torch.arange(length, device=covers.device) < covers.sum(2, keepdim=True)

    def at(values: Tensor, index: Tensor) -> Tensor:
        return values.flatten(1).gather(1, index.flatten(1)).view_as(index)

    def sums_below(scores: Float[Tensor, "batch node"]) -> Float[Tensor, "batch word depth"]:
        """Add up each path's scores from a depth down to its word."""
        return pad(at(scores, path).masked_fill(~on_path, 0).flip(2).cumsum(2).flip(2), (0, 2))

    pushed = at(steps.push, trees.parent * trees.width + trees.rank).masked_fill(
        ~trees.below_root, 0
    )
    pops, pushes = sums_below(steps.climb[..., POP]), sums_below(pushed)
    shared = torch.bmm(covers.float(), covers.float().mT).long()
    left = path.gather(2, shared.clamp_max(length - 1))
    turn = at(steps.climb[..., STOP], path.gather(2, (shared - 1).clamp_min(0)))
    across = at(steps.move, left * trees.width + at(trees.rank, left).mT)
    onward = pops.gather(2, shared) + across + pushes.gather(2, shared + 1).mT
    stays = torch.eye(length, dtype=torch.bool, device=covers.device)
    return Transitions(pushes[:, :, 0], turn + onward.masked_fill(stays, 0), pops[:, :, 0])


def _shape(given: Sentences) -> tuple[Tensor, ...]:
    trees = given.tree_batch
    return given.lengths, trees.leaves, trees.parent, trees.rank, trees.first, trees.end
