"""How a Triton kernel is compiled."""

import inspect
from collections.abc import Callable
from typing import Any

import triton
import triton.language as tl


def kernel(function: Callable[..., None]) -> Any:
    """Compile one build for each choice of constants and types, which `builds.py` can name.

    Triton would make others for aligned pointers and for round sizes, and none would be checked.
    """
    parameters = inspect.signature(function).parameters.values()
    variables = [one.name for one in parameters if one.annotation is not tl.constexpr]
    return triton.jit(function, do_not_specialize=variables)
