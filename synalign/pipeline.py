"""An encoder, a model and a decoder: all that it takes to align a corpus."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from jaxtyping import Int
from numpy import ndarray

from synalign.data.batch import Batch, plan_batches
from synalign.data.encoder import EncodedCorpus, Encoder
from synalign.decode.decoder import Decoder, link_lists
from synalign.decode.posterior import Links
from synalign.models.base import Posteriors
from synalign.models.cascade import Cascade
from synalign.result import SKIPPED_SCORE, Alignment
from synalign.text.links import Link

CHUNK_PAIRS = 50_000
# On the CPU, the tables of a batch should stay in the cache.
_DEFAULT_CELLS = {"cpu": 1 << 20, "cuda": 1 << 24}


@dataclass
class Pipeline:
    """What a checkpoint holds. `batch_cells` belongs to the machine, and is not saved."""

    encoder: Encoder
    cascade: Cascade
    decoder: Decoder
    batch_cells: int | None = None

    @property
    def device(self) -> torch.device:
        """Where the model is."""
        return self.cascade.lexicon.keys.device

    def plan(self, data: EncodedCorpus, pairs: range | None = None) -> list[Int[ndarray, " batch"]]:
        """Group the usable pairs, or those among `pairs`, into batches for the active model."""
        usable = data.usable
        if pairs is not None:
            usable = usable[slice(*np.searchsorted(usable, [pairs.start, pairs.stop]))]
        cells = self.cascade.model.cells(data.corpus.lengths[usable])
        budget = self.batch_cells or _DEFAULT_CELLS.get(self.device.type, _DEFAULT_CELLS["cpu"])
        return [usable[batch] for batch in plan_batches(cells, budget)]

    def links(self, data: EncodedCorpus, count: int) -> list[list[Link]]:
        """Return the links of the first `count` pairs."""
        results: list[list[Link]] = [[] for _ in range(count)]
        for batch in self._batches(data, range(count)):
            for index, links in zip(batch.indices, link_lists(self._decode(batch)), strict=True):
                results[index] = links
        return results

    def pharaoh_lines(self, data: EncodedCorpus) -> Iterator[str]:
        """Yield a line for every pair, in order, without making an object for each link."""
        for first in range(0, len(data.corpus), CHUNK_PAIRS):
            pairs = range(first, min(first + CHUNK_PAIRS, len(data.corpus)))
            lines = np.full(len(pairs), "", object)
            for batch in self._batches(data, pairs):
                lines[batch.indices - first] = _pharaoh_lines(self._decode(batch))
            yield from lines

    @torch.no_grad()
    def alignments(self, data: EncodedCorpus) -> list[Alignment]:
        """Return the links, posteriors and score of every pair."""
        source, target = (side.words for side in data.corpus.sides)
        results: dict[int, Alignment] = {}
        for batch in self._batches(data, range(len(data.corpus))):
            posteriors = self.cascade.model.posteriors(batch)
            links = link_lists(self._decode(batch, posteriors))
            weights = self.decoder.weights(posteriors.forward, posteriors.reverse).cpu()
            tokens = torch.stack([batch.target.lengths, batch.source.lengths], 1)
            scores = (posteriors.log_likelihood / tokens).mean(1).tolist()
            for row, index in enumerate(batch.indices.tolist()):
                sides = source[index], target[index]
                grid = weights[row, : len(sides[0]), : len(sides[1])].clamp(0, 1)
                results[index] = Alignment(*sides, links[row], grid, scores[row])
        return [
            results.get(index)
            or Alignment(
                source[index], target[index], [], torch.zeros(()).expand(*size), SKIPPED_SCORE
            )
            for index, size in enumerate(data.corpus.lengths.tolist())
        ]

    def _batches(self, data: EncodedCorpus, pairs: range) -> Iterator[Batch]:
        return (data.batch(indices).to(self.device) for indices in self.plan(data, pairs))

    @torch.no_grad()
    def _decode(self, batch: Batch, posteriors: Posteriors | None = None) -> Links:
        if self.decoder.method == "viterbi":
            return self.decoder(*(path.float() for path in self.cascade.model.viterbi(batch)))
        posteriors = posteriors or self.cascade.model.posteriors(batch)
        return self.decoder(posteriors.forward, posteriors.reverse)


def _pharaoh_lines(links: Links) -> list[str]:
    _, sources, targets = links.shape
    pairs, cells = np.divmod(np.flatnonzero(links.cpu().numpy()), sources * targets)
    used = np.flatnonzero(np.bincount(cells))
    names = np.empty(sources * targets, object)
    names[used] = [f"{cell // targets}-{cell % targets}" for cell in used.tolist()]
    items = names[cells].tolist()
    bounds = np.searchsorted(pairs, np.arange(len(links) + 1)).tolist()
    return [" ".join(items[start:end]) for start, end in pairwise(bounds)]
