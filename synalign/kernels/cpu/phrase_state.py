"""One pair's phrase alignment, its moves, and their scores (Nakazawa and Kurohashi, 2009).

Arrays over words have the source in row 0 and the target in row 1. A phrase is a row of
`members`, and word `i` alone is phrase `i`. A correspondence is a source and a target phrase.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from synalign.kernels.cpu.jit import allocating, inlined, subroutine

NONE = -1
# A relation is a path of some steps to a parent and then some to a child. Longer ones are cut.
MAX_STEPS = 8
SAME = 0
NULL_PARENT, NULL_CHILD, NULL_BOTH, RELATIONS = range(
    (MAX_STEPS + 1) ** 2, (MAX_STEPS + 1) ** 2 + 4
)

# Two correspondences to remove and two to add, any of them (NONE, NONE).
Move = Int[ndarray, "4 side"]


class State(NamedTuple):
    """`own` is each word's phrase, or NONE, and `partner` the phrase that corresponds to it.

    `above[side, 0]` is each word's parent, and `above[side, 1]` its grandparent. `terms` holds
    the present scores of those two relations.
    """

    lengths: Int[ndarray, " side"]
    above: Int[ndarray, "side kind word"]
    depth: Int[ndarray, "side word"]
    members: Int[ndarray, "side phrase member"]
    scores: Float[ndarray, "phrase phrase"]
    null: Float[ndarray, "side word"]
    relations: Float[ndarray, "side kind relation"]
    own: Int[ndarray, "side word"]
    partner: Int[ndarray, "side word"]
    terms: Float[ndarray, "side kind word"]
    touched: Bool[ndarray, "side word+1"]


@allocating
def unaligned(
    lengths: Int[ndarray, " side"],
    heads: Int[ndarray, "side word"],
    members: Int[ndarray, "side phrase member"],
    scores: Float[ndarray, "phrase phrase"],
    null: Float[ndarray, "side word"],
    relations: Float[ndarray, "side kind relation"],
) -> State:
    """Return the state in which every word is aligned to null. Its `terms` are not yet set."""
    size = heads.shape[1]
    above, depth = np.full((2, 2, size), NONE), np.zeros((2, size), np.int64)
    for side in range(2):
        for word in range(lengths[side]):
            above[side, 0, word] = head = heads[side, word]
            above[side, 1, word] = NONE if head == NONE else heads[side, head]
            while head != NONE:
                depth[side, word] += 1
                head = heads[side, head]
    own, partner = np.full((2, size), NONE), np.full((2, size), NONE)
    terms, touched = np.zeros((2, 2, size)), np.zeros((2, size + 1), np.bool_)
    return State(
        lengths, above, depth, members, scores, null, relations, own, partner, terms, touched
    )


@inlined
def size_of(state: State, side: int, phrase: int) -> int:
    """Return the number of words in a phrase."""
    size = 0
    while size < state.members.shape[2] and state.members[side, phrase, size] != NONE:
        size += 1
    return size


@subroutine
def link(state: State, source: int, target: int, present: bool) -> float:
    """Add or remove a correspondence, and return the change in the phrase and null scores."""
    if source == NONE:
        return 0.0
    gain = np.float64(state.scores[source, target])
    for side, phrase, other in ((0, source, target), (1, target, source)):
        for word in state.members[side, phrase, : size_of(state, side, phrase)]:
            state.own[side, word] = phrase if present else NONE
            state.partner[side, word] = other if present else NONE
            gain -= state.null[side, word]
    return gain if present else -gain


@inlined
def relation(state: State, side: int, upper: int, lower: int) -> int:
    """Return the path, in the other tree, from the partner of one word to that of another."""
    if state.own[side, upper] == NONE:
        return NULL_BOTH if state.own[side, lower] == NONE else NULL_PARENT
    if state.own[side, lower] == NONE:
        return NULL_CHILD
    other = 1 - side
    start = np.int64(state.members[other, state.partner[side, upper], 0])
    goal = np.int64(state.members[other, state.partner[side, lower], 0])
    ups = downs = 0
    while start != goal:
        climbs = goal == NONE or (
            start != NONE and state.depth[other, start] >= state.depth[other, goal]
        )
        word = start if climbs else goal
        head, phrase = state.above[other, 0, word], state.own[other, word]
        # A phrase counts as one node, so an arc inside it is no step.
        step = head == NONE or phrase == NONE or phrase != state.own[other, head]
        if climbs:
            start, ups = head, ups + step
        else:
            goal, downs = head, downs + step
    return min(ups, MAX_STEPS) * (MAX_STEPS + 1) + min(downs, MAX_STEPS)


@subroutine
def rescore(state: State) -> float:
    """Set `terms`, and return the score of the whole alignment."""
    total = 0.0
    for side in range(2):
        for word in range(state.lengths[side]):
            if state.own[side, word] == NONE:
                total += state.null[side, word]
            elif side == 0 and leads(state, word):
                total += state.scores[state.own[0, word], state.partner[0, word]]
            for kind in range(2):
                upper = state.above[side, kind, word]
                if upper != NONE:
                    state.terms[side, kind, word] = state.relations[
                        side, kind, relation(state, side, upper, word)
                    ]
                    total += state.terms[side, kind, word]
    return total


@inlined
def leads(state: State, word: int) -> bool:
    """Tell whether a source word is the first of a correspondence."""
    return state.own[0, word] != NONE and state.members[0, state.own[0, word], 0] == word


@subroutine
def apply(state: State, move: Move, forwards: bool) -> float:
    """Make a move or take it back, and return the change in the phrase and null scores."""
    gain = 0.0
    for step in range(4):
        row = step if forwards else 3 - step
        gain += link(state, move[row, 0], move[row, 1], step >= 2)
    return gain


@subroutine
def change(state: State, move: Move) -> float:
    """Return what a move would add to the score, from the relations that it can alter."""
    gain = apply(state, move, True)
    _touch(state, move, True)
    is_swap = move[1, 0] != NONE
    for side in range(2):
        # Joining or parting words shortens or lengthens the paths that merely pass through them.
        regrouped = False
        for row in range(0 if is_swap else 4):
            regrouped |= move[row, 1 - side] >= state.lengths[1 - side]
        for word in range(state.lengths[side]):
            for kind in range(2):
                upper = state.above[side, kind, word]
                if upper != NONE and (
                    regrouped or state.touched[side, word] or state.touched[side, upper]
                ):
                    gain += state.relations[side, kind, relation(state, side, upper, word)]
                    gain -= state.terms[side, kind, word]
    _touch(state, move, False)
    apply(state, move, False)
    return gain


@inlined
def _touch(state: State, move: Move, value: bool) -> None:
    for row in range(4):
        for side in range(2 if move[row, 0] != NONE else 0):
            # Padding marks the spare place at the end.
            for word in state.members[side, move[row, side]]:
                state.touched[side, word] = value


@subroutine
def list_moves(state: State, moves: Int[ndarray, "move 4 side"]) -> int:
    """Write every Reject, Swap, Add and Extend whose new correspondences are possible."""
    count, none = 0, (NONE, NONE)
    for word in range(state.lengths[0]):
        if state.own[0, word] == NONE:
            for target in range(state.lengths[1]):
                if state.own[1, target] == NONE:
                    count = _add_move(state, moves, count, none, none, (word, target), none)
        elif leads(state, word):
            one = state.own[0, word], state.partner[0, word]
            count = _add_move(state, moves, count, one, none, none, none)
            for earlier in range(word):
                if leads(state, earlier):
                    two = state.own[0, earlier], state.partner[0, earlier]
                    count = _add_move(
                        state, moves, count, one, two, (one[0], two[1]), (two[0], one[1])
                    )
    for side in range(2):
        for phrase in range(state.lengths[side], state.members.shape[1]):
            word = _extended_word(state, side, phrase)
            if word != NONE:
                old, other = state.own[side, word], state.partner[side, word]
                before, after = (
                    ((other, old), (other, phrase)) if side else ((old, other), (phrase, other))
                )
                count = _add_move(state, moves, count, before, none, after, none)
    return count


@inlined
def _extended_word(state: State, side: int, phrase: int) -> int:
    """If `phrase` is an aligned phrase and one null word, return a word of the aligned one."""
    size, nulls, found = size_of(state, side, phrase), 0, NONE
    for word in state.members[side, phrase, :size]:
        if state.own[side, word] == NONE:
            nulls += 1
        elif found != NONE and state.own[side, word] != state.own[side, found]:
            return NONE
        else:
            found = int(word)
    fits = nulls == 1 and found != NONE and size_of(state, side, state.own[side, found]) == size - 1
    return found if fits else NONE


@inlined
def _add_move(
    state: State, moves: Int[ndarray, "move 4 side"], count: int, *rows: tuple[int, int]
) -> int:
    for row in range(4):
        source, target = rows[row]
        if row >= 2 and source != NONE and state.scores[source, target] == -np.inf:
            return count
        moves[count, row, 0], moves[count, row, 1] = source, target
    return count + 1
