"""Comparing the layers of an encoder."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from synalign.analysis.metrics import score_links
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus, TextSettings
from synalign.data.similarities import SimilarityTable
from synalign.distributed import ranks
from synalign.modules.encoder import Encoder
from synalign.modules.evidence import Evidence
from synalign.pipeline import Indices
from synalign.pretrained import pretrained_pipeline
from synalign.text.links.sets import GoldLinks


def all_layers(name: str, precision: str, device: torch.device) -> Evidence:
    """Return the evidence of the whole encoder."""
    return Evidence(Encoder(name, "all", precision)).to(device)


@torch.no_grad()
def similarities_by_layer(
    evidence: Evidence, data: IndexedCorpus, pairs: Indices
) -> list[list[Float[Tensor, "source target"]]]:
    """Return the similarities of some pairs at each of the encoder's layers, from the first."""
    layers: list[list[Float[Tensor, "source target"]]] = [[] for _ in range(evidence.encoder.layer)]
    for part in np.array_split(pairs, len(pairs) // 64 + 1) if len(pairs) else ():
        sentences = [side.words[index] for index in part for side in data.corpus.sides]
        for layer, vectors in zip(layers, evidence.encoder.by_layer(sentences), strict=True):
            layer += evidence.similarity.of_pairs(
                list(zip(vectors[::2], vectors[1::2], strict=True))
            )
    return layers


def best_layer_on_links(
    evidence: Evidence,
    data: IndexedCorpus,
    pairs: Indices,
    links: list[Float[Tensor, "source target"]],
) -> int:
    """Return the one of `all_layers` in which most links join each other's most similar words."""
    hits = [
        sum(
            weights[(one == one.amax(0)) & (one == one.amax(1, keepdim=True))].sum().item()
            for one, weights in zip(layer, links, strict=True)
        )
        for layer in similarities_by_layer(evidence, data, pairs)
    ]
    return 1 + int(np.sum(ranks.gather(hits), 0).argmax())


def best_layer_on_gold(
    evidence: Evidence, words: Corpus, gold: list[GoldLinks], text: TextSettings
) -> int:
    """Return the one of `all_layers` whose links have the lowest AER when no corpus is used."""
    pipeline = pretrained_pipeline(evidence, text)
    data = IndexedCorpus(
        Corpus.of(words.pair(n, False) for n in range(len(gold))), pipeline.indexer
    )
    data.similarities, errors = SimilarityTable(data.corpus.lengths, data.usable), []
    for layer in similarities_by_layer(evidence, data, data.usable):
        for index, matrix in zip(data.usable.tolist(), layer, strict=True):
            data.similarities[index][:] = matrix.cpu().numpy()
        errors.append(score_links(gold, pipeline.links(data, len(gold))).aer)
    return 1 + int(np.argmin(errors))
