"""The arithmetics in which a dynamic program runs: total weight, its log, and best score."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor


class Semiring(ABC):
    """Operations on tensors of any shape."""

    zero: float
    one: float

    @abstractmethod
    def plus(self, left: Tensor, right: Tensor) -> Tensor:
        """Join alternatives."""

    @abstractmethod
    def times(self, left: Tensor, right: Tensor) -> Tensor:
        """Join parts."""

    @abstractmethod
    def sum(self, values: Tensor, axis: int) -> Tensor:
        """`plus` along an axis."""

    def matmul(self, left: Tensor, right: Tensor) -> Tensor:
        """The matrix product over the last two axes."""
        return self.sum(self.times(left[..., None], right[..., None, :, :]), -2)

    def keep(self, mask: Tensor, values: Tensor) -> Tensor:
        """Make the values outside the mask impossible."""
        return torch.where(mask, values, self.zero)

    def diagonal(self, values: Tensor, offset: int) -> Tensor:
        """Return square matrices that hold the last axis on one diagonal."""
        return self.keep(
            torch.ones_like(values, dtype=torch.bool).diag_embed(offset), values.diag_embed(offset)
        )


class Weights(Semiring):
    """Plain sums and products, in which a chart's products are matrix multiplications."""

    zero, one = 0.0, 1.0

    def plus(self, left: Tensor, right: Tensor) -> Tensor:
        """Add."""
        return left + right

    def times(self, left: Tensor, right: Tensor) -> Tensor:
        """Multiply."""
        return left * right

    def sum(self, values: Tensor, axis: int) -> Tensor:
        """Add up."""
        return values.sum(axis)

    def matmul(self, left: Tensor, right: Tensor) -> Tensor:
        """Multiply matrices."""
        return left @ right


class BestScore(Semiring):
    """Maxima of sums of log-weights. The gradient marks the parts of one best structure."""

    zero, one = -torch.inf, 0.0

    def plus(self, left: Tensor, right: Tensor) -> Tensor:
        """Take the larger."""
        return torch.where(left >= right, left, right)

    def times(self, left: Tensor, right: Tensor) -> Tensor:
        """Add."""
        return left + right

    def sum(self, values: Tensor, axis: int) -> Tensor:
        """Take the largest. Unlike `amax`, this gives all the gradient to one winner."""
        return values.max(axis).values


class LogSum(BestScore):
    """Logs of sums of weights, which stay in range however long the pair."""

    def plus(self, left: Tensor, right: Tensor) -> Tensor:
        """Add the weights."""
        return torch.logaddexp(left, right)

    def sum(self, values: Tensor, axis: int) -> Tensor:
        """Add up the weights."""
        return values.logsumexp(axis)

    def matmul(self, left: Tensor, right: Tensor) -> Tensor:
        """Multiply the weights, with each row's and column's largest divided out."""
        rows, columns = finite_shift(left.amax(-1, True)), finite_shift(right.amax(-2, True))
        return ((left - rows).exp() @ (right - columns).exp()).log() + rows + columns


def finite_shift(values: Tensor) -> Tensor:
    """Return maxima that are safe to subtract: constant for autograd, and 0 in place of -inf."""
    return values.detach().nan_to_num(neginf=0.0)


def safe_log(weights: Tensor) -> Tensor:
    """Return the log, whose derivatives at a weight of 0 are 0 and not NaN."""
    return weights.where(weights > 0, 1).log().where(weights > 0, -torch.inf)


def log_sum(scores: Tensor, axis: int) -> Tensor:
    """Return `logsumexp`, whose derivatives where all scores are -inf are 0 and not NaN."""
    shift = finite_shift(scores.amax(axis, keepdim=True))
    return safe_log((scores - shift).exp().sum(axis)) + shift.squeeze(axis)
