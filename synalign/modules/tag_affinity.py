"""Which kinds of words are linked to each other, such as nouns to nouns and not to particles."""

from collections.abc import Iterable

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from synalign.data.batch import Batch, LinkMatrix, Sentences
from synalign.modules.component import add_at

# Rarer tags share row 0, since the tables are square in the tags.
_TAGS = 128
# Added to the links of each pair of tags, and to those that chance would give it.
_SMOOTHING = 10.0
# A word's own tag, and the label of its phrase, which mostly repeats that.
_LEVEL_WEIGHTS = (1.0, 0.5)


class TagAffinity(nn.Module):
    """The log of how much more often than by chance two tags are linked.

    A word has two tags, each with a table: the label of its leaf, and that of the node above.
    On a side without trees, a frequent word is its own tag.
    """

    log_ratios: Float[Tensor, "level tag_pair"]

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("log_ratios", torch.zeros(len(_LEVEL_WEIGHTS), _TAGS**2))

    def forward(self, batch: Batch) -> LinkMatrix:
        """Return a score for each link."""
        leaves, phrases = (
            (weight * table).take(cells)
            for weight, table, cells in zip(
                _LEVEL_WEIGHTS, self.log_ratios, _tag_pairs(batch), strict=True
            )
        )
        return leaves + phrases

    def estimate(self, aligned: Iterable[tuple[Batch, LinkMatrix]]) -> None:
        """Count links. Chance would spread those of each pair evenly over its cells."""
        counts = self.log_ratios.new_full((*self.log_ratios.shape, 2), _SMOOTHING).double()
        for batch, links in aligned:
            density = links.sum((1, 2)) / (batch.source.lengths * batch.target.lengths)
            both = torch.stack([links, batch.mask * density[:, None, None]], -1)
            for table, cells in zip(counts, _tag_pairs(batch), strict=True):
                add_at(table, cells, both)()
        self.log_ratios = (counts[..., 0] / counts[..., 1]).log().to(self.log_ratios)


def _tag_pairs(batch: Batch) -> list[Int[Tensor, "batch source target"]]:
    """Number each cell's pair of tags, at each level."""
    levels = zip(_tags(batch.source), _tags(batch.target), strict=True)
    return [_TAGS * source[:, :, None] + target[:, None] for source, target in levels]


def _tags(side: Sentences) -> list[Int[Tensor, "batch word"]]:
    if (trees := side.trees) is None:
        tags = [side.words, torch.zeros_like(side.words)]
    else:
        nodes = trees.leaves, trees.parent.gather(1, trees.leaves)
        tags = [trees.label.gather(1, node) for node in nodes]
    return [tag * (tag < _TAGS) for tag in tags]
