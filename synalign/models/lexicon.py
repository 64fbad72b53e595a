"""The sparse translation table that all models share."""

import math
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

import msgspec
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from synalign.compute.backend import runs_fused
from synalign.data.batch import Batch
from synalign.data.cooccurrence import KEY_BITS, cooccurrences
from synalign.data.encoder import EncodedCorpus
from synalign.data.vocabulary import Vocabulary
from synalign.models.component import Component, Update, add_at
from synalign.settings import Probability, Settings

if TYPE_CHECKING:
    from synalign.models.lexicon_numba import HashIndex

MISSING = -1
_LOG_COPY_PROBABILITY = math.log(0.5)


class LexiconSettings(Settings):
    """How the table starts, and how it is estimated. `weighted` discounts long sentences."""

    start: Literal["uniform", "cooccurrence", "weighted"] = "uniform"
    smoothing: Annotated[float, msgspec.Meta(gt=0)] = 1e-9
    prune: Probability = 0.0


class Translations(NamedTuple):
    """Log-probabilities of a batch's words, forward and then in reverse.

    `entries` is the table row of each cell, or MISSING. Padded cells hold arbitrary finite scores.
    """

    entries: Int[Tensor, "batch source target"]
    words: tuple[Float[Tensor, "batch target source"], Float[Tensor, "batch source target"]]
    nulls: tuple[Float[Tensor, "batch target"], Float[Tensor, "batch source"]]


class Lexicon(Component):
    """p(target | source) and p(source | target) for the word pairs that co-occur.

    Each word's distribution is smoothed towards the other language's word frequencies. So a pair
    outside the table scores `reserve` of the given word plus `background` of the generated one.
    Arrays over words hold the source vocabulary and then the target vocabulary.
    """

    keys: Int[Tensor, " entry"]
    log_probs: Float[Tensor, "entry direction"]
    null: Float[Tensor, " word"]
    reserve: Float[Tensor, " word"]
    background: Float[Tensor, " word"]

    def __init__(
        self, vocabularies: tuple[Vocabulary, Vocabulary], settings: LexiconSettings
    ) -> None:
        super().__init__()
        self.vocabularies = vocabularies
        self.settings = settings
        self.sizes = [len(vocabulary) for vocabulary in vocabularies]
        # The unknown word counts as seen once.
        seen = [torch.from_numpy(vocabulary.counts).clamp_min(1) for vocabulary in vocabularies]
        self.register_buffer("keys", torch.zeros(1, dtype=torch.int64))
        self.register_buffer("log_probs", torch.zeros(1, 2))
        self.register_buffer("background", torch.cat([(n / n.sum()).log() for n in seen]))
        self.register_buffer("null", self.background.clone())
        self.register_buffer("reserve", torch.zeros_like(self.background))
        self._index: HashIndex | None = None

    def populate(self, data: EncodedCorpus) -> None:
        """Give the table its entries and their first probabilities."""
        lengths = data.corpus.lengths[data.usable]
        weights = lengths.prod(1) ** (-0.5 if self.settings.start == "weighted" else 0.0)
        keys, counts = cooccurrences(data, weights, self.settings.prune)
        self.keys = torch.from_numpy(keys).to(self.keys.device)
        if self.settings.start != "uniform":
            self._estimate(torch.from_numpy(counts).to(self.log_probs)[:, None].expand(-1, 2))
            return
        uniform = -self.log_probs.new_tensor(self.sizes).log()
        self.log_probs = uniform.flip(0).repeat(len(keys), 1)
        self.null = torch.cat(
            [value.expand(size) for value, size in zip(uniform, self.sizes, strict=True)]
        )

    def entry_words(self) -> tuple[Int[Tensor, " entry"], Int[Tensor, " entry"]]:
        """Return the source and the target word of each entry."""
        return self.keys >> KEY_BITS, self.keys & ((1 << KEY_BITS) - 1)

    def forward(self, batch: Batch) -> Translations:
        """Look up every cell of a batch."""
        source, target = batch.source.words, batch.target.words + self.sizes[0]
        if runs_fused(self.log_probs):
            entries, forward, reverse = self._hash_index().look_up(self, batch)
        else:
            wanted = source[:, :, None] << KEY_BITS | batch.target.words[:, None]
            rows = torch.searchsorted(self.keys, wanted).clamp_max(len(self.keys) - 1)
            found = (self.keys[rows] == wanted) & batch.mask
            entries = rows.masked_fill(~found, MISSING)
            forward, reverse = self.log_probs[rows].unbind(-1)
            unlisted = self.reserve[source][:, :, None] + self.background[target][:, None]
            forward = forward.where(found, unlisted).mT
            unlisted = self.background[source][:, :, None] + self.reserve[target][:, None]
            reverse = reverse.where(found, unlisted)
        if batch.copies is not None:
            forward = forward.masked_fill(batch.copies.mT, _LOG_COPY_PROBABILITY)
            reverse = reverse.masked_fill(batch.copies, _LOG_COPY_PROBABILITY)
        return Translations(entries, (forward, reverse), (self.null[target], self.null[source]))

    def joint(
        self, batch: Batch, translations: Translations
    ) -> Float[Tensor, "batch source target"]:
        """Return log p(source word, target word) among links, averaging its two factorisations."""
        # The reserve is inversely proportional to a word's number of links.
        source, target = (part.neg().log_softmax(0) for part in self.reserve.split(self.sizes))
        forward = translations.words[0].mT + source[batch.source.words][:, :, None]
        return (translations.words[1] + target[batch.target.words][:, None] + forward) / 2

    def expect(
        self,
        batch: Batch,
        entries: Int[Tensor, "batch source target"],
        links: tuple[Float[Tensor, "batch source target"], Float[Tensor, "batch source target"]],
        nulls: tuple[Float[Tensor, "batch target"], Float[Tensor, "batch source"]],
    ) -> list[Update]:
        """Count links and null-aligned words, forward and in reverse. Padding must be zero."""
        updates = [
            add_at(self.counts["null"], batch.target.words + self.sizes[0], nulls[0]),
            add_at(self.counts["null"], batch.source.words, nulls[1]),
        ]
        # Most posteriors are far too small to save an entry from pruning, and cost a cache miss.
        negligible = self.settings.prune / 10
        if runs_fused(self.log_probs):
            from synalign.models.lexicon_numba import add_links

            sides = (batch.source.words, batch.source.lengths, batch.target.lengths)
            return [
                *updates,
                partial(add_links, *sides, entries, *links, negligible, self.counts["links"]),
            ]
        listed = (
            torch.stack(links, -1) * ((entries != MISSING) & (sum(links) > negligible))[..., None]
        )
        return [*updates, add_at(self.counts["links"], entries.clamp_min(0), listed)]

    def count_shapes(self) -> dict[str, tuple[int, ...]]:
        """Links by entry and direction, and null-aligned tokens by word."""
        return {"links": (len(self.keys), 2), "null": (sum(self.sizes),)}

    def maximize(self) -> None:
        """Take smoothed relative frequencies, and drop pairs that are unlikely both ways."""
        self._estimate(self.counts["links"].to(self.log_probs.dtype))
        nulls = self.counts["null"] + self.settings.smoothing * self.background.exp()
        self.null = torch.cat([(n / n.sum()).log() for n in nulls.split(self.sizes)]).to(self.null)
        if self.settings.prune > 0:
            best = torch.maximum(*self.log_probs.unbind(1))
            self._keep(best >= best.max().clamp_max(math.log(self.settings.prune)))

    def _estimate(self, counts: Float[Tensor, "entry direction"]) -> None:
        source, target = self.entry_words()
        words = (source, target + self.sizes[0])
        smoothing = self.settings.smoothing
        totals = torch.full_like(self.reserve, smoothing, dtype=torch.float64)
        for given, column in zip(words, counts.unbind(1), strict=True):
            totals.index_add_(0, given, column.double())
        self.reserve = (smoothing / totals).log().to(self.reserve)
        prior, totals = smoothing * self.background.exp(), totals.to(self.reserve)
        columns = [
            (column + prior[generated]).div_(totals[given]).log_()
            for given, generated, column in zip(words, words[::-1], counts.unbind(1), strict=True)
        ]
        self.log_probs = torch.stack(columns, 1)

    def _keep(self, kept: Bool[Tensor, " entry"]) -> None:
        rows = kept.nonzero()[:, 0]
        self.keys, self.log_probs = self.keys[rows], self.log_probs.index_select(0, rows)

    def _hash_index(self) -> "HashIndex":
        if self._index is None or self._index.keys is not self.keys:
            from synalign.models.lexicon_numba import HashIndex

            self._index = HashIndex(self.keys, self.sizes[0])
        return self._index
