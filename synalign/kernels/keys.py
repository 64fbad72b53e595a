"""A pair of numbers as one sortable integer, which is how sparse tables name their entries."""

import math
from typing import TypeVar

from numpy import ndarray
from torch import Tensor

A = TypeVar("A", Tensor, ndarray)

KEY_BITS = 32
SECOND_MASK = (1 << KEY_BITS) - 1
# In place of the row of a pair that a table lacks.
MISSING = -1
# Of a word that was not seen in training, given its own spelling.
LOG_COPY_PROBABILITY = math.log(0.5)


def split_keys(keys: A) -> tuple[A, A]:
    """Return the two numbers of each key `first << KEY_BITS | second`."""
    return keys >> KEY_BITS, keys & SECOND_MASK
