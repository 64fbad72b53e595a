"""Finding one's way in the beams of `structs/slots.py`.

A `chart` has a pair's packed `spans`, the `beam`, and the padded `height` of the source.
"""

import triton
import triton.language as tl


@triton.jit
def first_slot(chart: tl.tuple, start: tl.tensor, words: tl.tensor) -> tl.tensor:
    """Return the place of a source span's first slot."""
    return ((words - 1) * (2 * chart.height - words + 2) // 2 + start) * chart.beam


@triton.jit
def slot_of(chart: tl.tuple, first: tl.tensor, span: tl.tensor) -> tl.tensor:
    """Return the place of a target span among the slots from `first` on, or -1."""
    found, slot = tl.full(span.shape, -1, tl.int32), chart.beam * 0
    while slot < chart.beam:
        kept = tl.load(chart.spans + first + slot, span != 0, -1)
        found = tl.where(kept == span, first + slot, found)
        slot += 1
    return found


@triton.jit
def run_item(runs: tl.tensor, length: tl.tensor, start: tl.tensor, end: tl.tensor) -> tl.tensor:
    """Return the item of a run of unlinked words."""
    return runs + start * (length + 1) + end
