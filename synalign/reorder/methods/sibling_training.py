"""Training the default method's network."""

from collections.abc import Iterable
from itertools import compress

import numpy as np
import torch
from jaxtyping import Float
from numpy import ndarray
from torch import Tensor, nn
from torch.nn import functional

from synalign.errors import SynalignError
from synalign.reorder.gradient import Rows, minimise
from synalign.reorder.methods.numbering import UNKNOWN, growing_numbers
from synalign.reorder.methods.sibling_features import PairCollector, SiblingPairs
from synalign.reorder.methods.sibling_network import log_odds, shapes
from synalign.reorder.methods.sibling_targets import TargetCollector
from synalign.reorder.syntax import Example

# One occurrence of a word fills about six features, of its own nodes and of those beside it.
MIN_FEATURE_COUNT, MAX_VOCABULARY = 30, 50_000
# The share of the features that each step hides, which also trains the embedding of `UNKNOWN`.
DROPOUT = 0.15
# A pair of siblings weighs as this power of its pairs of linked words.
SIZE_POWER = 0.25
VISITS, LEARNING_RATE, WEIGHT_DECAY = 120_000, 4e-3, 0.01


def train_network(
    examples: Iterable[Example], seed: int
) -> tuple[list[str], dict[str, Float[ndarray, "..."]]]:
    """Return the vocabulary and the weights."""
    numbers = growing_numbers()
    features, targets = PairCollector(numbers.__getitem__), TargetCollector()
    for example in examples:
        targets.add(example, features.add(example.source))
    by_sentence = list(targets.build())
    sizes = [np.count_nonzero(own.sum(1)) for own in by_sentence]
    if not any(sizes):
        raise SynalignError("nothing to learn from: no node has two children with links")
    word_pairs = torch.from_numpy(np.concatenate(by_sentence))
    del targets, by_sentence
    # Only the siblings that links put in some order are examples.
    known = word_pairs.sum(1).nonzero()[:, 0]
    nodes, members, gaps = map(torch.from_numpy, features.take())
    counts = sum(one.flatten().bincount(minlength=len(numbers) + 1) for one in (nodes, gaps))
    is_kept = _frequent(torch.as_tensor(counts))
    renumbered = is_kept.cumsum(0) * is_kept
    vocabulary = list(compress(numbers, is_kept[1:].tolist()))
    network = _new_network(len(vocabulary), seed)

    def loss(rows: Rows) -> Float[Tensor, ""]:
        pairs = known[rows]
        used, own_members = members[pairs].unique(return_inverse=True)
        own = renumbered[nodes[used]]
        own = own.masked_fill(torch.rand(own.shape) < DROPOUT, UNKNOWN)
        batch = SiblingPairs(own, own_members, renumbered[gaps[pairs]])
        kept, total = word_pairs[pairs, 0], word_pairs[pairs].sum(1)
        weight = torch.minimum(total, total**SIZE_POWER)
        return functional.binary_cross_entropy_with_logits(
            log_odds(dict(network), batch, functional), kept / total, weight, reduction="sum"
        )

    minimise(
        network,
        loss,
        np.cumsum([0, *sizes]),
        visits=VISITS,
        batch_pairs=64,
        learning_rate=LEARNING_RATE,
        weight_decay=WEIGHT_DECAY,
        seed=seed,
    )
    return vocabulary, {name: one.detach().numpy() for name, one in network.items()}


def _frequent(counts: Tensor) -> Tensor:
    """Mark the strings that get an embedding. A small text has a lower bar."""
    least = min(MIN_FEATURE_COUNT, int(counts.sum()) // 10_000 + 1)
    ranks = counts.argsort(descending=True, stable=True).argsort()
    return (counts >= least) & (ranks < MAX_VOCABULARY)


def _new_network(vocabulary: int, seed: int) -> nn.ParameterDict:
    generator, network = torch.Generator().manual_seed(seed), nn.ParameterDict()
    for name, shape in shapes(vocabulary).items():
        scale = 0.2 if name == "embeddings" else (3 * shape[0]) ** -0.5
        network[name] = nn.Parameter(scale * torch.randn(shape, generator=generator))
    return network
