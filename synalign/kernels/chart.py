"""What the grammars' kernels share on every back end."""

from collections.abc import Callable

from jaxtyping import Bool
from torch import Tensor


def best_links(
    inside_outside: Callable[..., tuple[Tensor, list[Tensor]]],
) -> Callable[..., Bool[Tensor, "batch row column"]]:
    """Return a grammar's `best`, which is its inside-outside with maxima in place of sums."""
    return lambda *arrays: inside_outside(*arrays, maximize=True)[1][0] > 0
