import math
from collections import Counter
from itertools import product

import pytest
import torch
from torch.testing import assert_close

from synalign.kernels.cpu.phrase_state import MAX_STEPS, NONE, NULL_PARENT, RELATIONS
from synalign.modules.relation_evidence import relation_evidence

HEADS = [[1, NONE, 1, 2, 3], [NONE, 0, 0, NONE]]
LINKS = {(1, 0): 1.0, (2, 2): 0.5, (4, 1): 0.75}


def path(heads, start, goal):
    def ancestors(word):
        return set() if word == NONE else {word} | ancestors(heads[word])

    up, down = ancestors(start), ancestors(goal)
    return len(up - down) * (MAX_STEPS + 1) + len(down - up)


def by_definition(relations, link):
    total = 0.0
    for side, kind in product((0, 1), (0, 1)):
        heads, other = HEADS[side], HEADS[1 - side]
        paths = Counter(path(other, *ends) for ends in product(range(len(other)), repeat=2))
        weights = relations[side, kind, :NULL_PARENT].softmax(0) + 0.01
        weights = weights / weights[list(paths)].sum()
        above = [heads[head] if kind and head != NONE else head for head in heads]
        for relative in range(len(heads)):
            is_above, is_below = above[link[side]] == relative, above[relative] == link[side]
            odds = 1.0
            for one, share in LINKS.items():
                if one[side] == relative and (is_above or is_below):
                    ends = one[1 - side], link[1 - side]
                    code = path(other, *(ends if is_above else ends[::-1]))
                    odds += share * (weights[code] / (paths[code] / len(other) ** 2) - 1)
            total += math.log(odds) / (1 + kind)
    return total


@pytest.mark.parametrize("padding", [0, 3])
def test_evidence_equals_its_definition(padding):
    relations = torch.randn(2, 2, RELATIONS, dtype=torch.float64) * 3
    links = torch.zeros(1, 5 + padding, 4 + padding, dtype=torch.float64)
    for link, share in LINKS.items():
        links[0][link] = share
    heads = [torch.tensor([side + [0] * padding]) for side in HEADS]
    masks = [torch.arange(len(side) + padding)[None] < len(side) for side in HEADS]
    found = relation_evidence(links, heads, masks, relations)
    expected = [[by_definition(relations, (i, j)) for j in range(4)] for i in range(5)]
    assert found.isfinite().all()
    assert_close(found[0, :5, :4], torch.tensor(expected, dtype=torch.float64))
