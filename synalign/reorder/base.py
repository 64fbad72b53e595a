"""What every method of reordering offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

from synalign.reorder.lattice import Lattice, lattice_of
from synalign.reorder.orders import Order, ScoredOrder
from synalign.reorder.rotations import ScoredRotations, best_combinations, rotated
from synalign.reorder.syntax import Example, Syntax


class Method(ABC):
    """A trained model. Its `state` is an instance of `State`, and is all that its file holds."""

    State: ClassVar[type]

    def __init__(self, state: Any) -> None:
        self.state = state

    @classmethod
    @abstractmethod
    def train(cls, examples: Iterable[Example]) -> Self:
        """Learn from one pass over the pairs."""

    @abstractmethod
    def orders(self, sentences: Sequence[Syntax]) -> list[Order]:
        """Return the best order of each sentence."""

    @abstractmethod
    def n_best(self, syntax: Syntax, n: int) -> list[ScoredOrder]:
        """Return up to `n` different orders. The first is that of `orders`."""

    @abstractmethod
    def score(self, syntax: Syntax, order: Order) -> float:
        """Return the score that `n_best` would give an order, or -inf if it cannot make it."""

    def lattice(self, syntax: Syntax, n: int) -> Lattice:
        """Return a lattice that holds the `n` best orders."""
        return lattice_of(self.n_best(syntax, n))


class RotatingMethod(Method):
    """A method that rotates each node by itself, and adds up the nodes' scores."""

    @abstractmethod
    def _choices(self, syntax: Syntax, n: int) -> Mapping[int, ScoredRotations]:
        """Return up to `n` rotations of each movable node."""

    def orders(self, sentences: Sequence[Syntax]) -> list[Order]:
        """Give each node its best rotation."""
        return [
            rotated(one, {node: own[0][1] for node, own in self._choices(one, 1).items()})
            for one in sentences
        ]

    def n_best(self, syntax: Syntax, n: int) -> list[ScoredOrder]:
        """Combine the nodes' best rotations."""
        return best_combinations(syntax, self._choices(syntax, n), n)
