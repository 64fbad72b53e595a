"""The stochastic bracketing ITG: over blocks, or as in Saers and Wu and in Zhang and Gildea."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar
from weakref import WeakSet

import torch
from jaxtyping import Bool, Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.data.batch import Batch, LinkMatrix
from synalign.data.indexer import IndexedCorpus, Indexer
from synalign.decode.decoder import Decoder
from synalign.errors import SynalignError, name_lines
from synalign.kernels.blocks import block_sides
from synalign.kernels.memory import WIDENINGS, ChartSize, block_itg_size, itg_size
from synalign.models.base import AlignmentModel, Paths, Posteriors
from synalign.models.gaps import gap_scores
from synalign.models.grammar import GrammarModel, tie_break
from synalign.models.sbitg_settings import SBITGSettings as SBITGSettings
from synalign.modules.block_scores import BlockScores, BlockWeights
from synalign.modules.categorical import Categorical
from synalign.modules.component import Update
from synalign.modules.lexicon import Lexicon, Translations
from synalign.settings import Idle
from synalign.structs.block_itg import BlockITG
from synalign.structs.increasing import best_increasing
from synalign.structs.itg import INVERTED, ITG, STRAIGHT
from synalign.structs.pruned_itg import PrunedITG

logger = logging.getLogger(__name__)

Lengths = TypeVar("Lengths", Tensor, ndarray)

_LEAF_KINDS = 3  # A word pair, a source singleton, a target singleton.
_FORCED_LINK_MASS = 2.0
# The corpora whose pairs without an island-free alignment have been named.
_warned = WeakSet[IndexedCorpus]()


def unambiguous_rules() -> Float[Tensor, "orientation symbol symbol"]:
    """Mark the rules over A, B and C. A second child never has its parent's orientation."""
    rules = torch.ones(2, 3, 3)
    rules[STRAIGHT, :, STRAIGHT] = rules[INVERTED, :, INVERTED] = 0
    return rules


class SBITG(GrammarModel[ITG | BlockITG], name="sbitg"):
    """A joint model of both sentences.

    The grammar of blocks is log-linear, and has its tables in `blocks`. The papers' grammars are
    generative: each symbol chooses a binary rule or a kind of leaf, by `productions`.
    """

    Settings = SBITGSettings
    settings: SBITGSettings
    has_biparses = True

    def __init__(
        self,
        settings: SBITGSettings,
        indexer: Indexer,
        lexicon: Lexicon,
        previous: AlignmentModel | None,
    ) -> None:
        super().__init__(settings, indexer, lexicon, previous)
        self.blocks: BlockScores | None = None
        if settings.grammar == "blocks":
            if settings.island_free or not settings.beam:
                raise SynalignError(
                    "the grammar of blocks needs a beam, and cannot be island-free: "
                    "set model.stages.sbitg.grammar=bracketing"
                )
            # Its beam is wide, and no cost shuts out the parse of a pair that is hard to bracket.
            self.blocks, self.widenings = BlockScores(indexer.words, settings.max_block), ()
            return
        if settings.grammar == "bracketing":
            # A binary tree has as many leaves as other nodes, give or take one.
            start = torch.tensor([[1 / 4, 1 / 4, 1 / 6, 1 / 6, 1 / 6]])
        elif settings.beam:
            raise SynalignError(
                "the unambiguous grammar is exact only: set model.stages.sbitg.beam=null"
            )
        else:
            start = torch.block_diag(*unambiguous_rules().flatten(1), torch.ones(_LEAF_KINDS))
        self.symbols = len(start)
        self.productions = Categorical(start)
        self.root = Categorical(torch.ones(self.symbols))

    def is_trained(self, log_likelihoods: list[float]) -> bool:
        """Also stop, if asked to, when the last gain is smaller than the one before."""
        gains = [after - before for before, after in pairwise(log_likelihoods)]
        declines = self.settings.stop_early and len(gains) > 1 and gains[-1] < gains[-2]
        return declines or super().is_trained(log_likelihoods)

    def posteriors(self, batch: Batch) -> Posteriors:
        """A cut of posteriors could leave islands, so island-free links are those of `viterbi`."""
        if self.settings.island_free:
            guidance = self._guidance(batch)
            log_likelihood = (guidance or super().posteriors(batch)).log_likelihood
            links = self._island_free_links(batch, guidance).to(log_likelihood.dtype)
            return Posteriors(log_likelihood, links, links)
        if self.blocks is None or self.guide is None or self.feeds_back:
            return super().posteriors(batch)
        guidance = self.guide.advice(batch)
        links, parsed = self._links(batch, guidance)
        return self._shared(links, parsed, guidance, guidance)

    @property
    def feeds_back(self) -> bool:
        """Island-free links take no feedback, since the guide would bring the islands back."""
        is_unheard = self.blocks is not None and not self.settings.guide_share
        return super().feeds_back and not (self.settings.island_free or is_unheard)

    @property
    def has_draft(self) -> bool:
        """The grammar of blocks has the roles of words, to which fertility adds nothing."""
        return super().has_draft and (self.blocks is None or self.feeds_back)

    def viterbi(self, batch: Batch) -> Paths:
        """Return the links of the best biparse, among the island-free ones if so set."""
        if not self.settings.island_free:
            return super().viterbi(batch)
        links = self._island_free_links(batch, self._guidance(batch))
        return Paths(links, links)

    def check_sizes(self, data: IndexedCorpus, pairs: Int[ndarray, " pair"]) -> None:
        """Also name, once for each corpus, the pairs that have no island-free alignment."""
        super().check_sizes(data, pairs)
        if self.settings.island_free and data not in _warned:
            _warned.add(data)
            lacking = data.usable[~self._may_be_island_free(*data.corpus.lengths[data.usable].T)]
            if len(lacking):
                logger.warning(
                    "no links for pairs that have no island-free alignment, since it links "
                    "words one to one and their lengths differ (%d): %s",
                    len(lacking), name_lines((lacking + data.corpus.first_line).tolist()),
                )  # fmt: skip

    def idle_options(self, decoder: Decoder | None) -> Iterator[Idle]:
        """Stopping early compares two gains, and the weights of tables need tables."""
        yield from super().idle_options(decoder)
        if self.iterations < 4:
            yield "stop_early", "it takes more than 3 iterations"
        if self.blocks is None:
            yield (
                " ".join(["max_block", "block_cost", *BlockWeights._fields]),
                "the grammar has no blocks",
            )
        if not self.iterations and not self.settings.epochs:
            yield (
                "role_weight turn_weight class_weight context_weight",
                "the stage has no iterations",
            )
        if self.settings.max_block == 1:
            yield "block_cost", "max_block is 1"
        if self.settings.island_free:
            yield "guide_share feedback", "island-free links are those of the best biparse"

    @property
    def has_final_links(self) -> bool:
        """Any change to island-free links could bring the islands back."""
        return bool(self.settings.island_free)

    def is_symmetric(self, method: str) -> bool:
        """Island-free links are one biparse."""
        return super().is_symmetric(method) or bool(self.settings.island_free)

    def _may_be_island_free(self, sources: Lengths, targets: Lengths) -> Lengths:
        side = self.settings.island_free
        return ((sources <= targets) | (side == "target")) & (
            (targets <= sources) | (side == "source")
        )

    def _island_free_links(
        self, batch: Batch, guidance: Posteriors | None
    ) -> Bool[Tensor, "batch source target"]:
        """Where the beam holds no biparse, or the pair is too long, take the best straight one."""
        side = self.settings.island_free
        itg = self._exact(batch.with_link_scores(tie_break(batch)), guidance)
        assert isinstance(itg, ITG)
        lengths = itg.source_lengths, itg.target_lengths
        if side == "target":
            links = best_increasing(itg.pair.mT - itg.source_null[:, None], *lengths[::-1]).mT
        else:
            links = best_increasing(itg.pair - itg.target_null[:, None], *lengths)
        if self._is_too_long(batch):
            [links] = self._where_short(
                batch,
                lambda short: [self._island_free_links(short, self._guidance(short))],
                [links],
            )
        else:
            itg = itg.without_islands(side != "target", side != "source")
            if guidance is not None:
                # The guide knows nothing of the constraint, so the beam is the widest.
                itg = self._pruned(itg, batch, guidance.mean(), slice(None), WIDENINGS[-1])
            best = itg.best()
            links = best.where(best.any((1, 2), keepdim=True), links)
        return links & self._may_be_island_free(*lengths)[:, None, None]

    def _translations(self, batch: Batch) -> Translations:
        """The grammar of blocks weighs the lexicon, but takes link scores in full."""
        return self.lexicon(replace(batch, link_scores=None) if self.blocks else batch)

    def _struct(self, batch: Batch, translations: Translations) -> ITG | BlockITG:
        if self.blocks is not None:
            weights = (getattr(self.settings, name) for name in BlockWeights._fields)
            return self.blocks(batch, translations, BlockWeights(*weights))
        # No production belongs to two symbols.
        productions = self.productions.table.amax(0)
        rules = productions[:-_LEAF_KINDS].view(2, self.symbols, self.symbols)
        pair, source_null, target_null = productions[-_LEAF_KINDS:]
        size = len(batch.indices)
        return ITG(
            self.lexicon.joint(batch, translations) + pair,
            translations.nulls[1] + source_null,
            translations.nulls[0] + target_null,
            rules.expand(size, -1, -1, -1),
            self.root.table.expand(size, -1),
            batch.source.lengths,
            batch.target.lengths,
        )

    def _informed(
        self, struct: ITG | BlockITG, guidance: Posteriors | None, aligns: bool
    ) -> ITG | BlockITG:
        """In training blocks are free, since the roles are learnt from those that the guide has."""
        if not isinstance(struct, BlockITG):
            return struct
        blocks, shapes = struct.blocks, struct.blocks.shape[3]
        if guidance and self.settings.guide_weight:
            blocks = blocks.add(gap_scores(guidance, shapes), alpha=self.settings.guide_weight)
        if aligns:
            extra_links = block_sides(shapes, blocks.device).prod(0) - 1
            blocks = blocks.sub(extra_links, alpha=self.settings.block_cost)
        return replace(struct, blocks=blocks)

    def _sure_links(self, guidance: Posteriors) -> LinkMatrix:
        """With no wider beam to turn to, a doubtful guide must not cost the pair its parse."""
        return guidance.forward * guidance.reverse if self.blocks else super()._sure_links(guidance)

    def _pruned(
        self,
        struct: ITG | BlockITG,
        batch: Batch,
        guide: LinkMatrix,
        rows: Tensor | slice,
        widening: int,
    ) -> ITG | BlockITG:
        assert self.settings.beam
        limits = self.settings.beam * widening, self.settings.max_cost * widening
        if isinstance(struct, ITG):
            return PrunedITG.of(struct, guide, *limits)
        if batch.link_scores is not None:
            # The beam should rather cut several other links than a forced one.
            guide = guide.masked_fill(batch.link_scores.isposinf(), _FORCED_LINK_MASS)
        return struct.pruned(guide, *limits)

    def _expect(
        self, batch: Batch, counts: ITG | BlockITG
    ) -> tuple[list[Update], tuple[Tensor, Tensor]]:
        nulls = counts.target_null, counts.source_null
        if isinstance(counts, BlockITG):
            assert self.blocks is not None
            return self.blocks.expect(batch, counts), nulls
        leaves = torch.stack(
            [counts.pair.sum(), counts.source_null.sum(), counts.target_null.sum()]
        )
        used = (
            torch.cat([counts.rules.sum(0).flatten(), leaves])
            * self.productions.log_probs.isfinite()
        )
        symbols = torch.arange(self.symbols, device=used.device)
        updates = [
            *self.productions.expect(symbols, used),
            *self.root.expect(symbols[:1], counts.root.sum(0)),
        ]
        return updates, nulls

    def _chart_size(self, lengths: Int[ndarray, "pair 2"]) -> ChartSize:
        sources, targets = lengths.T
        if self.blocks is not None and self.settings.beam:
            return block_itg_size(self.lexicon.null, sources, targets, self.settings.beam)
        return itg_size(self.lexicon.null, sources, targets, self.symbols, self.settings.beam)
