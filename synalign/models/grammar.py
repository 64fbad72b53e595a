"""What the grammar models share: exact parsing, or pruning by the stage before them."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import torch
from jaxtyping import Bool, Float, Int, Real
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from synalign.data.batch import Batch, LinkMatrix
from synalign.data.indexer import IndexedCorpus, Indexer
from synalign.decode.beliefs import Draft
from synalign.decode.decoder import Decoder
from synalign.errors import SynalignError
from synalign.kernels.backend import rows_to_redo
from synalign.kernels.memory import WIDENINGS, ChartSize, directional_bytes
from synalign.models.base import AlignmentModel, Expectation, Paths, Posteriors, StageSettings
from synalign.modules.component import Component, Update
from synalign.modules.lexicon import Lexicon, Translations
from synalign.settings import Idle, NonNegative, PositiveCount, Probability
from synalign.structs.chart import ChartStruct
from synalign.structs.derivatives import by_pair

S = TypeVar("S", bound=ChartStruct)

# A parse that holds less of the guide's links than this has lost its way in the beam.
_MIN_AGREEMENT = 0.5


class GrammarSettings(StageSettings):
    """Without a `beam` the chart is exact, and `max_megabytes` bounds its size for one pair.

    With one, the previous stage is the guide. Its posteriors prune the chart (`max_cost`), add
    their log-odds to the links (`guide_weight`), and take a share in the result (`guide_share`),
    which brings back one-to-many links. With `feedback`, that share is of a second run of the
    guide, in which each link gains by how much likelier the grammar found it.

    Pairs over `max_length` get the guide's links. A grammar that leaves the lexicon alone has no
    table for rare words, so `max_pairs` suffice to train it.
    """

    beam: PositiveCount | None = None
    max_megabytes: PositiveCount = 2048
    max_length: PositiveCount = 100
    max_cost: NonNegative = 3.0
    guide_weight: NonNegative = 0.0
    guide_share: Probability = 0.0
    update_lexicon: bool = True
    max_pairs: PositiveCount | None = None
    feedback: NonNegative = 0.0


class _Parse(NamedTuple, Generic[S]):
    """Pairs that are not `parsed` have no counts, and the guide's likelihood."""

    log_likelihood: Float[Tensor, "batch direction"]
    counts: S
    parsed: Bool[Tensor, " batch"]
    entries: Int[Tensor, "batch source target"]
    best: Bool[Tensor, "batch source target"] | None


class GrammarModel(AlignmentModel, Generic[S]):
    """A model with one distribution over alignments, in place of one for each direction."""

    settings: GrammarSettings
    # A beam that fails is tried again this many times as wide.
    widenings: tuple[int, ...] = WIDENINGS

    def __init__(
        self,
        settings: GrammarSettings,
        indexer: Indexer,
        lexicon: Lexicon,
        previous: AlignmentModel | None,
    ) -> None:
        super().__init__(settings, indexer, lexicon, previous)
        if settings.beam and previous is None:
            raise SynalignError(f"model.stages.{self.name}.beam needs an earlier stage to prune by")
        self.guide = previous if settings.beam else None
        self.length_limit = settings.max_length if settings.beam else None

    @abstractmethod
    def _struct(self, batch: Batch, translations: Translations) -> S:
        """Return the exact distribution."""

    @abstractmethod
    def _pruned(
        self, struct: S, batch: Batch, guide: LinkMatrix, rows: Tensor | slice, widening: int
    ) -> S:
        """Prune the distribution of some rows of the batch."""

    @abstractmethod
    def _expect(self, batch: Batch, counts: S) -> tuple[list[Update], tuple[Tensor, Tensor]]:
        """Return the grammar's own updates, and the unlinked target and source words."""

    @abstractmethod
    def _chart_size(self, lengths: Int[ndarray, "pair 2"]) -> ChartSize:
        """Estimate how many double-precision values the parse of each pair needs."""

    def _translations(self, batch: Batch) -> Translations:
        return self.lexicon(batch)

    def _informed(self, struct: S, guidance: Posteriors | None, aligns: bool) -> S:
        """Add what link scores cannot say. Unless it `aligns`, the struct is for the likelihood."""
        return struct

    def _sure_links(self, guidance: Posteriors) -> LinkMatrix:
        """Return the guide's links of which a parse must hold some share."""
        return torch.minimum(guidance.forward, guidance.reverse)

    def _oriented(self, grid: Tensor) -> Tensor:
        """Turn a source-by-target grid into the struct's layout, or back."""
        return grid

    def _split_likelihood(
        self, log_partition: Float[Tensor, " batch"]
    ) -> Float[Tensor, "batch direction"]:
        return (log_partition / 2)[:, None].expand(-1, 2)

    def forward(self, batch: Batch) -> Float[Tensor, "batch direction"]:
        """Return the log-likelihood, half in each column."""
        if self.guide is None:
            return self._split_likelihood(self._exact(batch).log_partition())
        if self._is_too_long(batch):
            return self._where_short(batch, lambda short: [self(short)], [self.guide(batch)])[0]
        return self._parse(batch, self._guidance(batch), aligns=False).log_likelihood

    def tilted(self, batch: Batch, scores: LinkMatrix) -> Float[Tensor, "batch distribution"]:
        """Return the grammar's log-partition, after those of its guide."""
        if self.guide is None:
            return self._exact(batch.with_link_scores(scores)).log_partition()[:, None]
        own = self._tilted_parse(batch, scores)[0]
        return torch.cat([self.guide.tilted(batch, scores), own[:, None]], 1)

    def expect(self, batch: Batch) -> Expectation:
        """Run inside-outside."""
        if self._is_too_long(batch):
            rows = self._short_rows(batch)
            updates = self.expect(batch.rows(rows)).updates if len(rows) else []
            return Expectation(self(batch), updates)
        log_likelihood, counts, _, entries, _ = self._parse(
            batch, self._guidance(batch), aligns=False
        )
        updates, nulls = self._expect(batch, counts)
        if self.settings.update_lexicon:
            links = self._oriented(counts._potentials()[0])
            updates += self.lexicon.expect(batch, entries, (links, links), nulls)
        return Expectation(log_likelihood, updates)

    def posteriors(self, batch: Batch) -> Posteriors:
        """Return link posteriors, and under a guide its likelihoods, which are true ones."""
        if self.guide is None:
            log_likelihood, counts, parsed, _, _ = self._parse(batch, None)
            links = self._oriented(counts._potentials()[0])
            return Posteriors(log_likelihood, links, links, ~parsed)
        guidance = self.guide.advice(batch)
        links, parsed = self._links(batch, guidance)
        informed = self.guide.posteriors(self._fed_back(batch, guidance, links, parsed))
        return self._shared(links, parsed, informed, guidance)

    @property
    def feeds_back(self) -> bool:
        """Whether the guide has the last word, after it has heard the grammar."""
        return bool(self.guide and self.settings.feedback)

    @property
    def has_draft(self) -> bool:
        """With `feedback`, the draft is that of the guide's second run."""
        return self.guide is not None and (self.guide.has_draft or not self.feeds_back)

    def draft(self, batch: Batch) -> Draft:
        """With `feedback`, the grammar parses once, before both passes of its guide."""
        if self.guide is None or not self.feeds_back:
            return super().draft(batch)
        guidance = self.guide.advice(batch)
        links, parsed = self._links(batch, guidance)
        first, finish = self.guide.draft(self._fed_back(batch, guidance, links, parsed))
        return Draft(first, lambda scores: self._shared(links, parsed, finish(scores), guidance))

    def viterbi(self, batch: Batch) -> Paths:
        """Return the links of the best derivation."""
        if self.guide is None:
            links = self._oriented(self._exact(batch.with_link_scores(tie_break(batch))).best())
            return Paths(links, links)
        paths, (best, parsed) = self.guide.viterbi(batch), self._best(batch)
        forward, reverse = (
            best.where(parsed[:, None, None], path) for path in (paths.forward, paths.reverse)
        )
        return Paths(forward, reverse, ~parsed)

    def training_pairs(self, data: IndexedCorpus) -> Int[ndarray, " pair"]:
        """Return at most `max_pairs`, spread evenly over the corpus."""
        if self.settings.max_pairs is None or self.settings.update_lexicon:
            return data.usable
        return data.usable[:: -(-len(data.usable) // self.settings.max_pairs)]

    def components(self) -> list[Component]:
        """The guide stays as it is."""
        frozen = set(self.guide.modules() if self.guide else ()) | {self.lexicon}
        own = [component for component in super().components() if component not in frozen]
        return [self.lexicon, *own] if self.settings.update_lexicon else own

    def cells(self, lengths: Int[ndarray, "pair 2"]) -> Real[ndarray, " pair"]:
        """Return the part of each pair's chart that grows with the batch."""
        return self._chart_size(lengths).in_batch

    def peak_bytes(self, lengths: Int[ndarray, "pair 2"]) -> Real[ndarray, " pair"]:
        """The chart, and around it the potentials, their counts and the guide's tables."""
        around = 1.5 * directional_bytes(self.lexicon.null, lengths.max(1))
        is_parsed = lengths.max(1) <= (self.length_limit or math.inf)
        return around + 8 * self.cells(lengths) * is_parsed

    def too_large(self, lengths: Int[ndarray, "pair 2"]) -> Bool[ndarray, " pair"]:
        """Mark the pairs whose exact chart would be over `max_megabytes`."""
        megabytes = self._chart_size(lengths).alone * 8 / 2**20
        return (megabytes > self.settings.max_megabytes) & (self.guide is None)

    def idle_options(self, decoder: Decoder | None) -> Iterator[Idle]:
        """Most options are about the guide."""
        if self.guide is None:
            yield "max_length max_cost guide_weight guide_share feedback", "there is no beam"
        else:
            yield "max_megabytes", "it limits the exact chart, and there is a beam"
        if self.settings.update_lexicon:
            yield "max_pairs", "update_lexicon takes all pairs"
        if not (self.iterations or self.settings.epochs):
            yield "update_lexicon max_pairs pooling", "the stage has no iterations"
        if not self.settings.guide_share:
            yield "feedback", "guide_share is 0"
        if decoder and decoder.method == "viterbi":
            yield "guide_share feedback", "decode.method is viterbi"

    def is_symmetric(self, method: str) -> bool:
        """Only a guide has two directions."""
        return method == "viterbi" or not (self.guide and self.settings.guide_share)

    def _is_too_long(self, batch: Batch) -> bool:
        return (
            self.length_limit is not None
            and max(side.width for side in batch.sides) > self.length_limit
        )

    def _short_rows(self, batch: Batch) -> Int[Tensor, " row"]:
        longest = torch.maximum(batch.source.lengths, batch.target.lengths)
        return (longest <= self.settings.max_length).nonzero()[:, 0]

    def _where_short(
        self,
        batch: Batch,
        work: Callable[..., Sequence[Tensor]],
        otherwise: Sequence[Tensor],
        *grids: LinkMatrix,
    ) -> Sequence[Tensor]:
        """Return `otherwise`, with the results of `work` for the pairs within `max_length`."""
        if not len(rows := self._short_rows(batch)):
            return otherwise
        short = batch.rows(rows)
        height, width = short.mask.shape[1:]
        margins = 0, batch.target.width - width, 0, batch.source.width - height
        found = work(short, *(grid[rows, :height, :width] for grid in grids))
        return [
            old.index_put((rows,), (pad(new, margins) if new.ndim == 3 else new).to(old))
            for old, new in zip(otherwise, found, strict=True)
        ]

    def _guidance(self, batch: Batch) -> Posteriors | None:
        return self.guide.advice(batch) if self.guide else None

    def _links(self, batch: Batch, guidance: Posteriors | None = None) -> Sequence[Tensor]:
        """Return the grammar's own posteriors, and which pairs it has parsed."""
        guidance = guidance or self._guidance(batch)
        if guidance and self._is_too_long(batch):
            return self._where_short(batch, self._links, [guidance.forward, _no_pair(batch)])
        _, counts, parsed, _, _ = self._parse(batch, guidance)
        return self._oriented(counts._potentials()[0]), parsed

    def _best(self, batch: Batch) -> Sequence[Tensor]:
        """Return the links of the best derivation in the beam, and which pairs have one."""
        if self._is_too_long(batch):
            return self._where_short(batch, self._best, [batch.mask, _no_pair(batch)])
        _, _, parsed, _, best = self._parse(batch, self._guidance(batch), want_best=True)
        assert best is not None
        return best, parsed

    def _tilted_parse(self, batch: Batch, scores: LinkMatrix) -> Sequence[Tensor]:
        if self._is_too_long(batch):
            # A constant that autograd can trace back to the scores.
            nothing = scores[:, :0].sum((1, 2)).to(self.lexicon.null.dtype)
            return self._where_short(batch, self._tilted_parse, [nothing], scores)
        guidance = self._guidance(batch)
        assert guidance is not None
        exact = self._exact(batch.with_link_scores(scores), guidance)
        pruned = self._pruned(exact, batch, self._oriented(guidance.mean()), slice(None), 1)
        return [pruned.log_partition()]

    def _fed_back(
        self, batch: Batch, guidance: Posteriors, links: LinkMatrix, parsed: Bool[Tensor, " batch"]
    ) -> Batch:
        """Only the difference is news to the guide: the rest of the grammar's view came from it."""
        news = (links - guidance.mean()) * by_pair(parsed, links)
        return batch.with_link_scores(self.settings.feedback * news)

    def _shared(
        self,
        links: LinkMatrix,
        parsed: Bool[Tensor, " batch"],
        informed: Posteriors,
        guidance: Posteriors,
    ) -> Posteriors:
        share = torch.where(parsed, self.settings.guide_share, 1.0).to(links.dtype)[:, None, None]
        mixed = links.lerp(informed.forward, share), links.lerp(informed.reverse, share)
        return Posteriors(guidance.log_likelihood, *mixed, ~parsed)

    def _exact(self, batch: Batch, guidance: Posteriors | None = None) -> S:
        batch = self._guided(batch, guidance)
        return self._informed(self._struct(batch, self._translations(batch)), guidance, aligns=True)

    def _guided(self, batch: Batch, guidance: Posteriors | None) -> Batch:
        weight = self.settings.guide_weight
        return (
            batch.with_link_scores(weight * guidance.log_odds()) if guidance and weight else batch
        )

    def _parse(
        self,
        batch: Batch,
        guidance: Posteriors | None,
        want_best: bool = False,
        aligns: bool = True,
    ) -> _Parse[S]:
        batch = self._guided(batch, guidance)
        batch = batch.with_link_scores(tie_break(batch)) if want_best else batch
        translations = self._translations(batch)
        struct = self._informed(self._struct(batch, translations), guidance, aligns)
        if guidance is None:
            log_partition, counts = struct.marginals()
            parsed = _in_range(log_partition, counts)
            log_likelihood = self._split_likelihood(log_partition.where(parsed, 0))
            return _Parse(log_likelihood, _only(parsed, counts), parsed, translations.entries, None)

        guide, sure = guidance.mean(), self._sure_links(guidance)
        needed = _MIN_AGREEMENT * (sure.sum((1, 2)) - 2)

        def attempt(part: S, rows: Tensor | slice, widening: int) -> list[Tensor]:
            pruned = self._pruned(part, batch, self._oriented(guide[rows]), rows, widening)
            log_partition, counts = pruned.marginals()
            links = self._oriented(counts._potentials()[0])
            agrees = (links * guide[rows]).sum((1, 2)) >= needed[rows]
            best = self._oriented(pruned.best()) if want_best else agrees
            parsed = _in_range(log_partition, counts) & agrees
            return [parsed, log_partition, best, *counts._potentials()]

        results = attempt(struct, slice(None), 1)
        for widening in self.widenings:
            done = results[0]
            if (failed := rows_to_redo(~done, guide)) is None:
                retried = attempt(struct._skipping(done), slice(None), widening)
                both = zip(results, retried, strict=True)
                results = [old.where(by_pair(done, old), new) for old, new in both]
            elif len(failed):
                both = zip(results, attempt(struct.rows(failed), failed, widening), strict=True)
                results = [old.index_put((failed,), new) for old, new in both]
        parsed, log_partition, best, *potentials = results
        counts = _only(parsed, struct._with(potentials))
        log_likelihood = self._split_likelihood(log_partition).where(
            parsed[:, None], guidance.log_likelihood
        )
        return _Parse(
            log_likelihood, counts, parsed, translations.entries, best if want_best else None
        )


def _no_pair(batch: Batch) -> Bool[Tensor, " batch"]:
    return torch.zeros_like(batch.source.lengths, dtype=torch.bool)


def _in_range(
    log_partition: Float[Tensor, " batch"], counts: ChartStruct
) -> Bool[Tensor, " batch"]:
    """A long pair with no good parse can leave the range of the chart's weights."""
    total = torch.cat([value.flatten(1) for value in counts._potentials()], 1).sum(1)
    return (log_partition + total).isfinite()


def _only(kept: Bool[Tensor, " batch"], counts: S) -> S:
    return counts._with([value.where(by_pair(kept, value), 0) for value in counts._potentials()])


def tie_break(batch: Batch) -> LinkMatrix:
    """A repeated word ties several derivations. This picks the same one on every back end."""
    here, there = ((side.positions + 0.5) / side.lengths[:, None] for side in batch.sides)
    return -1e-3 * (here[:, :, None] - there[:, None]).square()
