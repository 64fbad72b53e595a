"""Which words meet in a pair, and how often."""

from contextlib import suppress
from itertools import pairwise

import numpy as np
import torch
from jaxtyping import Float, Int
from numpy import ndarray

from synalign.data.batching import plan_batches
from synalign.data.columns import scratch_column
from synalign.data.indexer import IndexedCorpus
from synalign.data.transfers import upload
from synalign.distributed import ranks
from synalign.kernels.cpu.cooccurrence import add_per_token, count_rows, list_pairs
from synalign.kernels.keys import KEY_BITS, split_keys

# Source words are taken in blocks with room for this many pairs, which bounds the scratch memory.
_BLOCK_ENTRIES = 1 << 20
_CELLS_IN_A_SORT = 1 << 25


def cooccurrences(
    data: IndexedCorpus,
    weights: Float[ndarray, " usable"],
    min_share: float,
    device: torch.device | None = None,
) -> tuple[Int[ndarray, " entry"], Float[ndarray, " entry"]]:
    """Return sorted keys `source << KEY_BITS | target`, and the weighted count of each.

    Each meeting of two tokens adds the weight of its sentence pair. A word pair is left out if
    its count is under `min_share` of the total of both its words.
    """
    # Ranks must agree on every key, and share the host's work among them.
    if device and device.type != "cpu" and ranks.size() == 1:
        with suppress(torch.OutOfMemoryError):
            return _by_sorting(data, weights, min_share, device)
    return _by_rows(data, weights, min_share)


def _by_sorting(
    data: IndexedCorpus, weights: Float[ndarray, " usable"], min_share: float, device: torch.device
) -> tuple[Int[ndarray, " entry"], Float[ndarray, " entry"]]:
    """Merge each batch's cells into the table of all meetings, which suits a GPU."""
    keys = torch.zeros(0, dtype=torch.int64, device=device)
    counts = keys.double()
    for part in plan_batches(data.corpus.lengths[data.usable].max(1) ** 2, _CELLS_IN_A_SORT):
        batch = data.batch(data.usable[part]).to(device)
        pair, i, j = batch.mask.nonzero().unbind(1)
        met = batch.source.words[pair, i] << KEY_BITS | batch.target.words[pair, j]
        keys, rows = torch.cat([keys, met]).unique(return_inverse=True)
        amounts = torch.cat([counts, upload(weights[part], device)[pair]])
        counts = amounts.new_zeros(len(keys)).index_add_(0, rows, amounts)
    source, target = (
        counts.new_zeros(len(vocabulary)).index_add_(0, words, counts)[words]
        for vocabulary, words in zip(data.indexer.words, split_keys(keys), strict=True)
    )
    kept = counts >= min_share * torch.minimum(source, target)
    return keys[kept].cpu().numpy(), counts[kept].float().cpu().numpy()


def _by_rows(
    data: IndexedCorpus, weights: Float[ndarray, " usable"], min_share: float
) -> tuple[Int[ndarray, " entry"], Float[ndarray, " entry"]]:
    """Take a sparse matrix product, one source word at a time."""
    source, target = (side.words for side in data.corpus.sides)
    source_numbers, target_numbers = data.word_numbers
    sizes = [len(vocabulary) for vocabulary in data.indexer.words]
    pair_weights = np.zeros(len(data.corpus))
    pair_weights[data.usable] = weights

    occurrences, meetings, source_totals, target_totals = (
        np.zeros(size) for size in (sizes[0], sizes[0], *sizes)
    )
    for totals, side, numbers, amounts in (
        (occurrences, source, source_numbers, np.ones(len(data.corpus))),
        (meetings, source, source_numbers, target.lengths.astype(float)),
        (source_totals, source, source_numbers, pair_weights * target.lengths),
        (target_totals, target, target_numbers, pair_weights * source.lengths),
    ):
        add_per_token(side.items, side.offsets, numbers, data.usable, amounts, totals)
    starts = _offsets(occurrences)
    postings = scratch_column(starts[-1], np.int32)
    list_pairs(source.items, source.offsets, source_numbers, data.usable, starts.copy(), postings)

    room = _offsets(np.minimum(meetings, sizes[1]))
    target_words = scratch_column(len(target.items), np.int32)
    for start in range(0, len(target_words), _BLOCK_ENTRIES):
        part = slice(start, start + _BLOCK_ENTRIES)
        target_words[part] = target_numbers[target.items[part]]

    def count_block(first: int, end: int) -> tuple[ndarray, ndarray]:
        slots = room[first : end + 1] - room[first]
        keys, counts = np.full(slots[-1], -1), np.empty(slots[-1], np.float32)
        count_rows(
            first, slots, starts, postings, target_words, target.offsets, pair_weights,
            min_share * source_totals, min_share * target_totals, keys, counts,
        )  # fmt: skip
        return keys[kept := keys >= 0], counts[kept]

    edges = [0]
    while edges[-1] < sizes[0]:
        fitting = np.searchsorted(room, room[edges[-1]] + _BLOCK_ENTRIES, "right") - 1
        edges.append(max(edges[-1] + 1, int(fitting)))
    blocks = list(pairwise(edges))
    table: tuple[ndarray, ndarray] = np.zeros(0, np.int64), np.zeros(0, np.float32)
    for start in range(0, len(blocks), ranks.size()):
        for block in ranks.map_for_all(count_block, blocks[start : start + ranks.size()]):
            _extend(table[0], block[0])
            _extend(table[1], block[1])
    return table


def _extend(whole: ndarray, part: ndarray) -> None:
    """Growing in place moves no bytes, while joining all parts would hold each of them twice."""
    whole.resize(len(whole) + len(part), refcheck=False)
    whole[len(whole) - len(part) :] = part


def _offsets(sizes: Float[ndarray, " row"]) -> Int[ndarray, " row+1"]:
    return np.concatenate([[0], np.cumsum(sizes.astype(np.int64))])
