"""Dynamic programs on tensors. They take log-potentials and lengths, and know no words."""

from synalign.structs.block_itg import BlockITG
from synalign.structs.chain import Chain
from synalign.structs.choices import Choices
from synalign.structs.itg import ITG
from synalign.structs.tree_to_string import TreeToString

__all__ = ["ITG", "BlockITG", "Chain", "Choices", "TreeToString"]
