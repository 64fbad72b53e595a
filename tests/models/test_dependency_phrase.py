import math
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from synalign.data.corpus import Corpus
from synalign.data.skipped import Skipped
from synalign.kernels.cpu import phrase_state as moves
from synalign.kernels.cpu.jit import serial_kernel
from synalign.kernels.cpu.phrase_state import (
    MAX_STEPS,
    NONE,
    NULL_BOTH,
    NULL_CHILD,
    NULL_PARENT,
    RELATIONS,
    SAME,
)
from synalign.modules.phrase_table import Phrases
from synalign.structs.phrase_search import PhraseSearch
from synalign.text.bitext import Pair
from synalign.text.trees.reshape import with_function_heads
from tests.corpora import conllu, iterate, sample_corpus, tree, untrained

CHILD = 1
STAGE = "model.stages.dependency_phrase"
LITERAL = "experiment=nakazawa_kurohashi_literal"


def is_connected(phrase, heads):
    return sum(heads[word] not in phrase for word in phrase) == 1


def problem(heads, phrases):
    """Return a search over two trees, with the single words and the given longer phrases."""
    phrases = [
        [(word,) for word in range(len(side))] + more
        for side, more in zip(heads, phrases, strict=True)
    ]
    count, words = max(map(len, phrases)), max(map(len, heads))
    members, padded = torch.full((1, 2, count, 3), NONE), torch.full((1, 2, words), NONE)
    for side in (0, 1):
        padded[0, side, : len(heads[side])] = torch.tensor(heads[side])
        for row, phrase in enumerate(phrases[side]):
            members[0, side, row, : len(phrase)] = torch.tensor(phrase)
    table = torch.full((1, count, count), -torch.inf, dtype=torch.float64)
    table[0, : len(phrases[0]), : len(phrases[1])] = -12 * torch.rand(
        len(phrases[0]), len(phrases[1])
    )
    null, relations = (
        -4 * torch.rand(1, 2, words).double(),
        -3 * torch.rand(2, 2, RELATIONS).double(),
    )
    return PhraseSearch(
        table, null, relations, members, padded, torch.tensor([list(map(len, heads))])
    ), phrases


def random_problem(seed):
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    heads, phrases = [], []
    for size in rng.integers(1, 8, 2):
        order = rng.permutation(size).tolist()
        parents = {
            word: int(rng.choice([NONE, *order[:place] * 6])) for place, word in enumerate(order)
        }
        heads.append([parents[word] for word in range(size)])
        drawn = {tuple(sorted(set(rng.integers(0, size, 3).tolist()))) for _ in range(25)}
        phrases.append(
            sorted(one for one in drawn if len(one) > 1 and is_connected(one, heads[-1]))
        )
    return *problem(heads, phrases), heads


def relations_of(heads, phrases, pairs):
    """Follow the paper's definition: collapse the phrases, then walk the other tree."""
    found = Counter()
    for side in (0, 1):
        other = 1 - side
        partner = {
            word: phrases[other][pair[other]]
            for pair in pairs
            for word in phrases[side][pair[side]]
        }
        node = {word: phrase for phrase in partner.values() for word in phrase}

        def path(phrase, node=node, other=other):
            word, nodes = phrase[0], []
            while word != NONE:
                nodes.append(node.get(word, word))
                word = heads[other][word]
            return set(nodes)

        for word, parent in enumerate(heads[side]):
            for kind, upper in enumerate([parent, heads[side][parent]] if parent != NONE else []):
                if upper in partner and word in partner:
                    ups, downs = path(partner[upper]), path(partner[word])
                    found[side, kind, len(ups - downs) * (MAX_STEPS + 1) + len(downs - ups)] += 1
                elif upper != NONE:
                    code = (
                        NULL_CHILD
                        if upper in partner
                        else NULL_PARENT
                        if word in partner
                        else NULL_BOTH
                    )
                    found[side, kind, code] += 1
    return found


def score_of(search, heads, phrases, pairs):
    total = sum(search.scores[0][pair] for pair in pairs)
    for side in (0, 1):
        linked = [word for pair in pairs for word in phrases[side][pair[side]]]
        assert len(linked) == len(set(linked))
        total += sum(
            search.null[0, side, word] for word in range(len(heads[side])) if word not in linked
        )
    return float(
        total
        + sum(n * search.relations[key] for key, n in relations_of(heads, phrases, pairs).items())
    )


def neighbours(phrases, pairs):
    """Every alignment one Reject, Swap, Add or Extend away."""
    used = [{word for pair in pairs for word in phrases[side][pair[side]]} for side in (0, 1)]
    free = [
        [one[0] for one in phrases[side] if len(one) == 1 and one[0] not in used[side]]
        for side in (0, 1)
    ]
    found = [pairs | {(i, j)} for i in free[0] for j in free[1]]
    for one in pairs:
        found.append(pairs - {one})
        found += [
            pairs - {one, two} | {(one[0], two[1]), (two[0], one[1])} for two in pairs if two < one
        ]
        for side, word in [(0, i) for i in free[0]] + [(1, j) for j in free[1]]:
            if (grown := tuple(sorted((*phrases[side][one[side]], word)))) in phrases[side]:
                row = phrases[side].index(grown)
                found.append(pairs - {one} | {(one[0], row) if side else (row, one[1])})
    return found


def best_pairs(found):
    return set(zip(found.own[0, 0].tolist(), found.partner[0, 0].tolist(), strict=True)) - {
        (NONE, NONE)
    }


@serial_kernel
def score_moves(lengths, heads, members, scores, null, relations, pairs, listed, changes):
    state = moves.unaligned(lengths, heads, members, scores, null, relations)
    for pair in pairs:
        moves.link(state, pair[0], pair[1], True)
    moves.rescore(state)
    for number in range(moves.list_moves(state, listed)):
        changes[number] = moves.change(state, listed[number])


@given(st.integers(0, 10**6))
def test_a_moves_change_equals_rescoring_from_scratch(seed):
    search, phrases, heads = random_problem(seed)
    pairs = best_pairs(search.run(1, 0))
    listed, changes = (
        torch.full((200, 4, 2), NONE, dtype=torch.int32),
        torch.full((200,), torch.nan).double(),
    )
    given_pairs = torch.tensor(sorted(pairs), dtype=torch.int64).view(-1, 2)
    score_moves(
        search.lengths[0],
        search.heads[0],
        search.members[0],
        search.scores[0],
        search.null[0],
        search.relations,
        given_pairs,
        listed,
        changes,
    )
    before, reached = score_of(search, heads, phrases, pairs), []
    for move, change in zip(listed[~changes.isnan()].tolist(), changes.tolist(), strict=False):
        rows = list(map(tuple, move))
        reached.append((pairs - set(rows[:2]) | set(rows[2:])) - {(NONE, NONE)})
        assert change == pytest.approx(score_of(search, heads, phrases, reached[-1]) - before)
    assert sorted(map(sorted, reached)) == sorted(map(sorted, neighbours(phrases, pairs)))


@given(st.integers(0, 10**6), st.sampled_from([1, 5]))
def test_the_climb_never_goes_down_and_ends_where_no_move_helps(seed, n_best):
    search, phrases, heads = random_problem(seed)
    scores = [search.run(n_best, budget).score.item() for budget in (0, 1, 20, 40, 80, 10**6)]
    assert all(after >= before for before, after in pairwise(scores))
    found = search.run(n_best, 10**6)
    pairs = best_pairs(found)
    assert scores[-1] == pytest.approx(score_of(search, heads, phrases, pairs))
    assert all(
        score_of(search, heads, phrases, other) < scores[-1] + 1e-5
        for other in neighbours(phrases, pairs)
    )
    assert found.relations[0, 0, 0].sum().item() == pytest.approx(
        sum(head != NONE for head in heads[0])
    )


def test_fractional_counts_follow_the_probabilities():
    search, _ = problem([[NONE], [NONE]], [[], []])
    search.scores[:], search.null[:] = math.log(0.3), math.log(0.1) / 2
    assert search.run(5, 100).chosen.item() == pytest.approx(0.75)


JAPANESE = ["受", "光", "素子", "に", "は", "フォト", "ゲート", "を", "用いた"]
ENGLISH = ["a", "photogate", "is", "used", "for", "the", "photodetector"]
HEADS = [[1, 2, 3, 4, 8, 6, 7, 8, NONE], [1, 2, NONE, 2, 3, 6, 4]]
TABLE_1 = [((0, 1, 2), (6,)), ((3, 4), (4,)), ((5, 6), (0, 1)), ((7, 8), (2, 3))]


def test_the_relations_of_table_1():
    search, phrases = problem(HEADS, [[pair[0] for pair in TABLE_1], [(0, 1), (2, 3)]])
    search.scores[:] = -torch.inf
    for source, target in TABLE_1:
        search.scores[0, phrases[0].index(source), phrases[1].index(target)] = 0
    source, target = (
        {code: n for code, n in enumerate(side[0].tolist()) if n}
        for side in search.run(1, 0).relations[0]
    )
    assert source == {SAME: 5, CHILD: 3}
    assert target == {SAME: 2, CHILD: 3, NULL_CHILD: 1}


def test_the_product_of_table_1():
    trees = [
        tree(conllu([head + 1 for head in heads], words))
        for heads, words in zip(HEADS, (JAPANESE, ENGLISH), strict=True)
    ]
    pipeline, data = untrained(
        Corpus.of([Pair(JAPANESE, ENGLISH, *trees)]), None, LITERAL, "text.function_heads=false"
    )
    model, batch = pipeline.cascade.model, data.batch(data.usable)
    search, phrases = problem(HEADS, [[pair[0] for pair in TABLE_1], [(0, 1), (2, 3)]])
    rows = torch.arange(20, 33)[None]
    candidates = [Phrases(search.members[:, side], rows) for side in (0, 1)]
    keys = [
        (20 + phrases[0].index(source)) << 32 | 20 + phrases[1].index(target)
        for source, target in TABLE_1
    ]
    # p(English | Japanese) and p(Japanese | English)
    table = torch.tensor([[0.9, 0.8], [0.7, 0.6], [0.5, 0.4], [0.3, 0.2]]).double()
    model.table.pairs, model.table.log_probs = torch.tensor(keys), table.log()
    model.relations.log_probs = torch.rand(4, RELATIONS).double().log()
    model.relations.log_probs[1::2] = 0  # The table leaves out grandparents.
    of_japanese, of_english = model.relations.log_probs[::2].exp()
    expected = 0.8**3 * 0.9 * 0.6**2 * 0.7 * 0.4**2 * 0.5**2 * 0.2**2 * 0.3**2 / (len(ENGLISH) + 1)
    expected *= of_japanese[SAME] ** 5 * of_japanese[CHILD] ** 3
    expected *= of_english[SAME] ** 2 * of_english[CHILD] ** 3 * of_english[NULL_CHILD]
    score = model.candidates(batch, candidates, has_table=True).run(1, 0).score
    assert score.item() == pytest.approx(expected.log().item(), abs=0.01)


@pytest.mark.parametrize("discount", [0, 1.5])
def test_equation_15_divides_by_corpus_counts(discount):
    pipeline, data = untrained(sample_corpus(60), None, LITERAL, f"{STAGE}.discount={discount}")
    model = pipeline.cascade.model
    iterate(pipeline.cascade["ibm1"], data, 5)
    iterate(model, data)
    links = model.posteriors(data.batch(data.usable)).forward
    iterate(model, data)
    pairs = [data.corpus.pair(index).sides for index in range(60)]
    linked = sum(
        links[row, i, j]
        for row, (source, target) in enumerate(pairs)
        for i in range(len(source))
        for j in range(len(target))
        if (source[i], target[j]) == ("the", "la")
    )
    seen = [
        sum(pair[side].count(word) for pair in pairs) for side, word in enumerate(("the", "la"))
    ]
    the, la = pipeline.indexer.words[0].index["the"], pipeline.indexer.words[1].index["la"]
    [row] = model.table.log_probs[model.table.pairs == the << 32 | la].exp().tolist()
    assert row == pytest.approx([(float(linked) - discount) / count for count in seen], rel=1e-3)


@pytest.mark.parametrize("hold", [False, True])
def test_held_null_relations_keep_their_first_estimate_while_the_others_move(hold):
    pipeline, data = untrained(
        sample_corpus(60), None, LITERAL, f"{STAGE}.hold_null_relations={hold}"
    )
    model = pipeline.cascade.model
    iterate(pipeline.cascade["ibm1"], data, 5)
    iterate(model, data)
    first = model.relations.table.exp()
    iterate(model, data, 3)
    moved = (model.relations.table.exp() - first).abs()
    assert (moved[:, NULL_PARENT:].max() < 1e-3) == hold
    assert moved[:, :NULL_PARENT].max() > 0.01


@pytest.mark.parametrize(
    ("trees", "phrases"), [(True, True), (False, True), (True, False), (False, False)]
)
def test_phrases_are_connected_and_never_overlap(trees, phrases):
    corpus = sample_corpus(200)
    pipeline, data = untrained(
        corpus,
        None,
        "experiment=nakazawa_kurohashi",
        f"{STAGE}.trees={trees}",
        f"{STAGE}.phrases={phrases}",
    )
    iterate(pipeline.cascade["ibm1"], data, 5)
    iterate(pipeline.cascade.model, data, 4)
    longest = 0
    for index, result in enumerate(pipeline.alignments(data, range(200), Skipped(99))):
        assert result.links == sorted(
            (i, j) for sources, targets in result.phrases for i in sources for j in targets
        )
        for side, parse in enumerate(corpus.pair(index).trees):
            heads = with_function_heads(parse).heads if trees else range(-1, len(parse.words))
            assert all(is_connected(unit[side], heads) for unit in result.phrases)
            longest = max([longest, *(len(unit[side]) for unit in result.phrases)])
    assert (longest > 1) == phrases
