"""The phrase orientation classifier (Chang et al., 2009), and word orders made with it."""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Self

import msgspec

from synalign.errors import SynalignError
from synalign.reorder.methods.orientation_features import ALL_FEATURES, FEATURE_SETS, Jump, features
from synalign.reorder.methods.pairwise import PairwiseMethod, log_sigmoid
from synalign.reorder.model_file import StoredArray
from synalign.reorder.syntax import Example, Syntax, folded


class OrientationState(msgspec.Struct):
    """Each feature's weight, and the bias, speak for reversed."""

    feature_set: str
    features: list[str]
    weights: StoredArray
    bias: float

    def __post_init__(self) -> None:
        if self.feature_set not in FEATURE_SETS or self.weights.shape != [len(self.features)]:
            raise ValueError("the weights do not fit the features")


class OrientationMethod(PairwiseMethod):
    """The paper leaves the search to a decoder.

    To order a sentence without one, each two siblings compare the ordered jump between their head
    words with the reversed jump back. There is no target then, so its features are left out.
    """

    State = OrientationState

    def __init__(self, state: OrientationState) -> None:
        super().__init__(state)
        self._groups = FEATURE_SETS[state.feature_set]
        self._weights = dict(zip(state.features, state.weights.array().tolist(), strict=True))

    @classmethod
    def train(
        cls, examples: Iterable[Example], features: str = ALL_FEATURES, seed: int = 0
    ) -> Self:
        """Learn from every jump in the links."""
        if features not in FEATURE_SETS:
            choices = ", ".join(FEATURE_SETS)
            raise SynalignError(f"unknown features {features!r} (choose from {choices})")
        from synalign.reorder.methods.orientation_training import train_classifier

        names, weights, bias = train_classifier(examples, FEATURE_SETS[features], seed)
        return cls(OrientationState(features, names, StoredArray.of(weights), bias))

    def reversed_probabilities(
        self, syntax: Syntax, jumps: Iterable[Jump], target: Sequence[str] | None
    ) -> list[float]:
        """Return for each jump the probability of the class reversed."""
        words = None if target is None else [folded(word, syntax.edition) for word in target]
        return [math.exp(log_sigmoid(self._logit(syntax, jump, words))) for jump in jumps]

    def _logit(self, syntax: Syntax, jump: Jump, target: Sequence[str] | None = None) -> float:
        active = features(self._groups, syntax, jump, target)
        return self.state.bias + sum([self._weights.get(one, 0.0) for one in active])

    def _log_odds(self, sentences: Sequence[Syntax]) -> list[float]:
        return [
            log_sigmoid(-self._logit(syntax, Jump(0, earlier, later)))
            - log_sigmoid(self._logit(syntax, Jump(0, later, earlier)))
            for syntax in sentences
            for node in syntax.movable()
            for earlier, later in combinations(_head_words(syntax, node), 2)
        ]


def _head_words(syntax: Syntax, node: int) -> list[int]:
    """A phrase of a bracketed tree has no head, and its first word stands in."""
    heads = ((syntax.head_words[child], syntax.spans[child]) for child in syntax.children[node])
    return [span.start if head is None else head for head, span in heads]
