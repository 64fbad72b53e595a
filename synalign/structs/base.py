"""What all structs share: the verbs of a distribution, built on one dynamic program."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import reduce
from numbers import Integral
from typing import Any, ClassVar, Generic, Self, TypeVar

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from synalign.errors import SynalignError
from synalign.kernels.backend import dispatch, wants_gradient
from synalign.structs.derivatives import DifferentiableMarginals, value_and_gradients
from synalign.structs.hypergraph import Hypergraph
from synalign.structs.semirings import BestScore, LogSum, Semiring

R = TypeVar("R")
# How a struct writes down its structures.
E = TypeVar("E")
# The log-partition, and the counts in the order of POTENTIALS.
Marginals = tuple[Float[Tensor, " batch"], list[Tensor]]


@dataclass(frozen=True)
class Struct(ABC, Generic[E]):
    """A batch of distributions over structures, each scored by the sum of its log-potentials.

    The first potential scores links. Values past a sequence's length are ignored, and their
    marginals are zero. A pair with no structure has a log-partition of -inf and no marginals.

    Several structures for each pair come with one more axis, before that of the batch.

    >>> from synalign.structs.choices import Choices
    >>> one, two = torch.tensor([1]), torch.tensor([2])
    >>> choice = Choices(torch.tensor([[[0.6, 0.3]]]).log(), torch.tensor([[0.1]]).log(), one, two)
    >>> paths, log_probs = choice.top_k(2)
    >>> paths.flatten(), log_probs.exp().flatten()
    (tensor([0, 1]), tensor([0.6000, 0.3000]))
    >>> choice.log_prob(choice.sample(5)).shape
    torch.Size([5, 1])
    >>> choice.entropy(), choice.kl_divergence(choice)
    (tensor([0.8979]), tensor([0.]))
    """

    POTENTIALS: ClassVar[tuple[str, ...]]
    # The file in `kernels/` that has this struct's kernels.
    KERNELS: ClassVar[str]

    def log_partition(self) -> Float[Tensor, " batch"]:
        """Return the log of the total weight of all structures. Its gradient is the marginals."""
        return self.marginals()[0]

    def marginals(self) -> tuple[Float[Tensor, " batch"], Self]:
        """Return the log-partition, and a copy that holds each potential's expected count.

        Both are differentiable. The derivative of the counts always comes from the torch code.
        """
        struct = self._promoted()
        if wants_gradient(struct._potentials()):
            log_partition, *counts = DifferentiableMarginals.apply(struct, *struct._potentials())
        else:
            log_partition, counts = struct._marginals()
        return log_partition, self._with(counts)

    def link_marginals(self) -> tuple[Float[Tensor, " batch"], Float[Tensor, "batch row column"]]:
        """Return the log-partition, and the expected counts of the first potential alone."""

        def first(struct: Self) -> tuple[Tensor, Tensor]:
            log_partition, counts = struct.marginals()
            return log_partition, counts._potentials()[0]

        return self._promoted()._accelerated("link_marginals", first)

    @abstractmethod
    def best(self) -> Tensor:
        """Return each pair's most probable structure."""

    def top_k(self, k: int) -> tuple[E, Float[Tensor, "k batch"]]:
        """Return each pair's `k` most probable structures, best first, and their log-probabilities.

        Where a pair has fewer, the rest are empty and have a log-probability of -inf.
        """
        graph, goals = self._recorded(BestScore(), k, "k")
        parts = graph.k_best(goals, int(k))
        return self._structures(parts), self._normalized(self._sum_of_parts(parts))

    def sample(self, count: int = 1) -> E:
        """Draw `count` structures for each pair. `torch.manual_seed` fixes the draws."""
        graph, goals = self._recorded(LogSum(), count, "count")
        return self._structures(graph.sample(goals, int(count)))

    def log_prob(self, structures: E | Tensor) -> Float[Tensor, "*draw batch"]:
        """Return the log-probability of what `best`, `top_k` or `sample` returned."""
        return self._normalized(self._score(structures))

    def entropy(self) -> Float[Tensor, " batch"]:
        """Return the entropy in nats: the log-partition less the expected score."""
        log_partition, counts = self.marginals()
        entropy = log_partition - self._expected_score(counts)
        return entropy.where(log_partition.isfinite(), 0).to(log_partition.dtype)

    def kl_divergence(self, other: Self) -> Float[Tensor, " batch"]:
        """Return KL(self || other), for a struct that differs in its potentials alone."""
        if type(other) is not type(self) or not all(
            _is_same(a, b, field.name in self.POTENTIALS)
            for field, a, b in zip(fields(self), self._fields(), other._fields(), strict=True)
        ):
            raise SynalignError("kl_divergence needs two structs that differ only in potentials")
        log_partition, counts = self.marginals()
        own = self._expected_score(counts) - log_partition
        theirs = other._normalized(other._expected_score(counts))
        return (own - theirs).where(log_partition.isfinite(), 0).to(log_partition.dtype)

    def rows(self, index: Int[Tensor, " row"] | slice) -> Self:
        """Return some of the pairs."""
        return type(self)(
            *(one[index] if isinstance(one, Tensor) else one for one in self._fields())
        )

    @abstractmethod
    def _inside(self, ring: Semiring, *values: Tensor) -> Float[Tensor, " batch"]:
        """Run the dynamic program on the potentials, given as values of the semiring."""

    @abstractmethod
    def _log_partition(self) -> Float[Tensor, " batch"]:
        """Sum over all structures in torch code that autograd can follow, and within range."""

    @abstractmethod
    def _structures(self, parts: Int[Tensor, "draw batch part"]) -> E:
        """Write down the structures that are made of these potentials."""

    @abstractmethod
    def _score(self, structures: E | Tensor) -> Float[Tensor, "*draw batch"]:
        """Return the log-weight of structures."""

    def _recorded(self, scoring: Semiring, count: int, name: str) -> tuple[Hypergraph, Tensor]:
        if not isinstance(count, Integral) or count < 1:
            raise SynalignError(f"{name} must be at least 1, and a whole number")
        graph = Hypergraph(scoring, self._detached()._potentials())
        return graph, self._inside(graph, *graph.parts)

    def _sum_of_parts(self, parts: Int[Tensor, "*draw batch part"]) -> Float[Tensor, "*draw batch"]:
        flat = torch.cat([value.flatten(1) for value in self._promoted()._potentials()], 1)
        pairs, real = torch.arange(len(flat), device=flat.device)[:, None], parts >= 0
        return flat[pairs, parts].where(real, 0).sum(-1).where(real.any(-1), -torch.inf)

    def _normalized(self, scores: Float[Tensor, "*draw batch"]) -> Float[Tensor, "*draw batch"]:
        log_partition = self.log_partition()
        return (scores - log_partition).where(log_partition > -torch.inf, -torch.inf)

    def _expected_score(self, counts: Self) -> Float[Tensor, " batch"]:
        """In double precision, since it is close to the log-partition that it is taken from."""
        terms = [
            (count.double() * value.where(count > 0, 0)).flatten(1).sum(1)
            for count, value in zip(counts._potentials(), self._potentials(), strict=True)
        ]
        return torch.stack(terms).sum(0)

    def _marginals(self) -> Marginals:
        return self._accelerated("marginals", type(self)._torch_marginals)

    def _torch_marginals(self) -> Marginals:
        return value_and_gradients(
            lambda *one: self._with(one)._log_partition(), self._potentials()
        )

    def _best_links(self) -> Bool[Tensor, "batch row column"]:
        """The gradient of the best score marks the parts of one best structure."""
        links, *rest = (value.detach() for value in self._potentials())
        top, [used] = value_and_gradients(
            lambda links: self._inside(BestScore(), links, *map(torch.clone, rest)), [links]
        )
        return (used > 0) & top.isfinite()[:, None, None]

    def _accelerated(self, operation: str, reference: Callable[[Self], R]) -> R:
        """Run this struct's kernel for an operation on its fields, or else `reference`."""
        name = f"{self.KERNELS}.{operation}"
        return dispatch(name, lambda *values: reference(type(self)(*values)), self._fields())

    def _promoted(self) -> Self:
        """Return the struct with all potentials in one precision, and at least in single."""
        types = {value.dtype for value in self._potentials()}
        dtype = reduce(torch.promote_types, types, torch.float32)
        return (
            self if types == {dtype} else self._with([one.to(dtype) for one in self._potentials()])
        )

    def _detached(self) -> Self:
        return self._with([value.detach() for value in self._promoted()._potentials()])

    def _fields(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]

    def _potentials(self) -> list[Tensor]:
        return [getattr(self, name) for name in self.POTENTIALS]

    def _with(self, potentials: Sequence[Tensor]) -> Self:
        return replace(self, **dict(zip(self.POTENTIALS, potentials, strict=True)))


def _is_same(first: Any, second: Any, is_potential: bool) -> bool:
    if isinstance(first, Tensor) and isinstance(second, Tensor):
        return first.shape == second.shape and (is_potential or torch.equal(first, second))
    return type(first) is type(second) and first == second


def length_mask(lengths: Int[Tensor, " batch"], size: int) -> Bool[Tensor, "batch size"]:
    """Mark the positions before each length."""
    return torch.arange(size, device=lengths.device) < lengths[:, None]
