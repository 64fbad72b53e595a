"""Which build of a Triton kernel some arguments need. This file does without Triton."""

from typing import Any

from torch import Tensor

# The kernels hold a transition matrix, or all splits of a bispan, in registers.
_MAX_STATES = 128
_MAX_BOUNDARIES = 64


def block_size(size: int) -> int:
    """Return the power of two, from 16 up, that holds `size` lanes."""
    return max(16, 1 << (size - 1).bit_length())


def chain(emission: Tensor, *_: Any) -> str | None:
    """Name the build of `chain.forward_backward`."""
    block = block_size(emission.shape[2])
    return f"chains of up to {block} states" if block <= _MAX_STATES else None


def itg(pair: Tensor, _source: Tensor, _target: Tensor, rules: Tensor, *_: Any) -> str | None:
    """Name the build of `itg.inside_outside`."""
    block = block_size(max(pair.shape[1:]) + 1)
    name = f"ITGs of {rules.shape[2]} symbols and under {block} words"
    return name if block <= _MAX_BOUNDARIES else None
