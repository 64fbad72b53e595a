"""Phrase alignment by dependency relations (Nakazawa and Kurohashi, 2009)."""

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import msgspec
import torch
from jaxtyping import Float, Int, Real
from numpy import ndarray
from torch import Tensor
from torch.nn.functional import pad

from synalign.data.batch import Batch, LinkMatrix, Sentences
from synalign.data.batching import plan_batches
from synalign.data.indexer import IndexedCorpus, Indexer
from synalign.decode.beliefs import Draft
from synalign.decode.decoder import Decoder
from synalign.errors import SynalignError
from synalign.kernels.backend import full_precision
from synalign.kernels.cpu.phrase_state import NONE, NULL_PARENT, RELATIONS
from synalign.kernels.cpu.phrases import grow_phrases
from synalign.models.base import AlignmentModel, Expectation, Paths, Posteriors, StageSettings
from synalign.models.directional import DirectionalModel
from synalign.modules.categorical import Categorical
from synalign.modules.component import Component, Update, add_at
from synalign.modules.lexicon import Lexicon
from synalign.modules.phrase_table import Phrases, PhraseTable
from synalign.modules.relation_evidence import relation_evidence
from synalign.settings import CONFIGURED, Count, Idle, NonNegative, OpenProbability, PositiveCount
from synalign.structs.phrase_search import NBest, PhraseSearch

# Stands for -inf in a matrix product, where that times 0 would be NaN.
_FORBIDDEN = -1e30


class DependencyPhraseSettings(
    StageSettings, defaults="model/dependency_phrase.yaml:stages:dependency_phrase"
):
    """docs/models.md describes the options. The paper has none from `min_count` on."""

    trees: bool = CONFIGURED
    phrases: bool = CONFIGURED
    max_words: Annotated[int, msgspec.Meta(ge=1, le=8)] = CONFIGURED
    n_best: PositiveCount = CONFIGURED
    max_moves: Count = CONFIGURED
    min_count: NonNegative = CONFIGURED
    lexicon_share: OpenProbability = CONFIGURED
    smoothing: NonNegative = CONFIGURED
    table_weight: NonNegative = CONFIGURED
    relation_weight: NonNegative = CONFIGURED
    guide_weight: NonNegative = CONFIGURED
    feedback: NonNegative = CONFIGURED
    link_bonus: float = CONFIGURED
    discount: NonNegative = CONFIGURED
    hold_null_relations: bool = CONFIGURED


class _Searched(NamedTuple):
    phrases: list[Phrases]
    found: NBest
    guidance: Posteriors | None


class DependencyPhrase(AlignmentModel, name="dependency_phrase"):
    """Step 2 of the paper; the stages before it are Step 1.

    The first iteration estimates only the relations, from the greedy alignment under the lexicon.
    Later ones climb, and estimate the phrase table and the null probabilities too.
    """

    Settings = DependencyPhraseSettings
    settings: DependencyPhraseSettings
    needs = "dependencies"
    has_phrases = True
    iterations_done: Int[Tensor, ""]

    def __init__(
        self,
        settings: DependencyPhraseSettings,
        indexer: Indexer,
        lexicon: Lexicon,
        previous: AlignmentModel | None,
    ) -> None:
        super().__init__(settings, indexer, lexicon, previous)
        is_guided = bool(settings.guide_weight or settings.feedback)
        self.guide = previous if is_guided and isinstance(previous, DirectionalModel) else None
        if is_guided and self.guide is None:
            raise SynalignError("guide_weight and feedback need ibm1 or an HMM as the stage before")
        self.table = PhraseTable(
            lexicon.sizes,
            settings.max_words if settings.phrases else 1,
            settings.min_count,
            settings.discount,
        )
        self.relations = Categorical(torch.ones(RELATIONS), contexts=4, pooling=1.0)
        self.source_null, self.target_null = (
            Categorical(torch.ones(size), floor=0.1) for size in lexicon.sizes
        )
        self.register_buffer("iterations_done", torch.tensor(0))

    def forward(self, batch: Batch) -> Float[Tensor, "batch direction"]:
        """Return the log-sum of the scores of the n best alignments, half in each column.

        Its gradient holds the list fixed, and so equals the counts of the E-step.
        """
        return _halves(self._search(batch).found.log_sum)

    def tilted(self, batch: Batch, scores: LinkMatrix) -> Float[Tensor, "batch distribution"]:
        """Return the log-sum over the n best, after the log-likelihoods of the guide."""
        own = self._search(batch, scores).found.log_sum[:, None]
        return own if self.guide is None else torch.cat([self.guide.tilted(batch, scores), own], 1)

    def expect(self, batch: Batch) -> Expectation:
        """Count the n best alignments, and the phrases that grow from the best."""
        phrases, found, _ = self._search(batch)
        contexts = torch.arange(4, device=found.score.device)
        updates = self.relations.expect(contexts, found.relations.sum(0).flatten(0, 1))
        if self.iterations_done > 0:
            updates += self._expect_phrases(batch, phrases, found)
        return Expectation(_halves(found.log_sum), updates)

    @full_precision()
    def posteriors(self, batch: Batch) -> Posteriors:
        """Return each link's share of the n best alignments.

        Those are nearly all 0 or 1. With `feedback`, the guide runs again instead, with what the
        relations say about each link.
        """
        phrases, found, guidance = self._search(batch)
        links = _links(batch, phrases, found.chosen)
        if self.guide is None or guidance is None or not self.settings.feedback:
            return Posteriors(_halves(found.score), links, links)
        informed = self.guide.posteriors(self._fed_back(batch, links, guidance))
        return informed._replace(log_likelihood=guidance.log_likelihood)

    @property
    def has_draft(self) -> bool:
        """With `feedback`, the draft is that of the guide's second run."""
        return self.guide is not None and (self.guide.has_draft or not self.settings.feedback)

    @full_precision()
    def draft(self, batch: Batch) -> Draft:
        """With `feedback`, the search runs once, before both passes of its guide."""
        if self.guide is None or not self.settings.feedback:
            return super().draft(batch)
        phrases, found, guidance = self._search(batch)
        assert guidance is not None
        informed = self._fed_back(batch, _links(batch, phrases, found.chosen), guidance)
        first, finish = self.guide.draft(informed)
        return Draft(
            first, lambda scores: finish(scores)._replace(log_likelihood=guidance.log_likelihood)
        )

    def viterbi(self, batch: Batch) -> Paths:
        """Link all words of corresponding phrases."""
        _, found, _ = self._search(batch)
        partners, targets = (
            found.partner[:, 0, : batch.source.width],
            found.own[:, 1, : batch.target.width],
        )
        links = (partners[:, :, None] == targets[:, None]) & (partners != NONE)[:, :, None]
        return Paths(links, links)

    def components(self) -> list[Component]:
        """The lexicon and the guide stay as they are."""
        later = [self.table, self.source_null, self.target_null]
        return [self.relations, *later] if self.iterations_done > 0 else [self.relations]

    @torch.no_grad()
    def maximize(self, data: IndexedCorpus) -> None:
        """Run the M-step, which has to count the new phrases in the whole corpus."""
        if self.settings.hold_null_relations and self.iterations_done > 0:
            self._hold_null_relations()
        super().maximize(data)
        if self.iterations_done > 0:
            plan = plan_batches(data.corpus.lengths[data.usable].max(1), 1 << 16)
            for side in (0, 1):
                batches = (data.batch(data.usable[indices]).sides[side] for indices in plan)
                found = (self.table.find(side, one, self._heads(one)) for one in batches)
                self.table.normalize(side, found, self.settings.smoothing)
        self.iterations_done += 1

    def idle_options(self, decoder: Decoder | None) -> Iterator[Idle]:
        """The phrase table comes with the second iteration."""
        if self.iterations < 2:
            keys = (
                "phrases max_words min_count discount lexicon_share smoothing hold_null_relations"
            )
            yield keys, "the phrase table takes 2 iterations"
        if not self.iterations:
            yield "max_moves n_best", "the search takes an iteration"
        if not self.settings.phrases:
            yield "max_words", "phrases is false"
        if decoder and decoder.method == "viterbi":
            yield "feedback", "decode.method is viterbi"

    def is_symmetric(self, method: str) -> bool:
        """Only a guide has two directions."""
        return method == "viterbi" or not self.settings.feedback

    def cells(self, lengths: Int[ndarray, "pair 2"]) -> Real[ndarray, " pair"]:
        """A sentence has about twice as many candidate phrases as words."""
        return 4 * super().cells(lengths)

    @full_precision()
    def candidates(self, batch: Batch, phrases: list[Phrases], has_table: bool) -> PhraseSearch:
        """Score all pairs of phrases by equation 9, on the batch's device."""
        # The lexicon would add a link's score to both directions, and here those are summed.
        settings, translations = self.settings, self.lexicon(batch.without_link_scores())
        count, words = phrases[0].rows.shape[1], max(side.width for side in batch.sides)
        singles = torch.stack([translations.words[0].mT, translations.words[1]], -1)
        singles = singles.masked_fill(~batch.mask[..., None], -torch.inf)
        log_probs = pad(
            singles,
            (0, 0, 0, count - singles.shape[2], 0, count - singles.shape[1]),
            value=-torch.inf,
        )
        nulls = [translations.nulls[1], translations.nulls[0]]
        if has_table:
            share = settings.lexicon_share
            log_probs = torch.logaddexp(
                log_probs + math.log(share), self.table(*phrases) + math.log1p(-share)
            )
            nulls = [
                self.source_null.table[0, batch.source.words],
                self.target_null.table[0, batch.target.words],
            ]
        source_sizes, target_sizes = phrases[0].sizes()[:, :, None], phrases[1].sizes()[:, None]
        scores = log_probs[..., 0] * target_sizes.clamp_min(1) + log_probs[
            ..., 1
        ] * source_sizes.clamp_min(1)
        scores = settings.table_weight * scores + settings.link_bonus * source_sizes * target_sizes
        if (link_scores := batch.link_potentials(scores.dtype)) is not None:
            source, target = (
                one.incidence(side.width, scores.dtype)
                for one, side in zip(phrases, batch.sides, strict=True)
            )
            scores = scores + source @ link_scores.clamp_min(_FORBIDDEN) @ target.mT

        def both(values: list[Tensor]) -> Tensor:
            return torch.stack([pad(value, (0, words - value.shape[1])) for value in values], 1)

        return PhraseSearch(
            scores.where(scores > _FORBIDDEN / 2, -torch.inf),
            settings.table_weight * both(nulls),
            settings.relation_weight * self.relations.table.view(2, 2, -1),
            torch.stack([one.members for one in phrases], 1),
            both([self._heads(side) for side in batch.sides]),
            torch.stack([side.lengths for side in batch.sides], 1),
        )

    def _search(self, batch: Batch, tilt: LinkMatrix | None = None) -> _Searched:
        found = [
            self.table.find(side, one, self._heads(one)) for side, one in enumerate(batch.sides)
        ]
        phrases = [one.padded(max(other.rows.shape[1] for other in found)) for one in found]
        guidance = self.guide.advice(batch) if self.guide else None
        if guidance is not None:
            batch = batch.with_link_scores(self.settings.guide_weight * guidance.log_odds())
        batch = batch if tilt is None else batch.with_link_scores(tilt)
        done = int(self.iterations_done)
        search = self.candidates(batch, phrases, has_table=done > 1)
        return _Searched(
            phrases,
            search.run(self.settings.n_best, self.settings.max_moves * (done > 0)),
            guidance,
        )

    def _fed_back(self, batch: Batch, links: LinkMatrix, guidance: Posteriors) -> Batch:
        evidence = relation_evidence(
            links / 2 + guidance.mean() / 2,
            [self._heads(side) for side in batch.sides],
            [side.mask for side in batch.sides],
            self.relations.table.view(2, 2, -1),
        )
        return batch.with_link_scores(self.settings.feedback * evidence)

    def _hold_null_relations(self) -> None:
        """Give the null relations the counts that keep their probabilities as they are.

        Otherwise each unlinked word makes it cheaper to unlink its relatives in the next iteration.
        """
        counts, held = (
            self.relations.counts["outcomes"],
            self.relations.table[:, NULL_PARENT:].exp(),
        )
        total = counts[:, :NULL_PARENT].sum(1, keepdim=True) / (1 - held.sum(1, keepdim=True))
        counts[:, NULL_PARENT:] = held * total

    def _heads(self, sentences: Sentences) -> Int[Tensor, "batch word"]:
        if not self.settings.trees:
            return (sentences.positions - 1).expand_as(sentences.words)
        if sentences.tree_batch.heads is None:
            raise SynalignError(f"{self.name} needs CoNLL-U: bracketed trees have no heads")
        return sentences.tree_batch.heads

    def _expect_phrases(self, batch: Batch, phrases: list[Phrases], found: NBest) -> list[Update]:
        keys = [self.table.phrases(side)[one.rows] for side, one in enumerate(phrases)]
        pair, source, target = found.chosen.nonzero().unbind(1)
        chosen = torch.stack([keys[0][pair, source], keys[1][pair, target]], 1)
        updates = self.table.expect(chosen, found.chosen[pair, source, target])
        for side, (sentences, own) in enumerate(zip(batch.sides, phrases, strict=True)):
            unlinked = found.unlinked[:, side, : sentences.width]
            counts = unlinked.new_zeros(self.lexicon.sizes[side])
            add_at(counts, sentences.words, unlinked)()
            updates += (self.source_null, self.target_null)[side].expect(pair.new_zeros(1), counts)

            grown, anchors = torch.full((2, *sentences.words.shape), NONE)
            arguments = (
                sentences.words,
                self._heads(sentences),
                sentences.lengths,
                own.members,
                found.own[:, side],
            )
            grow_phrases(*(value.cpu() for value in arguments), grown, anchors)
            grown, anchors = grown.to(pair.device), anchors.to(pair.device)
            partners = keys[1 - side].gather(
                1, found.partner[:, side].gather(1, anchors.clamp_min(0)).clamp_min(0)
            )
            new = torch.stack([partners, grown] if side else [grown, partners], -1)[grown != NONE]
            updates += self.table.expect(new, counts.new_ones(len(new)))
        return updates


def _halves(score: Float[Tensor, " batch"]) -> Float[Tensor, "batch direction"]:
    return (score / 2)[:, None].expand(-1, 2)


def _links(
    batch: Batch, phrases: list[Phrases], chosen: Float[Tensor, "batch phrase phrase"]
) -> LinkMatrix:
    source, target = (
        one.incidence(side.width, chosen.dtype)
        for one, side in zip(phrases, batch.sides, strict=True)
    )
    return source.mT @ chosen @ target
