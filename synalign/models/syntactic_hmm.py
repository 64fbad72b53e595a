"""The syntactic HMM (DeNero and Klein, 2007)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import torch

from synalign.data.batch import Batch, LinkMatrix, Sentences
from synalign.data.batching import plan_batches
from synalign.data.indexer import IndexedCorpus, Indexer
from synalign.decode.decoder import Decoder
from synalign.models.base import AlignmentModel, Posteriors
from synalign.models.hmm import HMM, HMMSettings
from synalign.modules.component import Component
from synalign.modules.jumps import Distortion, Transitions
from synalign.modules.lexicon import Lexicon
from synalign.modules.tag_affinity import TagAffinity
from synalign.modules.tree_walk import TreeWalk
from synalign.settings import CONFIGURED, Idle, NonNegative, Positive
from synalign.structs.chain import Chain

# The tables of tags are small, so about this many pairs suffice for them.
_PAIRS_FOR_TAGS = 6000
# Stands for -inf in the padding, where a softmax would make a whole row of that NaN.
_NEVER = -1e4


class SyntacticHMMSettings(HMMSettings, defaults="model/syntactic_hmm.yaml:stages:syntactic_hmm"):
    """`node_types` conditions the walk on labels, and the weights bring in more evidence.

    When aligning, the walk is multiplied by the jumps of an HMM in the stage before, and each link
    is scored by the tags of its words. `weights_need_fertility` is for migrated checkpoints.
    """

    node_types: bool = CONFIGURED
    walk_weight: Positive = CONFIGURED
    jump_weight: NonNegative = CONFIGURED
    tag_weight: NonNegative = CONFIGURED
    weights_need_fertility: bool = False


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
        self._follows_hmm = isinstance(previous, HMM)
        has_jumps = settings.jump_weight and self._follows_hmm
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

    def posteriors(self, batch: Batch, evidence: LinkMatrix | None = None) -> Posteriors:
        """Return the posteriors under the walk, the jumps and the tags together."""
        batch = batch if evidence is None else batch.with_link_scores(evidence)
        return self.draft(batch).finish(None)

    def advice(self, batch: Batch) -> Posteriors:
        """The walk alone takes one pass. The rest comes in when the later stage feeds back."""
        return self.draft(batch).posteriors

    def informed(
        self, batch: Batch, structs: list[Chain], scores: LinkMatrix | None = None
    ) -> list[Chain]:
        """Add the tags and the jumps."""
        if scores is None and self.settings.weights_need_fertility:
            return structs
        if self.affinity is not None:
            tags = self.settings.tag_weight * self.affinity(batch)
            scores = tags if scores is None else scores + tags
        scored = super().informed(batch, structs, scores)
        if self.jumps is None:
            return scored
        return [
            self._with_jumps(scored[side], self.jumps[side](given), given)
            for side, given in enumerate(batch.sides)
        ]

    def idle_options(self, decoder: Decoder | None) -> Iterator[Idle]:
        """The walk is weighed only against jumps, and tags are learnt by EM."""
        yield from super().idle_options(decoder)
        if not self._follows_hmm:
            yield "walk_weight jump_weight", "the stage before is no HMM"
        if not self.settings.jump_weight:
            yield "walk_weight", "jump_weight is 0"
        if not self.iterations:
            yield "tag_weight", "the stage has no iterations"

    def _agreed(self, batch: Batch) -> LinkMatrix:
        posteriors = self.advice(batch)
        return posteriors.forward * posteriors.reverse

    def _with_jumps(self, chain: Chain, jumps: Transitions, given: Sentences) -> Chain:
        """The walk knows the phrases but hardly the distances, and the jumps know only those."""
        walks = chain.start, chain.transition, chain.stop
        start, transition, stop = (
            self.settings.walk_weight * walk + self.settings.jump_weight * jump
            for walk, jump in zip(walks, jumps, strict=True)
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
