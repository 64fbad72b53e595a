"""A small network that learns from gold how links are drawn, given a model's posteriors."""

import torch
from jaxtyping import Float, Int, Shaped
from torch import Tensor, nn

from synalign.data.batch import Batch, LinkMatrix
from synalign.decode.posterior import with_neighbours
from synalign.modules.lexicon import Lexicon
from synalign.modules.neighbours import Neighbours
from synalign.modules.noise import noise_by_pair

_WIDTH, _LAYERS = 16, 2
# So many of each side's commonest words have an embedding.
_WORDS = 300
_WORD_DROPOUT, _DROPOUT = 0.2, 0.1
_CELL_FEATURES, _WORD_FEATURES = 13, 8
# The activations of so many cells are in memory at once.
_CELLS_AT_ONCE = 1 << 16

Activations = Float[Tensor, "batch source target width"]


class LinkClassifier(nn.Module):
    """Gives each link a log-odds, as a correction to that of the default decoder.

    It sees both directions' posteriors, the lexicon, and an embedding of each common word. Each
    layer looks at a cell's eight neighbours and at the maxima of its row and column. So it can
    learn, for example, that an unlinked article takes the link of the noun after it.
    """

    def __init__(self, lexicon: Lexicon) -> None:
        super().__init__()
        self.cells = nn.Linear(_CELL_FEATURES, _WIDTH)
        self.words = nn.ModuleList(nn.Linear(_WORD_FEATURES, _WIDTH, bias=False) for _ in range(2))
        self.embeddings = nn.Parameter(0.1 * torch.randn(2, _WORDS + 1, _WIDTH))
        self.layers = nn.ModuleList(_Layer() for _ in range(_LAYERS))
        self.output = nn.Linear(_WIDTH + 1, 1)
        with torch.no_grad():
            self.output.weight.zero_()[0, -1], self.output.bias[0] = 1, 0
        words = [word for vocabulary in lexicon.vocabularies for word in vocabulary.words]
        counts = torch.cat([torch.from_numpy(one.counts) for one in lexicon.vocabularies]).float()
        shapes = [(not any(map(str.isalnum, word)), min(len(word), 12) / 6 - 1) for word in words]
        self.spelling: Tensor
        self.register_buffer(
            "spelling", torch.cat([counts[:, None], torch.tensor(shapes)], 1), persistent=False
        )

    def forward(
        self, batch: Batch, forward: LinkMatrix, reverse: LinkMatrix, lexicon: Lexicon
    ) -> LinkMatrix:
        """Return the log-odds of each link. Those in the padding are arbitrary."""
        cells = _cell_features(batch, forward, reverse, lexicon)
        channels, *kept = self._dropout(batch, forward)
        sources, targets = (
            self._words(side, batch.sides[side].words, kept[side], *sums, lexicon)
            for side, sums in enumerate(
                [(reverse.sum(2), forward.sum(2)), (forward.sum(1), reverse.sum(1))]
            )
        )
        default = (with_neighbours((forward + reverse) / 2, 0.4) / 1.04).logit(1e-3)
        rows = max(1, _CELLS_AT_ONCE // forward[0].numel())
        inputs = cells, sources, targets, default, batch.mask, channels
        parts = zip(*(one.split(rows) for one in inputs), strict=True)
        return torch.cat([self._log_odds(*part) for part in parts])

    def _dropout(self, batch: Batch, like: Tensor) -> list[Tensor]:
        """Return a factor for each layer's channels, and the words that keep their embedding."""
        sizes = _LAYERS * _WIDTH, batch.source.width, batch.target.width
        if not self.training:
            return [like.new_ones(len(like), size) for size in sizes]
        channels, *words = (
            noise_by_pair(batch.indices, use, size).to(like) for use, size in enumerate(sizes)
        )
        return [(channels > _DROPOUT) / (1 - _DROPOUT), *(one > _WORD_DROPOUT for one in words)]

    def _log_odds(
        self,
        cells: Tensor,
        sources: Tensor,
        targets: Tensor,
        default: Tensor,
        mask: Tensor,
        channels: Tensor,
    ) -> LinkMatrix:
        real = mask[..., None]
        hidden = (self.cells(cells) + sources[:, :, None] + targets[:, None]).relu() * real
        for layer, factors in zip(self.layers, channels.split(_WIDTH, 1), strict=True):
            hidden = hidden + layer(hidden) * factors[:, None, None] * real
        return self.output(torch.cat([hidden, default[..., None]], -1))[..., 0]

    def _words(
        self,
        side: int,
        words: Int[Tensor, "batch word"],
        kept: Shaped[Tensor, "batch word"],
        linked: Float[Tensor, "batch word"],
        fertility: Float[Tensor, "batch word"],
        lexicon: Lexicon,
    ) -> Float[Tensor, "batch word width"]:
        rows = words + side * lexicon.sizes[0]
        count, is_punctuation, length = self.spelling[rows].unbind(-1)
        null = lexicon.null[rows]
        features = (
            1 - linked,
            fertility.clamp_max(3) / 2,
            null / 5 + 1.5,
            (null - lexicon.background[rows]).clamp(-4, 4) / 2,
            (lexicon.totals[rows] / (count + 1)).clamp_max(2),
            count.log1p() / 4 - 1,
            is_punctuation,
            length,
        )
        known = (words <= _WORDS) & kept.bool()
        return self.words[side](torch.stack(features, -1)) + self.embeddings[side, words * known]


class _Layer(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.neighbours = Neighbours(_WIDTH)
        self.row, self.column = (nn.Linear(_WIDTH, _WIDTH, bias=False) for _ in range(2))

    def forward(self, hidden: Activations) -> Activations:
        near = self.neighbours(hidden)
        far = self.row(hidden.amax(2, keepdim=True)) + self.column(hidden.amax(1, keepdim=True))
        return (near + far).relu()


def _cell_features(
    batch: Batch, forward: LinkMatrix, reverse: LinkMatrix, lexicon: Lexicon
) -> Float[Tensor, "batch source target feature"]:
    """Each is scaled to lie roughly between -1 and 1."""
    entries, (there, back), nulls = lexicon(batch.without_link_scores())
    there, outside = there.mT, ~batch.mask
    here, across = ((side.positions + 0.5) / side.lengths[:, None] for side in batch.sides)
    features = (
        forward,
        reverse,
        forward * reverse,
        (forward + 1e-4).log() / 5 + 1,
        (reverse + 1e-4).log() / 5 + 1,
        there.clamp_min(-12) / 5 + 1,
        back.clamp_min(-12) / 5 + 1,
        (there - nulls[0][:, None]).clamp(-8, 8) / 4,
        there.masked_fill(outside, -1e4).softmax(1),
        back.masked_fill(outside, -1e4).softmax(2),
        (lexicon.prior[entries.long()] * (entries >= 0)).clamp_max(1),
        (here[:, :, None] - across[:, None]).abs(),
        torch.zeros_like(forward) if batch.similarities is None else 2 * batch.similarities,
    )
    return torch.stack(features, -1)
