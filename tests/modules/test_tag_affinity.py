import math
from collections import Counter
from itertools import product

import pytest
import torch

from synalign.modules.tag_affinity import TagAffinity
from tests.corpora import sample_corpus, untrained


def tags(corpus, batch, row, side):
    """Read each word's own tag and its phrase's from the tree as it was written."""
    pair = corpus.pair(batch.indices[row])
    tree = (pair.source_tree, pair.target_tree)[side]
    if tree is None:
        words = batch.sides[side].words[row, : len(pair.sides[side])].tolist()
        return [(word if word < 128 else "rare", None) for word in words]
    leaves = [node for node, below in enumerate(tree.children()) if not below]
    return [(tree.labels[leaf], tree.labels[tree.parents[leaf]]) for leaf in leaves]


@pytest.mark.parametrize("trees", [("conllu", "conllu"), ("conllu", None), (None, "conllu")])
def test_scores_equal_those_of_counting_cell_by_cell(trees):
    corpus = sample_corpus(20, *trees)
    _, data = untrained(corpus, "syntactic_hmm")
    batches = [data.batch(data.usable[:7]), data.batch(data.usable[7:])]
    aligned = [(batch, torch.rand(batch.mask.shape) ** 4 * batch.mask) for batch in batches]
    affinity = TagAffinity()
    affinity.estimate(aligned)

    linked, by_chance, found = Counter(), Counter(), []
    for batch, links in aligned:
        for row, scores in enumerate(affinity(batch)):
            source, target = (tags(corpus, batch, row, side) for side in (0, 1))
            mean = links[row].sum().item() / (len(source) * len(target))
            for (i, one), (j, other) in product(enumerate(source), enumerate(target)):
                keys = [(level, one[level], other[level]) for level in (0, 1)]
                found.append((scores[i, j].item(), keys))
                for key in keys:
                    linked[key] += links[row, i, j].item()
                    by_chance[key] += mean
    for score, keys in found:
        own, phrase = (math.log((linked[key] + 10) / (by_chance[key] + 10)) for key in keys)
        assert score == pytest.approx(own + phrase / 2, abs=1e-5)
    assert max(abs(score) for score, _ in found) > 0.02
