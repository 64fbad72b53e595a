"""The stochastic bracketing ITG (Saers and Wu, 2009), and that of Zhang and Gildea (2004)."""

from itertools import pairwise
from typing import Literal

import torch
from jaxtyping import Float, Int
from numpy import ndarray
from torch import Tensor

from synalign.data.batch import Batch, LinkMatrix
from synalign.data.indexer import Indexer
from synalign.errors import SynalignError
from synalign.kernels.memory import ChartSize, itg_size
from synalign.models.base import AlignmentModel
from synalign.models.grammar import GrammarModel, GrammarSettings
from synalign.modules.categorical import Categorical
from synalign.modules.component import Update
from synalign.modules.lexicon import Lexicon, Translations
from synalign.structs.itg import INVERTED, ITG, STRAIGHT
from synalign.structs.pruned_itg import PrunedITG

_LEAF_KINDS = 3  # A word pair, a source singleton, a target singleton.


class SBITGSettings(GrammarSettings):
    """`stop_early` ends the stage as soon as the gain in likelihood falls."""

    grammar: Literal["bracketing", "unambiguous"] = "bracketing"
    stop_early: bool = False


def unambiguous_rules() -> Float[Tensor, "orientation symbol symbol"]:
    """Mark the rules over A, B and C. A second child never has its parent's orientation."""
    rules = torch.ones(2, 3, 3)
    rules[STRAIGHT, :, STRAIGHT] = rules[INVERTED, :, INVERTED] = 0
    return rules


class SBITG(GrammarModel[ITG], name="sbitg"):
    """A joint model of both sentences. Each symbol chooses a binary rule or a kind of leaf."""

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

    def _struct(self, batch: Batch, translations: Translations) -> ITG:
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

    def _pruned(
        self, struct: ITG, batch: Batch, guide: LinkMatrix, rows: Tensor | slice, widening: int
    ) -> ITG:
        assert self.settings.beam
        return PrunedITG.of(
            struct, guide, self.settings.beam * widening, self.settings.max_cost * widening
        )

    def _expect(self, batch: Batch, counts: ITG) -> tuple[list[Update], tuple[Tensor, Tensor]]:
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
        return updates, (counts.target_null, counts.source_null)

    def _chart_size(self, lengths: Int[ndarray, "pair 2"]) -> ChartSize:
        sources, targets = lengths.T
        return itg_size(self.lexicon.null, sources, targets, self.symbols, self.settings.beam)
