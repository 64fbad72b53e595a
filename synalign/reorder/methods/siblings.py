"""The default method: a small network scores each pair of siblings."""

from collections.abc import Iterable, Sequence
from typing import Self

import msgspec
import numpy as np

from synalign.reorder.methods.numbering import KnownNumbers
from synalign.reorder.methods.pairwise import PairwiseMethod
from synalign.reorder.methods.sibling_features import PairCollector
from synalign.reorder.methods.sibling_network import log_odds, shapes
from synalign.reorder.model_file import StoredArray
from synalign.reorder.syntax import Example, Syntax

# Pairs are scored once this many have gathered, which bounds the memory.
_PAIRS_AT_ONCE = 8192


class SiblingState(msgspec.Struct):
    """The strings that have an embedding, and the network's weights by name."""

    vocabulary: list[str]
    weights: dict[str, StoredArray]

    def __post_init__(self) -> None:
        if {name: one.shape for name, one in self.weights.items()} != shapes(len(self.vocabulary)):
            raise ValueError("the weights have the wrong shapes")


class SiblingMethod(PairwiseMethod):
    """Trains in torch, and runs in NumPy."""

    State = SiblingState

    def __init__(self, state: SiblingState) -> None:
        super().__init__(state)
        self._numbers = KnownNumbers(state.vocabulary)
        self._weights = {name: one.array() for name, one in state.weights.items()}

    @classmethod
    def train(cls, examples: Iterable[Example], seed: int = 0) -> Self:
        """Learn how the links order the words of each two siblings."""
        from synalign.reorder.methods.sibling_training import train_network

        vocabulary, weights = train_network(examples, seed)
        return cls(SiblingState(vocabulary, {n: StoredArray.of(one) for n, one in weights.items()}))

    def _log_odds(self, sentences: Sequence[Syntax]) -> list[float]:
        results: list[float] = []
        collector = PairCollector(self._numbers.__getitem__)
        for number, syntax in enumerate(sentences, 1):
            collector.add(syntax)
            if len(collector) >= _PAIRS_AT_ONCE or number == len(sentences):
                results += log_odds(self._weights, collector.take(), _NumPy).tolist()
        return results


class _NumPy:
    @staticmethod
    def embedding(indices: np.ndarray, table: np.ndarray) -> np.ndarray:
        return table.take(indices, 0)

    @staticmethod
    def relu(values: np.ndarray) -> np.ndarray:
        return np.maximum(values, 0)
