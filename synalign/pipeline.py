"""An indexer, a model and a decoder, and what may help them: all that it takes to align."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from jaxtyping import Bool, Int, Real, Shaped
from numpy import ndarray
from torch import Tensor, nn

from synalign.analysis.biparse import biparse
from synalign.data.batch import Batch, LinkMatrix
from synalign.data.batching import length_bands, plan_batches
from synalign.data.indexer import IndexedCorpus, Indexer
from synalign.data.skipped import Skipped
from synalign.data.transfers import Pending, download, overlapped
from synalign.decode.beliefs import Decoded
from synalign.decode.decoder import Decoder
from synalign.decode.fertility import after_fertility
from synalign.decode.posterior import Links
from synalign.distributed.devices import BYTES_PER_CELL, default_batch_cells
from synalign.errors import SynalignError
from synalign.kernels.backend import without_gradients
from synalign.models.base import Paths, Posteriors
from synalign.models.cascade import Cascade
from synalign.modules.evidence import Evidence
from synalign.modules.link_classifier import LinkClassifier
from synalign.result import SKIPPED_SCORE, Alignment, Line, OneWay
from synalign.text.links.sets import GoldLinks, Link, translation_units

logger = logging.getLogger(__name__)

T = TypeVar("T")
Indices = Int[ndarray, " batch"]
PairMarks = Bool[Tensor, " batch"]

# For each pair of words.
_EVIDENCE_BYTES, _CLASSIFIER_BYTES = 64, 512


@dataclass
class Pipeline:
    """What a checkpoint holds. `batch_cells` belongs to the machine, and is not saved.

    `evidence` brings an encoder's link scores. The `classifier` was trained on the gold of the
    pairs in `supervised`, which are named by `Corpus.pair_checksum`.
    """

    indexer: Indexer
    cascade: Cascade
    decoder: Decoder
    batch_cells: int | None = None
    evidence: Evidence | None = None
    classifier: LinkClassifier | None = None
    supervised: set[int] = field(default_factory=set)
    # By stage, the budget that is left after batches have run out of memory.
    _lowered_budgets: dict[str, float] = field(default_factory=dict, repr=False)

    def modules(self) -> nn.ModuleList:
        """Return all that has tensors."""
        return nn.ModuleList(filter(None, (self.cascade, self.evidence, self.classifier)))

    def to(self, device: torch.device) -> "Pipeline":
        """Move all tensors."""
        self.modules().to(device)
        return self

    @property
    def device(self) -> torch.device:
        """Where the model is."""
        return self.cascade.lexicon.keys.device

    def plan(self, data: IndexedCorpus, pairs: Int[ndarray, " pair"]) -> list[Indices]:
        """Group usable pairs into batches for the active model."""
        model, lengths = self.cascade.model, data.corpus.lengths[pairs]
        model.check_sizes(data, pairs)
        if len(pairs) == 1:  # A server's usual request, of which planning would be a tenth.
            return [pairs]
        budget = self._budget()
        long = lengths.max(1) > (model.length_limit or math.inf)
        groups = [np.flatnonzero(~long), np.flatnonzero(long)]
        if self.device.type != "cpu":
            groups = [group[band] for group in groups for band in length_bands(lengths[group])]
        return [
            pairs[group[batch]]
            for group in groups
            for batch in plan_batches(self._costs(lengths[group]), budget)
        ]

    def batch(self, data: IndexedCorpus, indices: Indices) -> Batch:
        """Return some usable pairs as the model takes them."""
        batch = data.batch(indices)
        batch = batch if self.device.type == "cpu" else batch.to(self.device)
        if self.evidence is None:
            return batch
        if data.similarities is None:
            matrices = self.evidence.similarities(data.corpus.as_read, indices.tolist())
        else:
            matrices = [torch.from_numpy(data.similarities[index]) for index in indices.tolist()]
        batch = self.evidence(batch, data.on_cells(batch, matrices))
        is_final = self.cascade.model.has_final_links
        return replace(batch, link_odds=None, sure_odds=None) if is_final else batch

    def run(self, work: Callable[[Batch], T], data: IndexedCorpus, indices: Indices) -> Iterator[T]:
        """Yield the result for a batch, or for its parts if it is too large for the memory.

        `work` may be stopped half way, and is then called again on the parts.
        """
        budget = self._lowered_budget
        if budget == math.inf or len(indices) == 1 or self._cost(data, indices) <= budget:
            try:
                with without_gradients(self.cascade.lexicon.null):
                    result = work(self.batch(data, indices))
            except torch.OutOfMemoryError:
                if len(indices) == 1:
                    line = indices[0] + data.corpus.first_line
                    problem = "this pair alone does not fit in the device's memory"
                    raise SynalignError(f"line {line}: {problem}; lower text.max_length") from None
            else:
                yield result
                return
            # Only here, outside the handler, has the traceback let go of the batch's tensors.
            # A little over half, so that the larger half of an odd batch is tried too. The cost
            # may be far over the budget by now, if a kernel has just given way to torch.
            lowered = min(0.6 * self._cost(data, indices), self._budget())
            self._lowered_budgets[self.cascade.active] = lowered
        for half in np.array_split(indices, 2):
            yield from self.run(work, data, half)

    def links(self, data: IndexedCorpus, count: int) -> list[list[Link]]:
        """Return the links between the words of the first `count` pairs."""
        return self.links_by([self.decoder], data, np.arange(count))[0]

    def links_by(
        self, decoders: Sequence[Decoder], data: IndexedCorpus, pairs: Indices
    ) -> list[list[list[Link]]]:
        """Return some pairs' links under decoders that differ from ours only in their cut."""

        def decode(batch: Batch) -> Pending[list[ndarray]]:
            weights = self._weights(batch)
            return download(*(_constrained(_cut(one, weights, batch), batch) for one in decoders))

        results: list[dict[int, list[Link]]] = [{} for _ in decoders]
        for indices, cuts in self._run_all(decode, data, pairs):
            for row, index in enumerate(indices):
                pair = data.corpus.as_read.pair(index, trees=False)
                regroup = self.indexer.subwords.regrouping(pair, "words") or np.asarray
                for result, links in zip(results, cuts, strict=True):
                    result[index] = _cells(regroup(links[row]))
        return [[result.get(index, []) for index in pairs.tolist()] for result in results]

    def pharaoh_lines(self, data: IndexedCorpus, pairs: range, skipped: Skipped) -> list[str]:
        """Return a line for each pair, where possible without making an object for each link."""
        if self.indexer.subwords.align != self.indexer.subwords.write:
            return list(map(str, self.alignments(data, pairs, skipped)))

        def decode(batch: Batch) -> Pending[list[ndarray]]:
            if decoded := self._at_once(batch, in_full=False):
                return download(decoded.links, None, None)
            return download(*self._decode(batch, self._weights(batch)))

        lines = np.full(len(pairs), "", object)
        for indices, (links, *troubles) in self._run_all(decode, data, pairs):
            skipped.note_troubles(indices + data.corpus.first_line, *troubles)
            lines[indices - pairs.start] = _pharaoh_lines(links)
        return lines.tolist()

    def alignments(self, data: IndexedCorpus, pairs: range, skipped: Skipped) -> list[Alignment]:
        """Return the full result of each pair."""
        found: dict[int, _PairResult] = {}
        for indices, arrays in self._run_all(self._find, data, pairs):
            blocked, fell_back, log_likelihoods, scores, *grids = arrays
            skipped.note_troubles(indices + data.corpus.first_line, blocked, fell_back)
            for row, index in enumerate(indices.tolist()):
                height, width = data.corpus.lengths[index]
                # Copies, since a view would keep the whole padded batch in memory.
                own = [grid[row, :height, :width].copy() for grid in grids]
                found[index] = _PairResult(own, log_likelihoods[row].tolist(), scores[row].tolist())
        return [self._alignment(data, index, found.get(index)) for index in pairs]

    def warn_if_trained_on(self, data: IndexedCorpus, gold: Sequence[GoldLinks]) -> None:
        """Warn if gold that is about to judge the model is of pairs that it learnt from gold."""
        judged = [index for index, one in enumerate(gold) if one.possible and self.supervised]
        if seen := sum(data.corpus.as_read.pair_checksum(n) in self.supervised for n in judged):
            logger.warning(
                "the model was trained on the gold of %d of these %d pairs, so scores on them "
                "flatter it", seen, len(judged),
            )  # fmt: skip

    @property
    def _lowered_budget(self) -> float:
        return self._lowered_budgets.get(self.cascade.active, math.inf)

    def _budget(self) -> float:
        return min(self.batch_cells or default_batch_cells(self.device), self._lowered_budget)

    def _costs(self, lengths: Int[ndarray, "pair 2"]) -> Real[ndarray, " pair"]:
        """Return what each pair counts against the budget. A GPU's own budget is one of bytes."""
        model = self.cascade.model
        if self.batch_cells or self.device.type == "cpu":
            return model.cells(lengths)
        helpers = _EVIDENCE_BYTES * bool(self.evidence) + _CLASSIFIER_BYTES * bool(self.classifier)
        return (model.peak_bytes(lengths) + helpers * lengths.max(1) ** 2) / BYTES_PER_CELL

    def _cost(self, data: IndexedCorpus, indices: Indices) -> float:
        return len(indices) * self._costs(data.corpus.lengths[indices]).max()

    def _decode(
        self, batch: Batch, weights: Paths | Posteriors
    ) -> tuple[Links, PairMarks | None, PairMarks | None]:
        """Return the final links, the pairs that constraints leave none, and those of a guide."""
        links, blocked = _cut(self.decoder, weights, batch), None
        if batch.link_scores is not None:
            forbids = batch.link_scores.isneginf().any((1, 2)).to(links.device)
            blocked = forbids & ~links.any((1, 2))
        return _constrained(links, batch), blocked, weights.fell_back

    def _find(self, batch: Batch) -> Pending[list[ndarray]]:
        """Return the marks of `_decode`, and then the figures and grids of `_PairResult`."""
        match self._at_once(batch, in_full=True):
            case Decoded(links, Tensor() as weights, Posteriors() as posteriors):
                troubles: list[Any] = [None, None]
                grids = [links, links, weights.clamp(0, 1), *posteriors[1:3], links]
            case _:
                posteriors, troubles, grids = self._step_by_step(batch)
        lexicon = self.cascade.lexicon
        lengths = torch.stack([batch.target.lengths, batch.source.lengths], 1)
        scores = (posteriors.log_likelihood - lexicon.by_frequency(batch)) / lengths
        return download(*troubles, posteriors.log_likelihood, scores, *grids)

    def _at_once(self, batch: Batch, in_full: bool) -> Decoded | None:
        return None if self.classifier else self.cascade.model.decoded(batch, self.decoder, in_full)

    def _step_by_step(self, batch: Batch) -> tuple[Posteriors, list[Any], list[Any]]:
        model = self.cascade.model
        own, final = self._posteriors(batch)
        posteriors, viterbi = own(), self.decoder.method == "viterbi"
        wants_paths = viterbi or model.has_biparses or model.has_phrases
        paths = self._paths(batch) if wants_paths else None
        weights = paths if viterbi and paths else final
        ways = paths if viterbi and paths else posteriors
        links, *troubles = self._decode(batch, weights)
        final = self.decoder.discounted(final, batch.sure_odds)
        combined = self.decoder.weights(final.forward, final.reverse).clamp(0, 1)
        combined = _constrained(combined, batch)
        agreed = paths.forward & paths.reverse if paths else links
        sure = links if batch.sure_odds is None else (batch.sure_odds > 0) & links.to(self.device)
        grids = [links, _constrained(sure, batch), combined, ways.forward, ways.reverse, agreed]
        return posteriors, troubles, grids

    def _alignment(self, data: IndexedCorpus, index: int, found: "_PairResult | None") -> Alignment:
        model, subwords = self.cascade.model, self.indexer.subwords
        pair = data.corpus.as_read.pair(index, trees=False)
        regroup = subwords.regrouping(pair, subwords.write)
        tokens = regroup.written if regroup else [(forms, None) for forms in pair.sides]
        source, target = (Line(text, *one) for text, one in zip(pair.texts, tokens, strict=True))
        if found is None:
            # A skipped pair may be huge, so its grid takes no memory.
            blank = torch.zeros(()).expand(len(source.tokens), len(target.tokens))
            nothing = OneWay(-math.inf, SKIPPED_SCORE, np.zeros((0, 0)), 0)
            return Alignment(source, target, [], blank, nothing, nothing)
        grids = [regroup(grid) for grid in found.grids] if regroup else found.grids
        links, sure, combined, *ways, agreed = grids
        forward, reverse = map(OneWay, found.log_likelihoods, found.scores, ways, (0, 1))
        return Alignment(
            source,
            target,
            _cells(links),
            torch.from_numpy(combined),
            forward,
            reverse,
            biparse(source.tokens, target.tokens, _cells(agreed)) if model.has_biparses else None,
            translation_units(_cells(agreed)) if model.has_phrases else [],
            _cells(links & ~sure),
        )

    def _run_all(
        self, work: Callable[[Batch], Pending[T]], data: IndexedCorpus, pairs: range | Indices
    ) -> Iterator[tuple[Indices, T]]:
        """Yield each batch's pairs and result, while the device works on the next batch."""

        def start(batch: Batch) -> Pending[tuple[Indices, T]]:
            indices, finish = batch.indices, work(batch)
            return lambda: (indices, finish())

        if isinstance(pairs, range):
            usable = data.usable[slice(*np.searchsorted(data.usable, [pairs.start, pairs.stop]))]
        else:
            usable = pairs[np.isin(pairs, data.usable)]
        batches = self.plan(data, usable)
        return overlapped(task for indices in batches for task in self.run(start, data, indices))

    def _weights(self, batch: Batch) -> Paths | Posteriors:
        return (
            self._paths(batch) if self.decoder.method == "viterbi" else self._posteriors(batch)[1]
        )

    def _paths(self, batch: Batch) -> Paths:
        model = self.cascade.model
        if self.classifier is not None and self.decoder.method == "viterbi":
            batch = self._as_classified(batch, model.posteriors(batch))
        return model.viterbi(batch)

    def _posteriors(self, batch: Batch) -> tuple[Callable[[], Posteriors], Posteriors]:
        """Return a way to the model's own posteriors, and those that are decoded."""
        model = self.cascade.model
        if self.classifier is None and self.decoder.wants_fertility and model.has_draft:
            draft, fertilities = model.draft(batch), model.lexicon.fertilities(batch)
            final = after_fertility(draft, fertilities, self.decoder.fertility)
            return partial(draft.finish, None), self._with_verdict(batch, final)
        own = final = model.posteriors(batch)
        is_mean = self.decoder.combine == "soft_union" and not model.has_final_links
        if self.classifier is not None and is_mean:
            links = self._classified(batch, own).sigmoid() * batch.mask
            final = own._replace(forward=links, reverse=links)
        elif self.classifier is not None:
            # The links must be the model's, so it hears the classifier and runs again.
            final = model.posteriors(self._as_classified(batch, own))
        return lambda: own, self._with_verdict(batch, final)

    def _with_verdict(self, batch: Batch, posteriors: Posteriors) -> Posteriors:
        """A tuned encoder has its own probabilities, which stand for both directions at once."""
        if self.evidence is None or batch.link_odds is None or self.decoder.combine != "soft_union":
            return posteriors
        odds = posteriors.log_odds().to(batch.link_odds)
        # A forbidden link has infinite odds, which no trust of 0 could cancel.
        trust, verdict = self.evidence.trust, batch.link_odds.clamp_min(-1e4)
        if posteriors.fell_back is not None:  # It overrules the HMM that stands in for a grammar.
            trust = trust.where((trust > 0) | ~posteriors.fell_back, 1)[:, None, None]
        links = (trust * verdict + (1 - trust) * odds).sigmoid() * batch.mask
        return posteriors._replace(forward=links, reverse=links)

    def _as_classified(self, batch: Batch, posteriors: Posteriors) -> Batch:
        """The classifier has heard the lexicon already, which a second time would overrule it."""
        odds = self._classified(batch, posteriors)
        return replace(batch.with_link_scores(odds), lexicon_weight=odds.new_zeros(()))

    def _classified(self, batch: Batch, posteriors: Posteriors) -> LinkMatrix:
        assert self.classifier is not None
        return self.classifier(batch, posteriors.forward, posteriors.reverse, self.cascade.lexicon)


class _PairResult(NamedTuple):
    """The grids are the links, the sure ones, the posteriors, both directions, and their accord."""

    grids: list[Shaped[ndarray, "source target"]]
    log_likelihoods: list[float]
    scores: list[float]


def _cut(decoder: Decoder, beliefs: Paths | Posteriors, batch: Batch) -> Links:
    beliefs = decoder.discounted(beliefs, batch.sure_odds)
    return decoder(beliefs.forward, beliefs.reverse)


def _cells(links: Bool[ndarray, "source target"]) -> list[Link]:
    return list(zip(*(side.tolist() for side in links.nonzero()), strict=True))


def _constrained(values: Shaped[Tensor, "batch source target"], batch: Batch) -> Tensor:
    """Set forced links to one and forbidden links to zero, whatever the model and decoder did."""
    if batch.link_scores is None:
        return values
    scores = batch.link_scores.to(values.device)
    return values.masked_fill(scores.isposinf(), 1).masked_fill(scores.isneginf(), 0)


def _pharaoh_lines(links: Bool[ndarray, "batch source target"]) -> list[str]:
    _, sources, targets = links.shape
    pairs, cells = np.divmod(np.flatnonzero(links), sources * targets)
    used = np.flatnonzero(np.bincount(cells))
    names = np.empty(sources * targets, object)
    names[used] = [f"{cell // targets}-{cell % targets}" for cell in used.tolist()]
    items = names[cells].tolist()
    bounds = np.searchsorted(pairs, np.arange(len(links) + 1)).tolist()
    return [" ".join(items[start:end]) for start, end in pairwise(bounds)]
