"""Word and phrase alignment of parallel text.

The public names are those in `__all__`, and the structs and base classes that docs/python.md lists.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from synalign._moved import OldPaths
from synalign.errors import SynalignError

if TYPE_CHECKING:
    from synalign.aligner import Aligner
    from synalign.modules.gold_loss import gold_loss
    from synalign.projection.result import ProjectedSpan, Projection
    from synalign.projector import Projector
    from synalign.result import Alignment

__version__ = "0.1.0"
__all__ = [
    "Aligner",
    "Alignment",
    "ProjectedSpan",
    "Projection",
    "Projector",
    "SynalignError",
    "__version__",
    "gold_loss",
]

sys.meta_path.append(OldPaths())

# These import torch, which the text-only commands do without.
_LAZY = {
    "Aligner": "synalign.aligner",
    "Alignment": "synalign.result",
    "ProjectedSpan": "synalign.projection.result",
    "Projection": "synalign.projection.result",
    "Projector": "synalign.projector",
    "gold_loss": "synalign.modules.gold_loss",
}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(import_module(_LAZY[name]), name)
    raise AttributeError(f"module 'synalign' has no attribute {name!r}")
