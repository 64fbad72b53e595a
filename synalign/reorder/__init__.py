"""Word order learnt from links. Only training needs torch."""

from synalign.reorder.metrics import score_orders
from synalign.reorder.orders import reorder_links, restore_links
from synalign.reorder.reorderer import Reorderer

__all__ = ["Reorderer", "reorder_links", "restore_links", "score_orders"]
