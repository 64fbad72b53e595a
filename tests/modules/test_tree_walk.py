from collections import Counter
from itertools import pairwise, product

import pytest
import torch
from torch.testing import assert_close

from synalign.data.corpus import Corpus
from synalign.modules.jumps import Jumps
from synalign.modules.tree_walk import POP, STOP, TreeWalk
from synalign.structs.chain import Chain
from synalign.text.bitext import Pair
from tests.corpora import iterate, sample_corpus, tree, untrained

pytestmark = pytest.mark.usefixtures("backend")

FIGURE_2 = "(S (NP (DT the) (NNS jobs)) (VP (VBP are) (ADJP (NN career) (VBN oriented))) (. .))"
OTHERS = ["(A (B (C (D x))))", "(S (A (B (C a) (D b))) (E (F c)) (C d))", "(S (A a) (A b))"]


def sentences(*texts):
    trees = list(map(tree, texts))
    pipeline, data = untrained(
        Corpus.of(Pair(one.words, ["x"], one) for one in trees), "syntactic_hmm"
    )
    return data.batch(data.usable).source, pipeline.indexer.labels[0]


def random_walk(labels):
    walk = TreeWalk(len(labels), reach=6, decay=1.0, exact=True).double()
    walk.climb.log_probs = torch.randn_like(walk.climb.log_probs).log_softmax(1)
    for distances in (walk.move, walk.push):
        distances.log_weights += torch.randn_like(distances.log_weights)
    return walk


def test_figure_2():
    given, labels = sentences(FIGURE_2)
    walk, label = random_walk(labels), labels.index
    climb = walk.climb.log_probs
    # From the VP, the second of three children, the options are -1 and +1.
    move = walk.move.log_weights[label["S"], [5, 7]].log_softmax(0)[0]
    push = walk.push.log_weights[label["NP"], [6, 7]].log_softmax(0)[0]
    pops = sum(climb[label[name], POP] for name in ("VBN", "ADJP", "VP"))
    assert_close(walk(given).transition[0, 4, 0], pops + climb[label["S"], STOP] + move + push)


def test_rows_sum_to_one():
    given, labels = sentences(FIGURE_2, *OTHERS)
    start, transition, stop = (scores.exp() for scores in random_walk(labels)(given))
    for row, size in enumerate(given.lengths):
        assert start[row, :size].sum().item() == pytest.approx(1)
        assert (transition[row, :size, :size].sum(1) + stop[row, :size]).tolist() == pytest.approx(
            [1] * size
        )


def test_unary_chains_are_flattened():
    given, _ = sentences("(S (A (B (C a) (D b))) (E (F c)) (C d))")
    assert given.trees.arity.tolist() == [[3, 2, 0, 0, 0, 0]]


def test_a_flat_tree_reproduces_the_classic_hmm():
    given, labels = sentences("(R (A a) (B b) (C c) (D d))")
    walk, jumps = random_walk(labels), Jumps(reach=6, decay=0.0, exact=True).double()
    root, leaves = labels.index["R"], [labels.index[name] for name in "ABCD"]
    jumps.transition.log_weights = torch.randn(1, 13).double()
    jumps.start.log_weights = walk.push.log_weights[root, None]
    walk.move.log_weights[root] = jumps.transition.log_weights[0].index_fill(
        0, torch.tensor(6), -torch.inf
    )
    # Normalising over the range makes the classic chance to stay differ by position.
    stay = jumps(given).transition[0].diagonal().exp()
    walk.climb.log_probs[leaves] = torch.stack([1 - stay, stay], 1).log()
    walk.climb.log_probs[root] = torch.tensor([1e-12, 1.0]).double().log()
    assert_close(walk(given)[:2], jumps(given)[:2])


def steps_of(trees, row, origin, goal):
    """List the steps from one word to another, where None is outside the sentence."""
    parent, rank = trees.parent[row].tolist(), trees.rank[row].tolist()

    def path(word):
        nodes = [] if word is None else [int(trees.leaves[row, word])]
        while nodes and nodes[-1]:
            nodes.append(parent[nodes[-1]])
        return nodes

    up, down = (
        [node for node in path(a) if node not in path(b)]
        for a, b in ((origin, goal), (goal, origin))
    )
    if origin == goal:
        return [("climb", path(origin)[0], STOP)]
    steps = [("climb", node, POP) for node in up] + [
        ("push", parent[node], rank[node]) for node in down[:-1]
    ]
    return steps + (
        [("climb", parent[up[-1]], STOP), ("move", up[-1], rank[down[-1]])] if up and down else []
    )


def test_expected_steps_equal_path_enumeration():
    given, labels = sentences(FIGURE_2, *OTHERS)
    walk, size = random_walk(labels), len(given.lengths)
    emission, null = torch.randn(size, 3, given.width).double(), torch.randn(size, 3).double()
    moves, scores = walk(given), walk.steps(given)
    counts = Chain(emission, null, *moves, torch.full((size,), 3), given.lengths).marginals()[1]
    found = walk.count_steps(given, type(moves)(counts.start, counts.transition, counts.stop))
    expected = type(found)(*map(torch.zeros_like, found))
    for row in range(size):
        weights, total = Counter(), 0
        for path in product(range(-1, given.lengths[row]), repeat=3):
            visited = [word for word in path if word >= 0]
            hops = pairwise([None, *visited, None]) if visited else []
            steps = [step for hop in hops for step in steps_of(given.trees, row, *hop)]
            score = sum(
                null[row, t] if word < 0 else emission[row, t, word] for t, word in enumerate(path)
            )
            weight = (
                score + sum(getattr(scores, kind)[row, node, k] for kind, node, k in steps)
            ).exp()
            total += weight
            for step in steps:
                weights[step] += weight
        for (kind, node, k), weight in weights.items():
            getattr(expected, kind)[row, node, k] = weight / total
    assert_close(found, expected)


@pytest.mark.parametrize("node_types", [True, False])
@pytest.mark.parametrize("formats", [("ptb", None), (None, "conllu"), ("conllu", "ptb")])
def test_likelihood_never_falls(formats, node_types):
    stage = "model.stages.syntactic_hmm"
    overrides = [
        "experiment=denero_klein_syntactic",
        f"{stage}.exact_m_step=true",
        f"{stage}.node_types={node_types}",
    ]
    pipeline, data = untrained(sample_corpus(40, *formats), None, *overrides)
    walks = [one for one in pipeline.cascade.model.distortions if isinstance(one, TreeWalk)]
    assert len(walks) == sum(map(bool, formats))
    assert (len(walks[0].push.log_weights) > 1) == node_types
    log_likelihoods = iterate(pipeline.cascade.model, data, 8)
    assert all(after > before for before, after in pairwise(log_likelihoods))
