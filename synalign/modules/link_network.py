"""The network that turns an encoder's vectors into the probabilities of links.

It scores each pair of words by their cosines at all layers, and lets the scores compete: in each
row and column by a softmax, and along the sentence by an HMM with fixed jumps. Blocks then pass
messages between cells. Half way up, the scores are corrected and compete again.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, gelu, pad
from torch.utils.checkpoint import checkpoint

from synalign.data.batch import LinkMatrix
from synalign.data.word_shapes import LIKENESSES, SHAPES
from synalign.modules.neighbours import Cells, Neighbours
from synalign.modules.noise import noise_by_pair
from synalign.structs.base import length_mask
from synalign.structs.chain import Chain

Mask = Bool[Tensor, "batch source target"]
Attachments = Float[Tensor, "batch head word word"]

_CHANNELS, _BLOCKS, _HEADS, _HEAD_SIZE, _WORD_FEATURES = 32, 4, 4, 8, 8
# Words further apart than this count as so far apart, when one attaches to another.
_REACH = 8
_NEVER = -1e4
# In a larger batch, the backward pass runs each block again, and does not keep its insides.
_CELLS_KEPT = 1 << 15
_DROPOUT = _FADED_WORDS = 0.1
# In the loss: the weight of telling sure from possible and that of the softmaxes, and what a
# possible link counts in those.
_SURE_WEIGHT, _SOFTMAX_WEIGHT, _POSSIBLE_SHARE = 0.5, 0.3, 0.3


class SideFeatures(NamedTuple):
    """One side of a batch: each word's vector in the top layer, and its `word_shapes`."""

    vectors: Float[Tensor, "batch word feature"]
    shapes: Float[Tensor, "batch word shape"]
    lengths: Int[Tensor, " batch"]


class Judgement(NamedTuple):
    """The log-odds that words are linked, and that such a link is sure and not only possible.

    `by_row` and `by_column` are the log-probabilities of each word's partner, with null last.
    """

    link: LinkMatrix
    sure: LinkMatrix
    by_row: Float[Tensor, "batch source target+1"]
    by_column: Float[Tensor, "batch target source+1"]

    def loss(self, sure: Mask, possible: Mask, mask: Mask) -> Float[Tensor, " batch"]:
        """Return each pair's cross-entropy with its gold, whose sure links are possible too."""
        link, sureness = (
            binary_cross_entropy_with_logits(odds.float(), gold.float(), reduction="none")
            for odds, gold in ((self.link, possible), (self.sure, sure))
        )
        total = (link * mask + _SURE_WEIGHT * sureness * possible).sum((1, 2))
        shares = sure + _POSSIBLE_SHARE * (possible & ~sure)
        for log_probs, own, real in (
            (self.by_row, shares, mask),
            (self.by_column, shares.mT, mask.mT),
        ):
            own = torch.cat([own, (1 - own.sum(2, keepdim=True)).clamp_min(0)], 2)
            fit = (own * log_probs).sum(2) / own.sum(2)
            total = total - _SOFTMAX_WEIGHT * (fit * real.any(2)).sum(1)
        return total


class _Words(NamedTuple):
    features: Float[Tensor, "batch word feature"]
    attachments: Attachments
    lengths: Int[Tensor, " batch"]


class LinkNetwork(nn.Module):
    """Reads a pair in both orders and takes the mean, so it does not matter which is the source.

    A cell's features are `layers` cosines of mean vectors, as many of best pieces, and spelling.
    """

    def __init__(self, layers: int, features: int) -> None:
        super().__init__()
        cells, words = 2 * layers + LIKENESSES, _WORD_FEATURES + SHAPES
        self.mix, self.null = nn.Parameter(torch.zeros(cells)), nn.Parameter(torch.tensor(0.6))
        self.cells = nn.Linear(cells + 8, _CHANNELS)
        self.word, self.query_key = (
            nn.Linear(features, n) for n in (_WORD_FEATURES, 2 * _HEADS * _HEAD_SIZE)
        )
        self.source, self.target = (nn.Linear(words, _CHANNELS) for _ in range(2))
        # At first, each head attaches a word to one of its four nearest neighbours.
        steps = torch.arange(-_REACH, _REACH + 1.0)[:, None]
        nearness = -0.14 * (steps - torch.tensor([1, -1, 2, -2])).abs() - 0.6 * (steps == 0)
        self.by_distance = nn.Parameter(nearness)
        self.blocks = nn.ModuleList(_Block() for _ in range(_BLOCKS))
        self.rescore, self.reread = nn.Linear(_CHANNELS, 1), nn.Linear(6, _CHANNELS)
        self.output = nn.Linear(_CHANNELS, 2)
        with torch.no_grad():  # It starts as the plain similarity of the top layer.
            self.mix[layers - 1], self.mix[2 * layers - 1] = 0.6, 1.4
            for small in (self.rescore.weight, self.output.weight, self.output.bias):
                small *= 0.1

    def forward(
        self, cells: Cells, sides: Sequence[SideFeatures], pairs: Sequence[int]
    ) -> Judgement:
        """Judge a batch. The numbers of its `pairs` seed the noise of training."""
        if self.training:
            cells, sides = _with_noise(cells, sides, pairs)
        source, target = map(self._words, sides)
        ahead, back = (
            self._judge(cells, source, target),
            self._judge(cells.transpose(1, 2), target, source),
        )
        turned = back.link.mT, back.sure.mT, back.by_column, back.by_row
        return Judgement(*((a + b) / 2 for a, b in zip(ahead, turned, strict=True)))

    def _words(self, side: SideFeatures) -> _Words:
        """Let each word attach to others, as an article does to its noun."""
        places = torch.arange(side.vectors.shape[1], device=side.vectors.device)
        queries, keys = (
            self.query_key(side.vectors).unflatten(2, (2, _HEADS, -1)).permute(2, 0, 3, 1, 4)
        )
        distances = (places - places[:, None]).clamp(-_REACH, _REACH) + _REACH
        scores = 0.35 * queries @ keys.mT + 5 * self.by_distance[distances].permute(2, 0, 1)
        scores = scores.masked_fill(places >= side.lengths[:, None, None, None], _NEVER)
        features = torch.cat([self.word(side.vectors), side.shapes], -1)
        return _Words(features, scores.softmax(-1), side.lengths)

    def _judge(self, cells: Cells, source: _Words, target: _Words) -> Judgement:
        lengths = source.lengths, target.lengths
        rows, columns = map(length_mask, lengths, cells.shape[1:3])
        mask = rows[:, :, None] & columns[:, None]
        scores = 10 * (cells @ self.mix - self.null)
        seen = 3 * cells[..., :-LIKENESSES], cells[..., -LIKENESSES:], _diagonal(rows, columns)
        hidden = self.cells(torch.cat([*seen, _compete(scores, mask, *lengths)[0]], -1))
        hidden = (
            hidden
            + self.source(source.features)[:, :, None]
            + self.target(target.features)[:, None]
        )
        for number, block in enumerate(self.blocks):
            if number == _BLOCKS // 2:
                scores = 0.7 * scores + 2 * self.rescore(hidden)[..., 0]
                outcome, by_row, by_column = _compete(scores, mask, *lengths)
                hidden = hidden + self.reread(outcome)
            inputs = hidden, mask[..., None], source.attachments, target.attachments
            is_large = torch.is_grad_enabled() and mask.numel() > _CELLS_KEPT
            hidden = hidden + (
                checkpoint(block, *inputs, use_reentrant=False) if is_large else block(*inputs)
            )
        link, sure = (2 * self.output(hidden) + 1).unbind(-1)
        return Judgement(link + 2.5 * outcome[..., :2].sum(-1), sure, by_row, by_column)


class _Block(nn.Module):
    """A cell hears its neighbours, its row and column, and the cells that its words attach to."""

    def __init__(self) -> None:
        super().__init__()
        self.norm, self.output = nn.LayerNorm(_CHANNELS), nn.Linear(_CHANNELS, _CHANNELS)
        self.neighbours = Neighbours(_CHANNELS)
        self.row, self.column, self.attached = (
            nn.Linear(times * _CHANNELS, _CHANNELS, bias=False) for times in (1, 1, 3)
        )

    def forward(self, hidden: Cells, real: Tensor, left: Attachments, right: Attachments) -> Cells:
        cells = self.norm(hidden) * real
        rivals = cells.masked_fill(~real, -9)
        heard = self.neighbours(cells) + self.row(rivals.max(2, True).values)
        heard = heard + self.column(rivals.max(1, True).values)
        cells = cells.unflatten(3, (_HEADS, -1))
        by_source = torch.einsum("bhis,bsthc->bithc", left, cells)
        by_target = [torch.einsum("bhjt,bsthc->bsjhc", right, one) for one in (cells, by_source)]
        attached = torch.cat([one.flatten(3) for one in (by_source, *by_target)], -1)
        return self.output(gelu(heard + self.attached(attached)))


def _compete(
    scores: LinkMatrix, mask: Mask, sources: Int[Tensor, " batch"], targets: Int[Tensor, " batch"]
) -> tuple[Cells, Tensor, Tensor]:
    """Return how each cell fares against its rivals, and the log-softmaxes of rows and columns."""
    scores = scores.float().masked_fill(~mask, _NEVER)
    by_row, by_column = (pad(one, (0, 1)).log_softmax(2) for one in (scores, scores.mT))
    logs = torch.stack([by_row[..., :-1], by_column[..., :-1].mT], -1).clamp_min(-20)
    fixed = scores.detach()
    odds = (fixed + 3.5 - (fixed.logsumexp(1, True) + fixed.logsumexp(2, True)) / 4).clamp(-30, 30)
    chains = _in_order(odds, sources, targets), _in_order(odds.mT, targets, sources).mT
    return torch.cat([logs / 5, 2 * logs.exp(), 2 * torch.stack(chains, -1)], -1), by_row, by_column


def _in_order(
    odds: Float[Tensor, "batch step position"],
    steps: Int[Tensor, " batch"],
    positions: Int[Tensor, " batch"],
) -> Float[Tensor, "batch step position"]:
    """Return the posteriors of an HMM that prefers to go on to the next word."""
    places = torch.arange(odds.shape[2], device=odds.device)
    jumps = torch.cat(
        [-0.9 * (places - places[:, None] - 1).abs().log1p(), -1.5 * places.log1p()[None]]
    )
    jumps = jumps.where(places < positions[:, None, None], -torch.inf).log_softmax(2)
    null, stop = odds.new_zeros(odds.shape[:2]), odds.new_zeros(odds[:, 0].shape)
    return Chain(odds, null, jumps[:, -1], jumps[:, :-1], stop, steps, positions).link_marginals()[
        1
    ]


def _diagonal(rows: Bool[Tensor, "batch source"], columns: Bool[Tensor, "batch target"]) -> Cells:
    """Return each cell's distance from the diagonal, as a share of the sentence and in words."""
    heights, widths = (side.sum(1, keepdim=True) for side in (rows, columns))
    here, there = (rows.cumsum(1) - 0.5) / heights, (columns.cumsum(1) - 0.5) / widths
    off = (here[:, :, None] - there[:, None]).abs()
    return torch.stack([2 * off, (-off * (heights + widths)[..., None] / 4).exp()], -1)


def _with_noise(
    cells: Cells, sides: Sequence[SideFeatures], pairs: Sequence[int]
) -> tuple[Cells, list[SideFeatures]]:
    """Drop features, and fade some words' cosines, as if the encoder did not know those words."""
    noisy, kept = [], []
    for use, side in enumerate(sides):
        words, features = side.vectors.shape[1:]
        draws = noise_by_pair(pairs, use, words, features + 2).to(cells.device)
        noisy.append(
            side._replace(vectors=side.vectors * (draws[..., 2:] > _DROPOUT) / (1 - _DROPOUT))
        )
        kept.append(1 - (draws[..., 0] < _FADED_WORDS) * draws[..., 1])
    faded = cells[..., :-LIKENESSES] * (kept[0][:, :, None] * kept[1][:, None])[..., None]
    return torch.cat([faded, cells[..., -LIKENESSES:]], -1), noisy
