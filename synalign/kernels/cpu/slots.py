"""Finding one's way in the beams of `structs/slots.py`."""

from jaxtyping import Int
from numpy import ndarray

from synalign.kernels.cpu.jit import inlined

Beams = Int[ndarray, "source_span beam 2"]


@inlined
def row_of(sources: int, i: int, j: int) -> int:
    """Return the row of a source span."""
    return (j - i - 1) * (2 * sources - (j - i) + 2) // 2 + i


@inlined
def used_slots(spans: Beams, row: int) -> int:
    """Return how many target spans a row has."""
    slots = spans.shape[1]
    while slots and spans[row, slots - 1, 1] == 0:
        slots -= 1
    return slots
