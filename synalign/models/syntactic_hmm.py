"""The syntactic HMM (DeNero and Klein, 2007)."""

from dataclasses import replace
from typing import cast

import torch

from synalign.data.batch import Batch, LinkMatrix, Sentences, plan_batches
from synalign.data.indexer import IndexedCorpus, Indexer
from synalign.models.base import AlignmentModel
from synalign.models.hmm import HMM, HMMSettings
from synalign.modules.component import Component
from synalign.modules.jumps import Distortion
from synalign.modules.lexicon import Lexicon
from synalign.modules.tag_affinity import TagAffinity
from synalign.modules.tree_walk import TreeWalk
from synalign.settings import CONFIGURED, NonNegative, Positive
from synalign.structs.chain import Chain

# The tables of tags are small, so about this many pairs suffice for them.
_PAIRS_FOR_TAGS = 6000
# Stands for -inf in the padding, where a softmax would make a whole row of that NaN.
_NEVER = -1e4


class SyntacticHMMSettings(HMMSettings, defaults="model/syntactic_hmm.yaml:stages:syntactic_hmm"):
    """`node_types` conditions the walk on labels. The weights are those of the second pass.

    There, the walk is multiplied by the jumps of an HMM in the stage before, and each link is
    scored by the tags of its words.
    """

    node_types: bool = CONFIGURED
    walk_weight: Positive = CONFIGURED
    jump_weight: NonNegative = CONFIGURED
    tag_weight: NonNegative = CONFIGURED


class SyntacticHMM(HMM, name="syntactic_hmm"):
    """The HMM with a tree walk on each side that has trees, and jumps on a side that has none."""

    Settings = SyntacticHMMSettings
    settings: SyntacticHMMSettings
    needs = "trees"

    def __init__(
        self,
        settings: SyntacticHMMSettings,
        indexer: Indexer,
        lexicon: Lexicon,
        previous: AlignmentModel | None,
    ) -> None:
        super().__init__(settings, indexer, lexicon, previous)
        has_jumps = settings.jump_weight and isinstance(previous, HMM)
        self.jumps = cast(HMM, previous).distortions if has_jumps else None
        self.affinity = TagAffinity() if settings.tag_weight else None

    @torch.no_grad()
    def maximize(self, data: IndexedCorpus) -> None:
        """Also count the tags of the links that both directions agree on, in some of the pairs."""
        super().maximize(data)
        if self.affinity is not None:
            pairs = data.usable[:: -(-len(data.usable) // _PAIRS_FOR_TAGS)]
            plan = plan_batches(self.cells(data.corpus.lengths[pairs]), 1 << 18)
            batches = (data.batch(pairs[part]).to(self.lexicon.keys.device) for part in plan)
            self.affinity.estimate((batch, self._agreed(batch)) for batch in batches)

    def components(self) -> list[Component]:
        """The jumps of the stage before stay as they are."""
        frozen = set(self.jumps.modules() if self.jumps else ())
        return [component for component in super().components() if component not in frozen]

    def _agreed(self, batch: Batch) -> LinkMatrix:
        posteriors = self.posteriors(batch)
        return posteriors.forward * posteriors.reverse

    def _for_second_pass(
        self, batch: Batch, chains: list[Chain], scores: LinkMatrix
    ) -> list[Chain]:
        """The second pass also has the evidence of the trees."""
        if self.affinity is not None:
            scores = scores + self.settings.tag_weight * self.affinity(batch)
        scored = super()._for_second_pass(batch, chains, scores)
        return [
            self._with_jumps(scored[side], side, given) for side, given in enumerate(batch.sides)
        ]

    def _with_jumps(self, chain: Chain, direction: int, given: Sentences) -> Chain:
        """The walk knows the phrases but hardly the distances, and the jumps know only those."""
        if self.jumps is None:
            return chain
        walks = chain.start, chain.transition, chain.stop
        start, transition, stop = (
            self.settings.walk_weight * walk + self.settings.jump_weight * jump
            for walk, jump in zip(walks, self.jumps[direction](given), strict=True)
        )
        transition = transition.clamp_min(_NEVER).where(given.mask[:, None], -torch.inf)
        return replace(chain, start=start, transition=transition.log_softmax(2), stop=stop)

    def _distortion(self, indexer: Indexer, side: int) -> Distortion:
        labels, settings = indexer.labels[side], self.settings
        if labels is None:
            return super()._distortion(indexer, side)
        return TreeWalk(
            len(labels) if settings.node_types else 1,
            settings.max_jump,
            settings.start_decay,
            settings.exact_m_step,
            settings.jump_words,
            settings.pooling,
        )
