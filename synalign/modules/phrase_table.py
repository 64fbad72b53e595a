"""Phrase translation probabilities, estimated against the phrases' corpus counts."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import pad

from synalign.data.batch import Sentences
from synalign.kernels.cpu.phrase_state import NONE
from synalign.kernels.cpu.phrases import find_phrases
from synalign.kernels.keys import KEY_BITS, split_keys
from synalign.modules.component import Component, Update, given_rows, log_totals_by_row

# A sentence has at most this many candidate phrases for each word, the smallest first.
_PHRASES_PER_WORD = 4
_MIN_COUNT = 1e-3


class Phrases(NamedTuple):
    """One side's candidates: their words' positions and their table rows, padded with NONE."""

    members: Int[Tensor, "batch phrase member"]
    rows: Int[Tensor, "batch phrase"]

    def padded(self, count: int) -> "Phrases":
        """Return exactly `count` candidates."""
        more = count - self.rows.shape[1]
        return Phrases(
            pad(self.members, (0, 0, 0, more), value=NONE), pad(self.rows, (0, more), value=NONE)
        )

    def sizes(self) -> Int[Tensor, "batch phrase"]:
        """Return the number of words in each."""
        return (self.members != NONE).sum(2)

    def incidence(self, words: int, dtype: torch.dtype) -> Float[Tensor, "batch phrase word"]:
        """Mark the words of each."""
        marks = torch.zeros((*self.rows.shape, words + 1), dtype=dtype, device=self.rows.device)
        return marks.scatter(2, self.members + 1, 1)[:, :, 1:]


class PhraseTable(Component):
    """p(target phrase | source phrase) and the reverse, by equation 15 of the paper.

    Each side's phrases are sorted keys, of which the first are the single words. A pair with a
    longer phrase needs `min_count` to stay in the table. Every pair's count loses `discount`, so
    at 1 a sentence cannot vouch for its own phrases.
    """

    source_phrases: Int[Tensor, " source_phrase"]
    target_phrases: Int[Tensor, " target_phrase"]
    pairs: Int[Tensor, " pair"]
    log_probs: Float[Tensor, "pair direction"]

    def __init__(
        self, sizes: list[int], max_words: int, min_count: float, discount: float = 0.0
    ) -> None:
        super().__init__()
        self.sizes, self.max_words = sizes, max_words
        self.min_count, self.discount = min_count, discount
        self.register_buffer("source_phrases", torch.arange(sizes[0]))
        self.register_buffer("target_phrases", torch.arange(sizes[1]))
        self.register_buffer("pairs", torch.zeros(1, dtype=torch.int64))
        self.register_table("log_probs", torch.full((1, 2), -torch.inf))
        self._on_host: dict[int, tuple[Tensor, Tensor]] = {}

    def phrases(self, side: int) -> Int[Tensor, " phrase"]:
        """Return the keys of the source's (0) or the target's (1) phrases."""
        return self.target_phrases if side else self.source_phrases

    def find(self, side: int, sentences: Sentences, heads: Int[Tensor, "batch word"]) -> Phrases:
        """List the known phrases of some sentences. This runs on the CPU."""
        known = self.phrases(side)
        if side not in self._on_host or self._on_host[side][0] is not known:
            self._on_host[side] = known, known.cpu()
        rows = torch.full((len(heads), _PHRASES_PER_WORD * sentences.width), NONE)
        members = torch.full((*rows.shape, self.max_words), NONE)
        text = sentences.words.cpu(), heads.cpu(), sentences.lengths.cpu()
        find_phrases(self._on_host[side][1], *text, _PHRASES_PER_WORD, members, rows)
        count = int((rows != NONE).sum(1).max())
        return Phrases(members[:, :count].to(known.device), rows[:, :count].to(known.device))

    def forward(
        self, source: Phrases, target: Phrases
    ) -> Float[Tensor, "batch phrase phrase direction"]:
        """Return log-probabilities, and -inf for pairs outside the table."""
        wanted = source.rows[:, :, None] << KEY_BITS | target.rows[:, None]
        rows = torch.searchsorted(self.pairs, wanted).clamp_max(len(self.pairs) - 1)
        return self.tables()["log_probs"][rows].masked_fill(
            (self.pairs[rows] != wanted)[..., None], -torch.inf
        )

    def expect(
        self, keys: Int[Tensor, "item side"], counts: Float[Tensor, " item"]
    ) -> list[Update]:
        """Count pairs of phrases, known or new."""
        return [
            partial(self.records["keys"].append, keys),
            partial(self.records["counts"].append, counts),
        ]

    def count_shapes(self) -> dict[str, tuple[int, ...]]:
        """New pairs have no row yet, so all counts are records."""
        return {}

    def reset_counts(self) -> None:
        """Start an iteration."""
        self.records = {
            "keys": [self.pairs.new_zeros(0, 2)],
            "counts": [self.log_probs.new_zeros(0)],
        }

    def maximize(self) -> None:
        """Take in the new phrases. `log_probs` holds log counts until `normalize` is called."""
        keys, counts = (torch.cat(self.records[name]) for name in ("keys", "counts"))
        (sources, source_rows), (targets, target_rows) = (
            column.unique(return_inverse=True) for column in keys.T
        )
        pairs, rows = (source_rows << KEY_BITS | target_rows).unique(return_inverse=True)
        counts = counts.new_zeros(len(pairs), dtype=torch.float64).index_add_(
            0, rows, counts.double()
        )
        source_rows, target_rows = split_keys(pairs)
        sources, targets = sources[source_rows], targets[target_rows]
        are_words = (sources < self.sizes[0]) & (targets < self.sizes[1])
        kept = are_words | (counts >= self.min_count)
        counts = counts - self.discount
        kept &= counts >= _MIN_COUNT
        if not kept.any():
            self.pairs, self.log_probs = (
                self.pairs[:1],
                torch.full_like(self.log_probs[:1], -torch.inf),
            )
            return
        # Old phrases stay, since longer ones are found by way of them.
        self.source_phrases = torch.cat([self.source_phrases, sources[kept]]).unique()
        self.target_phrases = torch.cat([self.target_phrases, targets[kept]]).unique()
        source_rows = torch.searchsorted(self.source_phrases, sources[kept])
        self.pairs = source_rows << KEY_BITS | torch.searchsorted(
            self.target_phrases, targets[kept]
        )
        self.log_probs = counts[kept].log().to(self.log_probs)[:, None].repeat(1, 2)

    def normalize(self, side: int, occurrences: Iterable[Phrases], smoothing: float) -> None:
        """Divide by how often one side's phrases occur in the corpus, aligned or not."""
        totals = self.log_probs.new_zeros(len(self.phrases(side)), dtype=torch.int64)
        for found in occurrences:
            rows = found.rows[found.rows != NONE]
            totals.index_add_(0, rows, torch.ones_like(rows))
        given = split_keys(self.pairs)[side]
        log_totals = (totals[given].clamp_min(1) + smoothing).log()
        log_probs = self.log_probs.detach().clone()
        log_probs[:, side] = (log_probs[:, side] - log_totals).clamp_max(0)
        self.log_probs = log_probs

    def _log_totals(self) -> Float[Tensor, " phrase"]:
        """A phrase's total is under 1 by how often it is left unaligned."""
        nothing = self.log_probs.new_zeros(len(self.source_phrases) + len(self.target_phrases))
        return log_totals_by_row(self.log_probs.flatten(), self._given_rows().flatten(), nothing)

    def _lowered(self, excess: Float[Tensor, " phrase"]) -> dict[str, Tensor]:
        return {"log_probs": self.log_probs - excess.to(self.log_probs)[self._given_rows()]}

    def _given_rows(self) -> Int[Tensor, "pair direction"]:
        return given_rows(self.pairs, len(self.source_phrases))
