"""Weights for a decoder's features, by expected BLEU over its n-best lists.

That is smooth and needs no random restarts, so systems differ less by luck than under MERT.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from benchmarks.bleu import log_bleu, statistics
from benchmarks.thot_system import Sentence, Translation

# Of the distribution over each list, for weights of length 1. It ends close to the best alone.
SHARPNESS = (1.0, 3.0, 10.0)
# Draws the weights to those that made the last lists, since far from them the lists say little.
CAUTION = 0.02


def tune(
    translate: Callable[[Sequence[Sentence], list[float]], list[list[Translation]]],
    sentences: Sequence[Sentence],
    references: Sequence[str],
    weights: list[float],
    rounds: int,
) -> list[float]:
    """Each round translates another share of the sentences, and fits the weights to all so far."""
    lists: list[list[tuple[list[float], list[int]]]] = []
    for first in range(rounds):
        share = slice(first, None, rounds)
        translated = translate(sentences[share], weights)
        for found, reference in zip(translated, references[share], strict=True):
            # Many derivations give the same text.
            texts = list({text for text, _ in found})
            scores = dict(zip(texts, statistics(texts, [reference] * len(texts)), strict=True))
            lists.append([(values, scores[text]) for text, values in found])
        shape = len(lists), max(map(len, lists))
        features, counts = np.zeros((*shape, len(weights))), np.zeros((*shape, 10))
        for row, known in enumerate(lists):
            for place, (values, own) in enumerate(known):
                features[row, place], counts[row, place] = values, own
        weights = _fit(torch.tensor(features), torch.tensor(counts), weights)
    return weights


def _fit(
    features: Float[Tensor, "sentence translation feature"],
    counts: Float[Tensor, "sentence translation statistic"],
    start: list[float],
) -> list[float]:
    """Padding has a reference of no length."""
    from scipy.optimize import minimize

    origin = torch.nn.functional.normalize(features.new_tensor(start), dim=0)
    padding = torch.where(counts[..., 1] > 0, 0.0, -1e9)

    def loss(values: np.ndarray, sharpness: float) -> tuple[float, np.ndarray]:
        weights = torch.tensor(values, requires_grad=True)
        unit = weights / weights.norm()
        shares = (sharpness * features @ unit + padding).softmax(1)
        expected = shares.flatten() @ counts.flatten(0, 1)
        value = CAUTION * (unit - origin).square().sum() - log_bleu(expected)
        value.backward()
        return value.item(), weights.grad.numpy()

    values = origin.numpy()
    for sharpness in SHARPNESS:
        values = minimize(loss, values, (sharpness,), "L-BFGS-B", True, tol=1e-6).x
        values /= np.linalg.norm(values)
    return values.tolist()
