"""An encoder, a model and a decoder: all that it takes to align a corpus."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from jaxtyping import Int
from numpy import ndarray

from synalign.analysis.biparse import biparse
from synalign.data.batch import Batch, plan_batches
from synalign.data.encoder import EncodedCorpus, Encoder, Skipped
from synalign.decode.decoder import Decoder, link_lists
from synalign.decode.posterior import Links
from synalign.models.base import Paths, Posteriors
from synalign.models.cascade import Cascade
from synalign.result import Alignment
from synalign.text.links import Link, translation_units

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
        model, lengths = self.cascade.model, data.corpus.lengths[usable]
        model.check_sizes(data)
        budget = self.batch_cells or _DEFAULT_CELLS.get(self.device.type, _DEFAULT_CELLS["cpu"])
        long = lengths.max(1) > (model.length_limit or math.inf)
        return [
            usable[group][batch]
            for group in (~long, long)
            for batch in plan_batches(model.cells(lengths[group]), budget)
        ]

    def links(self, data: EncodedCorpus, count: int) -> list[list[Link]]:
        """Return the links of the first `count` pairs."""
        results: list[list[Link]] = [[] for _ in range(count)]
        for batch in self._batches(data, range(count)):
            for index, links in zip(batch.indices, link_lists(self._decode(batch)), strict=True):
                results[index] = links
        return results

    def pharaoh_lines(self, data: EncodedCorpus, pairs: range, skipped: Skipped) -> list[str]:
        """Return a line for each pair, without making an object for each link."""
        lines = np.full(len(pairs), "", object)
        for batch in self._batches(data, pairs):
            weights = self._weights(batch)
            _note_fallbacks(weights, batch, data, skipped)
            lines[batch.indices - pairs.start] = _pharaoh_lines(
                self.decoder(weights.forward, weights.reverse)
            )
        return lines.tolist()

    def alignments(self, data: EncodedCorpus, pairs: range, skipped: Skipped) -> list[Alignment]:
        """Return the full result of each pair."""
        results: dict[int, Alignment] = {}
        for batch in self._batches(data, pairs):
            results |= zip(
                batch.indices.tolist(), self._alignments(data, batch, skipped), strict=True
            )
        return [
            results.get(index) or Alignment.skipped(*data.corpus.tokens(index)) for index in pairs
        ]

    @torch.no_grad()
    def _alignments(
        self, data: EncodedCorpus, batch: Batch, skipped: Skipped
    ) -> Iterator[Alignment]:
        model = self.cascade.model
        posteriors = model.posteriors(batch)
        viterbi = self.decoder.method == "viterbi"
        paths = model.viterbi(batch) if viterbi or model.has_biparses or model.has_phrases else None
        weights = paths if viterbi and paths else posteriors
        _note_fallbacks(weights, batch, data, skipped)
        links = link_lists(self.decoder(weights.forward, weights.reverse))
        agreed = link_lists(paths.forward & paths.reverse) if paths else []
        grids = self.decoder.weights(posteriors.forward, posteriors.reverse).cpu()
        tokens = torch.stack([batch.target.lengths, batch.source.lengths], 1)
        scores = (posteriors.log_likelihood / tokens).mean(1).tolist()
        for row, index in enumerate(batch.indices.tolist()):
            source, target = data.corpus.tokens(index)
            grid = grids[row, : len(source), : len(target)].clamp(0, 1)
            parse = biparse(source, target, agreed[row]) if model.has_biparses else None
            phrases = translation_units(agreed[row]) if model.has_phrases else []
            yield Alignment(source, target, links[row], grid, scores[row], parse, phrases)

    def _batches(self, data: EncodedCorpus, pairs: range) -> Iterator[Batch]:
        return (data.batch(indices).to(self.device) for indices in self.plan(data, pairs))

    @torch.no_grad()
    def _weights(self, batch: Batch) -> Paths | Posteriors:
        model = self.cascade.model
        return model.viterbi(batch) if self.decoder.method == "viterbi" else model.posteriors(batch)

    def _decode(self, batch: Batch) -> Links:
        weights = self._weights(batch)
        return self.decoder(weights.forward, weights.reverse)


def _note_fallbacks(
    weights: Paths | Posteriors, batch: Batch, data: EncodedCorpus, skipped: Skipped
) -> None:
    if weights.fell_back is not None:
        skipped.fell_back += (
            batch.indices[weights.fell_back.cpu().numpy()] + data.corpus.first_line
        ).tolist()


def _pharaoh_lines(links: Links) -> list[str]:
    _, sources, targets = links.shape
    pairs, cells = np.divmod(np.flatnonzero(links.cpu().numpy()), sources * targets)
    used = np.flatnonzero(np.bincount(cells))
    names = np.empty(sources * targets, object)
    names[used] = [f"{cell // targets}-{cell % targets}" for cell in used.tolist()]
    items = names[cells].tolist()
    bounds = np.searchsorted(pairs, np.arange(len(links) + 1)).tolist()
    return [" ".join(items[start:end]) for start, end in pairwise(bounds)]
