"""The potentials of the block ITG, and the tables by word class from which it learns them."""

from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn
from torch.nn.functional import pad

from synalign.data.batch import Batch, Sentences
from synalign.data.vocabulary import Vocabulary
from synalign.data.word_classes import CLASSES, word_classes
from synalign.kernels.backend import full_precision
from synalign.kernels.blocks import block_sides, sums_over_blocks
from synalign.modules.association import Association
from synalign.modules.component import Update
from synalign.modules.lexicon import Translations
from synalign.structs.block_itg import BlockITG

# A word has no link, has one to itself, is linked to a run, or has some place in a run.
_ROLES = 6
_UNLINKED, _SINGLE, _HEAD, _FIRST, _MIDDLE, _LAST = range(_ROLES)

# The classes of the word before each word, of that word, and of the word after it.
Contexts = Int[Tensor, "batch word 3"]


class BlockWeights(NamedTuple):
    """The weights of the log-linear score. docs/models.md describes them."""

    lexicon_weight: float
    link_bonus: float
    inversion_bonus: float
    inversion_decay: float
    role_weight: float
    turn_weight: float
    class_weight: float
    context_weight: float


class BlockScores(nn.Module):
    """Scores leaves and nodes. All that it learns is how a class differs from the average word.

    The averages themselves are in the guide's posteriors already. `links` relates the classes of
    two linked words, and then each word's class to those of the neighbours of the other.
    """

    def __init__(self, vocabularies: tuple[Vocabulary, Vocabulary], longest: int) -> None:
        super().__init__()
        self.shapes = 2 * longest - 1
        heights, widths = block_sides(self.shapes, torch.device("cpu")).tolist()
        self.source = _Side(vocabularies[0], heights, widths)
        self.target = _Side(vocabularies[1], widths, heights)
        self.links = Association(5, self.source.size, self.target.size)

    def forward(self, batch: Batch, translations: Translations, weights: BlockWeights) -> BlockITG:
        """Return the exact distribution. The `translations` must be without link scores."""
        source, target = self.source.contexts(batch.source), self.target.contexts(batch.target)
        affinities = self.links(self._link_cells(source, target))
        forward, reverse = (
            words - null[:, :, None]
            for words, null in zip(translations.words, translations.nulls, strict=True)
        )
        pair = weights.lexicon_weight / 2 * (forward.mT + reverse) + weights.link_bonus
        pair = pair.add(affinities[..., 1:].sum(3), alpha=weights.context_weight)
        if (scores := batch.link_potentials(pair.dtype)) is not None:
            pair = pair + scores

        sizes = block_sides(self.shapes, pair.device).prod(0).to(pair.dtype)
        (source_null, rows), (target_null, columns) = (
            side.roles_of(contexts, weights.role_weight)
            for side, contexts in ((self.source, source), (self.target, target))
        )
        classes = sums_over_blocks(affinities[..., 0], self.shapes)
        blocks = (rows[:, :, None] + columns[:, None]).addcdiv(
            classes, sizes, value=weights.class_weight
        )

        turns = self.source.turns_at(source)[:, :, None] + self.target.turns_at(target)[:, None]
        heights, widths = ((side.positions + 1).to(pair.dtype) for side in batch.sides)
        spread = torch.outer(heights, widths).log()
        inversions = weights.inversion_bonus - weights.inversion_decay / 2 * spread
        return BlockITG(
            pair, blocks, source_null, target_null, weights.turn_weight * turns,
            inversions.expand_as(pair), batch.source.lengths, batch.target.lengths,
        )  # fmt: skip

    def expect(self, batch: Batch, counts: BlockITG) -> list[Update]:
        """Count links, roles and orientations."""
        source, target = self.source.contexts(batch.source), self.target.contexts(batch.target)
        blocks, splits = counts.blocks, counts.splits
        return [
            self.links.expect(self._link_cells(source, target), counts.pair[..., None]),
            *self.source.expect(source, counts.source_null, blocks.sum(2), splits.sum(2)),
            *self.target.expect(target, counts.target_null, blocks.sum(1), splits.sum(1)),
        ]

    def _link_cells(
        self, source: Contexts, target: Contexts
    ) -> Int[Tensor, "batch source target 5"]:
        row, column = source[..., 1:2], target[..., 1:2]
        rows = torch.cat([row, source[..., ::2], row, row], 2)
        columns = torch.cat([column, column, column, target[..., ::2]], 2)
        return self.links.cells(rows[:, :, None], columns[:, None])


class _Side(nn.Module):
    """One language's classes, their roles, and the orientations of the splits beside them.

    `places` has a 1 where a block of some shape gives a role to the word so far from its first.
    """

    classes: Int[Tensor, " word"]
    places: Float[Tensor, "offset role shape"]

    def __init__(self, vocabulary: Vocabulary, own: list[int], other: list[int]) -> None:
        super().__init__()
        self.register_buffer("classes", torch.from_numpy(word_classes(vocabulary)))
        self.register_buffer("places", torch.zeros(max(own), _ROLES, len(own)))
        for shape, (words, partners) in enumerate(zip(own, other, strict=True)):
            run = [_FIRST, *[_MIDDLE] * (words - 2), _LAST]
            for offset, role in enumerate(
                run if words > 1 else [_HEAD if partners > 1 else _SINGLE]
            ):
                self.places[offset, role, shape] = 1
        # One size lets a model of more text start from these tables.
        self.size = CLASSES if len(vocabulary) > 1 else 1
        self.roles, self.turns = Association(1, self.size, _ROLES), Association(2, self.size, 2)

    def contexts(self, side: Sentences) -> Contexts:
        """Past the ends of a sentence, the class is 0."""
        return pad(self.classes[side.words] * side.mask, (1, 1)).unfold(1, 3, 1)

    def roles_of(
        self, contexts: Contexts, weight: float
    ) -> tuple[Float[Tensor, "batch word"], Float[Tensor, "batch word shape"]]:
        """Score each word as unlinked, and as the first of a block of each shape."""
        roles, longest = weight * self.roles.table[0, contexts[..., 1]], len(self.places)
        runs = pad(roles, (0, 0, 0, longest - 1)).unfold(1, longest, 1).mT.flatten(2)
        with full_precision():
            return roles[..., _UNLINKED], runs @ self.places.flatten(0, 1)

    def turns_at(self, contexts: Contexts) -> Float[Tensor, "batch word orientation"]:
        """Score a split before each word, by that word and the one before it."""
        return self.turns(self._turn_cells(contexts)).sum(3)

    def expect(
        self,
        contexts: Contexts,
        unlinked: Float[Tensor, "batch word"],
        blocks: Float[Tensor, "batch word shape"],
        splits: Float[Tensor, "batch word orientation"],
    ) -> list[Update]:
        """Count roles and orientations."""
        longest = len(self.places)
        # For each word, the blocks that begin so many words before it, the furthest first.
        covering = pad(blocks, (0, 0, longest - 1, 0)).unfold(1, longest, 1).flatten(2)
        with full_precision():
            roles = covering @ self.places.flip(0).permute(2, 0, 1).flatten(0, 1)
        roles[..., _UNLINKED].add_(unlinked)
        kinds = torch.arange(_ROLES, device=roles.device)[:, None]
        return [
            self.roles.expect(self.roles.cells(contexts[:, :, None, 1:2], kinds), roles[..., None]),
            self.turns.expect(self._turn_cells(contexts), splits[..., None]),
        ]

    def _turn_cells(self, contexts: Contexts) -> Int[Tensor, "batch word orientation 2"]:
        orientations = torch.arange(2, device=contexts.device)[:, None]
        return self.turns.cells(contexts[:, :, None, :2], orientations)
