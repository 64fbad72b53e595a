"""The syntactic HMM (DeNero and Klein, 2007)."""

from synalign.data.indexer import Indexer
from synalign.models.hmm import HMM, HMMSettings
from synalign.modules.jumps import Distortion
from synalign.modules.tree_walk import TreeWalk


class SyntacticHMMSettings(HMMSettings):
    """`node_types` conditions the walk on labels."""

    node_types: bool = True


class SyntacticHMM(HMM, name="syntactic_hmm"):
    """The HMM with a tree walk on each side that has trees, and jumps on a side that has none."""

    Settings = SyntacticHMMSettings
    settings: SyntacticHMMSettings
    needs = "trees"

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
