"""The sparse translation table that all models share."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, NamedTuple

import msgspec
import torch
from jaxtyping import Float, Int
from torch import Tensor

from synalign.data.batch import Batch
from synalign.data.cooccurrence import cooccurrences
from synalign.data.indexer import IndexedCorpus
from synalign.data.spelling import likeness
from synalign.data.vocabulary import Vocabulary
from synalign.errors import SynalignError
from synalign.kernels.backend import accelerated
from synalign.kernels.keys import KEY_BITS, LOG_COPY_PROBABILITY, MISSING, split_keys
from synalign.modules.backoff import Backoff
from synalign.modules.component import Component, Update, add_at, given_rows, log_totals_by_row
from synalign.modules.entries import in_parts, least, word_totals
from synalign.settings import (
    CONFIGURED,
    Idle,
    NonNegative,
    Positive,
    PositiveCount,
    Probability,
    Settings,
)
from synalign.structs.base import length_mask

# In tokens of average fertility.
_FERTILITY_PRIOR = 5.0
_NEGLIGIBLE = 1e-5
# The counts of so many tokens stay small enough for single precision to add a posterior to them.
_TOKENS_IN_SINGLE_PRECISION = 5_000_000


class LexiconSettings(Settings, defaults="lexicon/default.yaml"):
    """How the table starts, and how it is estimated. docs/models.md describes the options."""

    start: Literal["uniform", "cooccurrence", "weighted"] = CONFIGURED
    smoothing: Positive = CONFIGURED
    prune: Probability = CONFIGURED
    keep: PositiveCount = CONFIGURED
    stems: list[PositiveCount] = CONFIGURED
    stem_strength: Positive = CONFIGURED
    spelling: NonNegative = CONFIGURED
    hint_weight: Positive = CONFIGURED
    admit: Probability = CONFIGURED
    damping: Annotated[float, msgspec.Meta(ge=0, lt=1)] = CONFIGURED
    step_tokens: PositiveCount | None = CONFIGURED


class PairCounts(NamedTuple):
    """Counts of word pairs, by key. A key may come several times."""

    keys: Int[Tensor, " pair"]
    counts: Float[Tensor, " pair"]


class Translations(NamedTuple):
    """Log-probabilities of a batch's words, forward and then in reverse.

    `entries` is the table row of each cell, or MISSING. Padded cells hold arbitrary finite scores.
    """

    entries: Int[Tensor, "batch source target"]
    words: tuple[Float[Tensor, "batch target source"], Float[Tensor, "batch source target"]]
    nulls: tuple[Float[Tensor, "batch target"], Float[Tensor, "batch source"]]


class Lexicon(Component):
    """p(target | source) and p(source | target) for the word pairs that co-occur.

    Each word's distribution backs off to the other language's word frequencies. So a pair outside
    the table scores `reserve` of the given word plus `background` of the generated one. `prior`
    and `null_prior` are counts that every M-step adds, and `totals` are each word's links.
    Arrays over words hold the source vocabulary and then the target vocabulary.
    """

    keys: Int[Tensor, " entry"]
    log_probs: Float[Tensor, "entry direction"]
    prior: Float[Tensor, " entry"]
    null: Float[Tensor, " word"]
    null_prior: Float[Tensor, " word"]
    reserve: Float[Tensor, " word"]
    totals: Float[Tensor, " word"]
    background: Float[Tensor, " word"]

    def __init__(
        self, vocabularies: tuple[Vocabulary, Vocabulary], settings: LexiconSettings
    ) -> None:
        super().__init__()
        self.vocabularies = vocabularies
        self.settings = settings
        self.sizes = [len(vocabulary) for vocabulary in vocabularies]
        self.backoff = Backoff(
            vocabularies, settings.stems, settings.stem_strength, settings.smoothing
        )
        # The unknown word counts as seen once.
        seen = [torch.from_numpy(vocabulary.counts).clamp_min(1) for vocabulary in vocabularies]
        self.tokens, self._side_tokens = torch.cat(seen).float(), [int(n.sum()) for n in seen]
        self._link_columns, self._has_small_counts = 2, False
        self.register_buffer("keys", torch.zeros(1, dtype=torch.int64))
        self.register_table("log_probs", torch.zeros(1, 2))
        self.register_buffer("prior", torch.zeros(1))
        self.register_buffer("background", torch.cat([(n / n.sum()).log() for n in seen]))
        self.register_table("null", self.background.clone())
        self.register_table("reserve", torch.zeros_like(self.background))
        for name in ("null_prior", "totals"):
            self.register_buffer(name, torch.zeros_like(self.background))

    def populate(self, data: IndexedCorpus, known: Sequence[PairCounts] = ()) -> None:
        """Give the table its entries and their first probabilities. `known` joins the prior."""
        settings = self.settings
        lengths = data.corpus.lengths[data.usable]
        weights = lengths.prod(1) ** (-0.5 if settings.start == "weighted" else 0.0)
        met = cooccurrences(data, weights, settings.admit, self.keys.device)
        keys, counts = map(torch.from_numpy, met)
        del met
        if settings.start == "uniform":
            counts.fill_(1)
        known = [one for one in known if len(one.keys)]
        prior = torch.zeros_like(counts)
        if known:
            keys, rows = torch.cat([keys, *(one.keys for one in known)]).unique(return_inverse=True)
            counts, prior = (
                counts.new_zeros(len(keys)).index_add_(0, places, values.float())
                for places, values in (
                    (rows[: len(counts)], counts),
                    (rows[len(counts) :], torch.cat([one.counts for one in known])),
                )
            )
        if not len(keys):
            raise SynalignError("model.lexicon.admit is so high that no two words get an entry")
        if settings.spelling:
            forms = (vocabulary.romanized for vocabulary in self.vocabularies)
            prior.add_(torch.from_numpy(likeness(keys.numpy(), *forms)), alpha=settings.spelling)
        self.keys, self.prior = keys.to(self.keys.device), prior.to(self.prior)
        if settings.start != "uniform" or known:
            self._estimate(counts.to(self.log_probs)[:, None])
            return
        uniform = -self.log_probs.new_tensor(self.sizes).log()
        self.log_probs = uniform.flip(0).repeat(len(keys), 1)
        self.null = torch.cat(
            [value.expand(size) for value, size in zip(uniform, self.sizes, strict=True)]
        )

    def idle_options(self) -> Iterator[Idle]:
        """Yield the keys that can have no effect on the table as it now is."""
        if not self.settings.stems:
            yield "stem_strength", "there are no stems"
        if not self.settings.prune:
            yield "keep", "model.lexicon.prune is 0"
        if len(self.keys) <= self.settings.keep:
            yield "prune", f"model.lexicon.keep leaves all {len(self.keys):,} entries"

    def inherit(self, earlier: "Lexicon") -> PairCounts:
        """Take over the nulls of a lexicon whose words are our first, and return its links."""
        nulls = earlier.null.exp() * torch.cat(
            [
                (vocabulary.counts.sum() - totals.sum()).clamp_min(0).expand(len(vocabulary))
                for vocabulary, totals in zip(
                    earlier.vocabularies, earlier.totals.split(earlier.sizes), strict=True
                )
            ]
        )
        for own, old in zip(
            self.null_prior.split(self.sizes), nulls.split(earlier.sizes), strict=True
        ):
            own[: len(old)] = old
        return PairCounts(earlier.keys, earlier._links())

    def implied_links(self) -> Float[Tensor, " entry"]:
        """Return the counts that the probabilities stand for, beyond the prior."""
        return self._links().sub_(self.prior).clamp_min_(0)

    def least_by_entry(
        self, values: Float[Tensor, " word"], part: slice = slice(None)
    ) -> Float[Tensor, " entry"]:
        """Return the smaller value of each entry's two words."""
        return least(
            self.keys[part], values.to(self.prior), self.sizes[0], self.prior.new_ones(1, 2)
        )

    def fertilities(
        self, batch: Batch
    ) -> tuple[Float[Tensor, "batch source"], Float[Tensor, "batch target"]]:
        """Return the log of each word's links for a token, relative to those of all words."""
        words = batch.source.words, batch.target.words + self.sizes[0]
        rate = (self.totals.sum() / sum(self._side_tokens)).clamp_min(1e-9)
        source, target = (
            (self.totals[side] / rate + _FERTILITY_PRIOR).log()
            - (self.background[side].exp() * tokens + _FERTILITY_PRIOR).log()
            for side, tokens in zip(words, self._side_tokens, strict=True)
        )
        return source, target

    def entry_words(self) -> tuple[Int[Tensor, " entry"], Int[Tensor, " entry"]]:
        """Return the source and the target word of each entry."""
        return split_keys(self.keys)

    def forward(self, batch: Batch) -> Translations:
        """Look up every cell of a batch, and add its link score."""
        source, target = batch.source.words, batch.target.words + self.sizes[0]
        tables = self.tables()
        entries, forward, reverse = _look_up(
            self.keys, tables["log_probs"], tables["reserve"], self.background, self.sizes[0],
            source, batch.target.words, batch.source.lengths, batch.target.lengths,
        )  # fmt: skip
        if batch.copies is not None:
            forward = forward.masked_fill(batch.copies.mT, LOG_COPY_PROBABILITY)
            reverse = reverse.masked_fill(batch.copies, LOG_COPY_PROBABILITY)
        nulls = tables["null"][target], tables["null"][source]
        if (weight := batch.lexicon_weight) is not None:
            forward, reverse = (
                null[:, :, None].lerp(words, weight.to(words.dtype))
                for null, words in zip(nulls, (forward, reverse), strict=True)
            )
        if (scores := batch.link_potentials(forward.dtype)) is not None:
            forward, reverse = forward + scores.mT, reverse + scores
        return Translations(entries, (forward, reverse), nulls)

    def by_frequency(self, batch: Batch) -> Float[Tensor, "batch direction"]:
        """Return the log-probability of each generated sentence by word frequencies alone."""
        source, target = (
            (frequencies[side.words] * side.mask).sum(1)
            for frequencies, side in zip(
                self.background.split(self.sizes), batch.sides, strict=True
            )
        )
        return torch.stack([target, source], 1)

    def joint(
        self, batch: Batch, translations: Translations
    ) -> Float[Tensor, "batch source target"]:
        """Return log p(source word, target word) among links, averaging its two factorisations."""
        totals = (self.totals + self.settings.smoothing).log()
        source, target = (part.log_softmax(0) for part in totals.split(self.sizes))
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
        sides = batch.source.words, batch.source.lengths, batch.target.lengths
        return [
            add_at(self.counts["null"], batch.target.words + self.sizes[0], nulls[0]),
            add_at(self.counts["null"], batch.source.words, nulls[1]),
            _link_update(*sides, entries, *links, self.negligible, self.counts["links"]),
        ]

    @property
    def negligible(self) -> float:
        """Most posteriors are far too small to save an entry from pruning, and are not counted."""
        return min(self.settings.prune / 10, _NEGLIGIBLE)

    def plan_counts(self, is_symmetric: bool, tokens: int) -> None:
        """Directions that count alike share a column, which few `tokens` also let be narrow."""
        self._link_columns = 1 if is_symmetric else 2
        self._has_small_counts = is_symmetric and tokens <= _TOKENS_IN_SINGLE_PRECISION

    def count_shapes(self) -> dict[str, tuple[int, ...]]:
        """Links by entry and direction, and null-aligned tokens by word."""
        return {"links": (len(self.keys), self._link_columns), "null": (sum(self.sizes),)}

    def count_type(self, name: str) -> torch.dtype:
        """The links are most of the memory."""
        return self.log_probs.dtype if name == "links" and self._has_small_counts else torch.float64

    def maximize(self) -> None:
        """Estimate the probabilities, and drop pairs that are unlikely both ways."""
        self.estimate()
        if self.settings.prune > 0 and len(self.keys) > self.settings.keep:
            self._prune()

    def estimate(self) -> None:
        """Take smoothed relative frequencies."""
        self.counts["links"] = self.counts["links"].to(self.log_probs.dtype)
        self._estimate(self.counts["links"])
        nulls = self.counts["null"] + self.null_prior
        nulls = nulls + self.settings.smoothing * self.background.exp()
        self.null = torch.cat([(n / n.sum()).log() for n in nulls.split(self.sizes)]).to(self.null)

    def _log_totals(self) -> Float[Tensor, "2 word"]:
        """The total of each word's translations, and that of its language's null words.

        The first is under 1 by what pruning has dropped, and by what stems give to unlisted pairs.
        """
        given = self._given_words()
        listed = torch.zeros_like(self.background, dtype=torch.float64).index_add_(
            0, given.flatten(), self.background.double().exp()[given.flip(1).flatten()]
        )
        unlisted = self.reserve.double().exp() * (1 - listed).clamp_min(0)
        nulls = [side.double().logsumexp(0).expand_as(side) for side in self.null.split(self.sizes)]
        translations = log_totals_by_row(self.log_probs.flatten(), given.flatten(), unlisted)
        return torch.stack([translations, torch.cat(nulls)])

    def _lowered(self, excess: Float[Tensor, "2 word"]) -> dict[str, Tensor]:
        translations, nulls = excess.to(self.null.dtype)
        return {
            "log_probs": self.log_probs - translations[self._given_words()],
            "reserve": self.reserve - translations,
            "null": self.null - nulls,
        }

    def _links(self) -> Float[Tensor, " entry"]:
        links = self.prior.new_empty(len(self.keys))
        for part in in_parts(len(links)):
            probs = self.log_probs.detach()[part].exp()
            links[part] = least(self.keys[part], self.totals, self.sizes[0], probs)
        return links

    def _given_words(self) -> Int[Tensor, "entry direction"]:
        return given_rows(self.keys, self.sizes[0])

    def _estimate(self, counts: Float[Tensor, "entry #direction"]) -> None:
        self.log_probs = self.log_probs[:0].clone()  # The new table takes the old one's memory.
        totals = word_totals(self.keys, counts, self.prior, self.sizes[0], sum(self.sizes))
        frequency = self.background.exp()
        probs, reserve = self.backoff.estimate(self.keys, counts, totals, frequency, self.prior)
        self.log_probs, self.reserve, self.totals = probs.log_(), reserve.log(), totals.to(probs)

    def _prune(self) -> None:
        self.keys = self.keys.detach()  # A kernel's index lasts as long as the old object.
        best, floor = torch.maximum(*self.log_probs.unbind(1)), math.log(self.settings.prune)
        if (best >= floor).count_nonzero() < self.settings.keep:
            floor = best.kthvalue(len(best) - self.settings.keep + 1).values.item()
        kept = best >= floor
        del best
        # One table at a time, and in parts, so that no more than one is there twice.
        for name in ("prior", "keys", "log_probs"):
            old, end = getattr(self, name), 0
            new = old.new_empty(int(kept.count_nonzero()), *old.shape[1:])
            for part in in_parts(len(kept)):
                rows = kept[part].nonzero()[:, 0]
                torch.index_select(old[part], 0, rows, out=new[end : (end := end + len(rows))])
            setattr(self, name, new)


@accelerated("lexicon.look_up")
def _look_up(
    keys: Int[Tensor, " entry"],
    log_probs: Float[Tensor, "entry direction"],
    reserve: Float[Tensor, " word"],
    background: Float[Tensor, " word"],
    source_words: int,
    sources: Int[Tensor, "batch source"],
    targets: Int[Tensor, "batch target"],
    source_lengths: Int[Tensor, " batch"],
    target_lengths: Int[Tensor, " batch"],
) -> tuple[
    Int[Tensor, "batch source target"],
    Float[Tensor, "batch target source"],
    Float[Tensor, "batch source target"],
]:
    wanted = sources[:, :, None] << KEY_BITS | targets[:, None]
    rows = torch.searchsorted(keys, wanted).clamp_max(len(keys) - 1)
    found = (
        (keys[rows] == wanted)
        & length_mask(source_lengths, sources.shape[1])[:, :, None]
        & length_mask(target_lengths, targets.shape[1])[:, None]
    )
    forward, reverse = log_probs[rows].unbind(-1)
    targets = targets + source_words
    forward = forward.where(found, reserve[sources][:, :, None] + background[targets][:, None])
    reverse = reverse.where(found, background[sources][:, :, None] + reserve[targets][:, None])
    return rows.masked_fill(~found, MISSING), forward.mT, reverse


@accelerated("lexicon.link_update")
def _link_update(
    _sources: Int[Tensor, "batch source"],
    _source_lengths: Int[Tensor, " batch"],
    _target_lengths: Int[Tensor, " batch"],
    entries: Int[Tensor, "batch source target"],
    forward: Float[Tensor, "batch source target"],
    reverse: Float[Tensor, "batch source target"],
    negligible: float,
    counts: Float[Tensor, "entry direction"],
) -> Update:
    counted = (entries != MISSING) & (forward + reverse > negligible)
    listed = torch.stack([forward, reverse][: counts.shape[1]], -1) * counted[..., None]
    return add_at(counts, entries.clamp_min(0), listed)
