"""Which build of a Triton kernel some arguments need, and what to try it on. No Triton here."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

# The chain's kernels hold a transition matrix in registers.
MAX_STATES = 128
_TILE = 2048
# The torch code of the exact ITG needs gigabytes for a pair that its kernel takes with ease.
_WORDS_IN_A_TRIAL = 4


def block_size(size: int) -> int:
    """Return the power of two, from 16 up, that holds `size` lanes."""
    return max(16, 1 << (size - 1).bit_length())


def rows_in_a_tile(block: int) -> int:
    """Return how many rows of `block` lanes one program takes."""
    return max(1, _TILE // block)


def _two_pairs(arguments: Sequence[Any], tables: int = 0) -> list[Any]:
    """Cut all but the first `tables` arguments. Noise breaks ties, which back ends break freely."""
    few, noise = list(arguments[:tables]), torch.Generator().manual_seed(0)
    for one in arguments[tables:]:
        one = one[:2] if isinstance(one, Tensor) else one
        if isinstance(one, Tensor) and one.is_floating_point():
            one = one + torch.rand(one.shape, generator=noise).to(one) / 4
        few.append(one)
    return few


def _two_short_pairs(arguments: Sequence[Any]) -> list[Any]:
    pair, source_null, target_null, rules, root, *lengths = _two_pairs(arguments)
    most = _WORDS_IN_A_TRIAL
    leaves = pair[:, :most, :most], source_null[:, :most], target_null[:, :most]
    return [*leaves, rules, root, *(one.clamp_max(most) for one in lengths)]


def _two_full_pairs(arguments: Sequence[Any]) -> list[Any]:
    """With noise in it, the padding of a table of sums would no longer repeat its last row."""
    sums, first, end, *lengths, beam, max_cost = _two_pairs(arguments)
    full = (torch.full_like(a, b - 1) for a, b in zip(lengths, sums.shape[1:], strict=True))
    return [sums, first, end, *full, beam, max_cost]


class Builds(NamedTuple):
    """`name` is None for arguments that no build takes. `trial` cuts them down for a first try."""

    name: Callable[..., str | None] = lambda *_: "any size"
    trial: Callable[[Sequence[Any]], list[Any]] = _two_pairs


def _lanes(size: int) -> str:
    return f"{block_size(size)} lanes"


def _chain(emission: Tensor, *_: Any) -> str | None:
    return _lanes(emission.shape[2] + 1) if emission.shape[2] < MAX_STATES else None


def _beams(sums: Tensor, *rest: Any) -> str:
    return _lanes(max(sums.shape[2], rest[-2]))


def _pruned(spans: Tensor | None, children: int) -> str | None:
    """A beam must fit the lanes, and a node's edges must be numbered in 32 bits."""
    fits = (
        spans is not None
        and spans.shape[2] < 1024
        and (spans.shape[2] + 1) ** children < 2**24 << children
    )
    return "any size" if fits else None


_CHAIN = Builds(_chain)
_DISTANCES = Builds(lambda *one: _lanes(len(one[1]) // 2 + 1), lambda one: _two_pairs(one, 3))
_ITG = Builds(lambda *one: f"{one[4].shape[1]} symbols", _two_short_pairs)
_PRUNED_ITG = Builds(lambda *one: _pruned(one[-1], 3))
_TREE_TO_STRING = Builds(lambda *one: _pruned(one[-1], one[7].shape[2]))
BY_KERNEL = {
    "beams.best_spans": Builds(_beams, _two_full_pairs),
    "chain.best": _CHAIN,
    "chain.marginals": _CHAIN,
    "distances.count": _DISTANCES,
    "distances.normalize": _DISTANCES,
    "itg.best": _ITG,
    "itg.inside_outside": _ITG,
    "lexicon.look_up": Builds(trial=lambda one: _two_pairs(one, 5)),
    "pruned_itg.best": _PRUNED_ITG,
    "pruned_itg.inside_outside": _PRUNED_ITG,
    "tree_to_string.best": _TREE_TO_STRING,
    "tree_to_string.inside_outside": _TREE_TO_STRING,
    "tree_walk.count_steps": Builds(),
    "tree_walk.walks": Builds(),
}
