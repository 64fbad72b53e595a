"""The phrase orientation classifier as a torch module, and its training."""

from array import array
from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor, nn
from torch.nn import functional

from synalign.errors import SynalignError
from synalign.reorder.gradient import Rows, minimise
from synalign.reorder.methods.numbering import UNKNOWN, growing_numbers
from synalign.reorder.methods.orientation_features import features, jumps
from synalign.reorder.syntax import Example, folded

MIN_FEATURE_COUNT = 2
VISITS, LEARNING_RATE, WEIGHT_DECAY = 100_000, 0.03, 0.1


class OrientationClassifier(nn.Module):
    """A log-linear model of two classes, which needs only the difference of their weights."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.weights = nn.Parameter(torch.zeros(size + 1, 1))
        self.bias = nn.Parameter(torch.zeros(1))

    def forward(self, active: Int[Tensor, "jump feature"]) -> Float[Tensor, " jump"]:
        """Return the log-odds of reversed against ordered."""
        return functional.embedding(active, self.weights, UNKNOWN).sum((1, 2)) + self.bias


def train_classifier(
    examples: Iterable[Example], groups: Sequence[str], seed: int
) -> tuple[list[str], Float[ndarray, " feature"], float]:
    """Return the features, their weights, and the bias."""
    numbers, columns, classes, bounds = growing_numbers(), array("i"), array("b"), [0]
    for syntax, target, links, _ in examples:
        words = list(map(folded, target))
        for jump in jumps(links, len(syntax.words), len(words)):
            columns.extend(map(numbers.__getitem__, features(groups, syntax, jump, words)))
            classes.append(jump.is_reversed)
        bounds.append(len(classes))
    if not classes:
        raise SynalignError("nothing to learn from: no pair has links")
    active = torch.frombuffer(columns, dtype=torch.int32).view(len(classes), -1)
    is_reversed = torch.frombuffer(classes, dtype=torch.int8).float()
    is_kept = active.flatten().bincount() >= MIN_FEATURE_COUNT
    renumbered, names = is_kept.cumsum(0) * is_kept, list(compress(numbers, is_kept[1:].tolist()))
    classifier = OrientationClassifier(len(names))

    def loss(rows: Rows) -> Float[Tensor, ""]:
        return functional.binary_cross_entropy_with_logits(
            classifier(renumbered[active[rows]]), is_reversed[rows], reduction="sum"
        )

    minimise(
        classifier,
        loss,
        np.array(bounds),
        visits=VISITS,
        batch_pairs=128,
        learning_rate=LEARNING_RATE,
        weight_decay=WEIGHT_DECAY,
        seed=seed,
    )
    return names, classifier.weights.detach().numpy()[1:, 0], classifier.bias.item()
