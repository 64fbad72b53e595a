"""Which build of a Triton kernel some arguments need, and what to try it on. No Triton here."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from jaxtyping import Int
from torch import Tensor

# The chain's kernels hold a transition matrix in registers.
MAX_STATES = 128
_TILE = 2048
# The torch code of the exact ITG needs gigabytes for a pair that its kernel takes with ease.
_WORDS_IN_AN_EXACT_ITG = 5
# Shorter pairs have too few jumps and brackets to show every fault.
TELLING_WORDS = 5
_ROWS_OF_COUNTS, _COUNTED_ITEMS = 7, 3000
_NOISE_PERIOD = 100_003

Arguments = Sequence[Any]


def block_size(size: int) -> int:
    """Return the power of two, from 16 up, that holds `size` lanes."""
    return max(16, 1 << (size - 1).bit_length())


def rows_in_a_tile(block: int) -> int:
    """Return how many rows of `block` lanes one program takes."""
    return max(1, _TILE // block)


def _shorter_sides(arguments: Arguments) -> Int[Tensor, " batch"]:
    """The lengths are the only vectors of whole numbers."""
    vectors = [one for one in arguments if isinstance(one, Tensor) and one.ndim == 1]
    return torch.stack([one for one in vectors if not one.is_floating_point()]).amin(0)


def _rows_with_a_choice(support: Arguments) -> Int[Tensor, " batch"]:
    return (support[2] > 1).sum(1)


def _as_they_are(arguments: Arguments) -> list[Any]:
    return list(arguments)


def _short(arguments: Arguments) -> list[Any]:
    pair, source_null, target_null, rules, root, *lengths = arguments
    most = _WORDS_IN_AN_EXACT_ITG
    leaves = pair[:, :most, :most], source_null[:, :most], target_null[:, :most]
    return [*leaves, rules, root, *(one.clamp_max(most) for one in lengths)]


def _full(arguments: Arguments) -> list[Any]:
    """With noise in it, the padding of a table of sums would no longer repeat its last row."""
    sums, borders, first, end, *lengths, beam, max_cost, margin = arguments
    full = (torch.full_like(a, b - 1) for a, b in zip(lengths, sums.shape[1:], strict=True))
    return [sums, borders, first, end, *full, beam, max_cost, margin]


class Builds(NamedTuple):
    """A kernel whose first `tables` arguments serve all pairs, while the others have a row each.

    `name` is None for arguments that no build takes. `mend` makes two pairs fit for a trial.
    """

    name: Callable[..., str | None] = lambda *_: "any size"
    tables: int = 0
    lengths: Callable[[Arguments], Int[Tensor, " batch"]] = _shorter_sides
    mend: Callable[[Arguments], list[Any]] = _as_they_are

    def trial(self, arguments: Arguments) -> tuple[int, Callable[[], list[Any]]]:
        """Return the words of the longest pair, and a way to fresh arguments for a trial.

        That has the longest pair, and one in the middle, which has padding.
        """
        lengths, order = self.lengths(arguments[self.tables :]).sort()
        rows = order[[len(order) // 2, -1]]

        def two_pairs() -> list[Any]:
            own = (
                one[rows] if isinstance(one, Tensor) else one for one in arguments[self.tables :]
            )
            return self.mend(list(map(_noisy, [*arguments[: self.tables], *own])))

        return int(lengths[-1]), two_pairs


class _Counting(Builds):
    def trial(self, arguments: Arguments) -> tuple[int, Callable[[], list[Any]]]:
        """Made-up items, half of them zero, go to a table that is not the real one."""
        values, rows, counts = arguments

        def items() -> list[Any]:
            numbers = torch.arange(_COUNTED_ITEMS, device=rows.device, dtype=rows.dtype)
            some = _noisy(values.new_zeros(_COUNTED_ITEMS, values.shape[1]))
            table = _noisy(counts.new_zeros(_ROWS_OF_COUNTS, values.shape[1]))
            return [some * (numbers % 2)[:, None], numbers % _ROWS_OF_COUNTS, table]

        return TELLING_WORDS, items


def _noisy(value: Any) -> Any:
    """Noise tells apart the cells of a table that starts even, and breaks ties."""
    if not (isinstance(value, Tensor) and value.is_floating_point()):
        return value
    # A table can be huge, so the draws repeat.
    draws = torch.rand(_NOISE_PERIOD, generator=torch.Generator().manual_seed(value.numel()))
    noise = (draws / 4).to(value).repeat(value.numel() // _NOISE_PERIOD + 1)
    return noise[: value.numel()].view(value.shape).add_(value)


def _lanes(size: int) -> str:
    return f"{block_size(size)} lanes"


def _chain(emission: Tensor, *_: Any) -> str | None:
    return _lanes(emission.shape[2] + 1) if emission.shape[2] < MAX_STATES else None


def _beams(sums: Tensor, *rest: Any) -> str:
    return _lanes(max(sums.shape[2], rest[-3]))


def takes_beam(beam: int, children: int) -> bool:
    """A beam must fit the lanes, and a node's edges must be numbered in 32 bits."""
    return beam < 1024 and (beam + 1) ** children < 2**24 << children


def _pruned(spans: Tensor | None, children: int) -> str | None:
    return "any size" if spans is not None and takes_beam(spans.shape[2], children) else None


def build_name(kernel: str, arguments: Arguments) -> str | None:
    """Return a name for all that Triton compiles by, or None if the kernel cannot be used."""
    tensors = [one for one in arguments if isinstance(one, Tensor)]
    size = BY_KERNEL[kernel].name(*arguments)
    # Triton would compile again for a size that needs 64 bits, which no trial has.
    if size is None or not all(0 < one.numel() < 2**31 for one in tensors):
        return None
    return f"{size}; {' '.join(str(one.dtype).removeprefix('torch.') for one in tensors)}"


_CHAIN = Builds(_chain)
_DISTANCES = Builds(lambda *one: _lanes(len(one[1]) // 2 + 1), 3, _rows_with_a_choice)
_ITG = Builds(lambda *one: f"{one[4].shape[1]} symbols", mend=_short)
_PRUNED_ITG = Builds(lambda *one: _pruned(one[-1], 3))
_TREE_TO_STRING = Builds(lambda *one: _pruned(one[-1], one[7].shape[2]))
BY_KERNEL = {
    "beams.best_spans": Builds(_beams, mend=_full),
    "block_itg.best": _PRUNED_ITG,
    "block_itg.inside_outside": _PRUNED_ITG,
    "chain.best": _CHAIN,
    "chain.marginals": _CHAIN,
    "counts.add": _Counting(),
    "distances.count": _DISTANCES,
    "distances.normalize": _DISTANCES,
    "itg.best": _ITG,
    "itg.inside_outside": _ITG,
    "lexicon.look_up": Builds(tables=5),
    "pruned_itg.best": _PRUNED_ITG,
    "pruned_itg.inside_outside": _PRUNED_ITG,
    "tree_to_string.best": _TREE_TO_STRING,
    "tree_to_string.inside_outside": _TREE_TO_STRING,
    "tree_walk.count_steps": Builds(),
    "tree_walk.walks": Builds(),
}
