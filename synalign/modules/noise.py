"""Random numbers for training that no choice of batches or ranks can change."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor


def noise_by_pair(pairs: Iterable[int], use: int, *shape: int) -> Float[Tensor, "pair ..."]:
    """Draw uniform numbers that follow from torch's seed, the pair and the number of their `use`.

    A longer first axis only adds numbers at its end, so padding changes nothing.

    >>> noise_by_pair([7, 8], 0, 5)[1, :3].equal(noise_by_pair([8], 0, 3)[0])
    True
    """
    generators = (np.random.default_rng([torch.initial_seed(), pair, use]) for pair in pairs)
    return torch.from_numpy(np.stack([one.random(shape, np.float32) for one in generators]))


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Draw new weights from a seed of their own, and leave the caller's random state as it was."""
    with torch.random.fork_rng([]):
        torch.default_generator.manual_seed(seed)
        yield
