"""The greedy start and the hill climbing of `PhraseSearch`."""

import heapq
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from synalign.kernels.cpu.jit import allocating, inlined, kernel, subroutine
from synalign.kernels.cpu.phrase_state import (
    NONE,
    Move,
    State,
    apply,
    change,
    link,
    list_moves,
    relation,
    rescore,
    size_of,
    unaligned,
)

# Gains below this are rounding, and could make the climb go in circles.
_MIN_GAIN = 1e-6
# An alignment this far below the present one would get a count under 0.001.
_WINDOW = 7.0


class _Shortlist(NamedTuple):
    scores: Float[ndarray, " n"]
    own: Int[ndarray, "n word"]
    partner: Int[ndarray, "n word"]


@allocating
def start_greedily(state: State) -> None:
    """Adopt correspondences by falling geometric mean of their probabilities, each word once.

    Null competes too, so a correspondence must beat the null probability of each of its words.
    """
    phrases = state.members.shape[1]
    sizes, bars = np.zeros((2, phrases), np.int64), np.full((2, phrases), -np.inf)
    for side in range(2):
        for phrase in range(phrases):
            sizes[side, phrase] = size_of(state, side, phrase)
            for word in state.members[side, phrase, : sizes[side, phrase]]:
                bars[side, phrase] = max(bars[side, phrase], state.null[side, word])
    heap = [(0.0, 0, 0, 0)][:0]
    for source in range(phrases):
        for target in range(phrases if sizes[0, source] else 0):
            mean = state.scores[source, target] / (sizes[0, source] + sizes[1, target])
            if sizes[1, target] and mean > max(bars[0, source], bars[1, target]):
                # Repeated words tie, and then those nearest the diagonal go first.
                first, second = state.members[0, source, 0], state.members[1, target, 0]
                offset = abs(first * state.lengths[1] - second * state.lengths[0])
                heap.append((-mean, offset, source, target))
    heapq.heapify(heap)
    while heap:
        _, _, source, target = heapq.heappop(heap)
        if _is_free(state, 0, source) and _is_free(state, 1, target):
            link(state, source, target, True)


@inlined
def _is_free(state: State, side: int, phrase: int) -> bool:
    for word in state.members[side, phrase, : size_of(state, side, phrase)]:
        if state.own[side, word] != NONE:
            return False
    return True


@subroutine
def _remember(best: _Shortlist, state: State, score: float) -> None:
    """Put the present alignment in place of the worst on the list, unless it is there already."""
    worst = 0
    for place in range(len(best.scores)):
        same = abs(best.scores[place] - score) < 1e-4
        for word in range(state.lengths[0] if same else 0):
            same &= best.own[place, word] == state.own[0, word]
            same &= best.partner[place, word] == state.partner[0, word]
        if same:
            return
        if best.scores[place] < best.scores[worst]:
            worst = place
    if score > best.scores[worst]:
        best.scores[worst] = score
        for word in range(state.lengths[0]):
            best.own[worst, word], best.partner[worst, word] = (
                state.own[0, word],
                state.partner[0, word],
            )


@subroutine
def _measure_slack(
    state: State, ceilings: Float[ndarray, "side kind"], slack: Float[ndarray, "side word"]
) -> None:
    """Write how much the relations of each word could gain at most."""
    for side in range(2):
        for word in range(state.lengths[side]):
            slack[side, word] = 0
        for word in range(state.lengths[side]):
            for kind in range(2):
                upper = state.above[side, kind, word]
                if upper != NONE:
                    room = ceilings[side, kind] - state.terms[side, kind, word]
                    slack[side, word] += room
                    slack[side, upper] += room


@inlined
def _bound(state: State, move: Move, slack: Float[ndarray, "side word"]) -> float:
    """Return a quick upper bound on the change of a Swap or an Add, which are most moves."""
    is_swap = move[1, 0] != NONE
    if move[0, 0] != NONE and not is_swap:
        return np.inf
    bound = 0.0
    for row in range(2, 4 if is_swap else 3):
        bound += state.scores[move[row, 0], move[row, 1]]
        if is_swap:
            bound -= state.scores[move[row - 2, 0], move[row - 2, 1]]
        for side in range(2):
            for word in state.members[
                side, move[row, side], : size_of(state, side, move[row, side])
            ]:
                bound += slack[side, word] - (0 if is_swap else state.null[side, word])
    return bound


@allocating
def _climb(
    state: State, best: _Shortlist, moves: Int[ndarray, "move 4 side"], budget: int
) -> float:
    """Make the best move until none helps, or `budget` moves have been looked at."""
    slack, ceilings = np.empty(state.own.shape), np.full((2, 2), -np.inf)
    for (side, kind, _), value in np.ndenumerate(state.relations):
        ceilings[side, kind] = max(ceilings[side, kind], value)
    score = rescore(state)
    _remember(best, state, score)
    while budget > 0:
        count = list_moves(state, moves)
        budget -= count
        _measure_slack(state, ceilings, slack)
        winner, top = _try_moves(state, best, moves[:count], slack, score)
        if top <= _MIN_GAIN:
            break
        apply(state, moves[winner], True)
        score = rescore(state)
        _remember(best, state, score)
    return score


@subroutine
def _try_moves(
    state: State,
    best: _Shortlist,
    moves: Int[ndarray, "move 4 side"],
    slack: Float[ndarray, "side word"],
    score: float,
) -> tuple[int, float]:
    winner, top = NONE, 0.0
    window = _WINDOW if len(best.scores) > 1 else 0.0
    for number in range(len(moves)):
        if _bound(state, moves[number], slack) <= top - window:
            continue
        gain = change(state, moves[number])
        if gain > top:
            winner, top = number, gain
        if gain > top - window:
            apply(state, moves[number], True)
            _remember(best, state, score + gain)
            apply(state, moves[number], False)
    return winner, top


@subroutine
def _count(
    state: State,
    best: _Shortlist,
    top: float,
    chosen: Float[ndarray, "phrase phrase"],
    relations: Float[ndarray, "side kind relation"],
) -> float:
    """Share one count among the n best alignments by their scores, and return their log-sum."""
    total = 0.0
    for score in best.scores:
        total += math.exp(score - top)
    for place, score in enumerate(best.scores):
        if score == -np.inf:
            continue
        weight = math.exp(score - top) / total
        for word in range(state.lengths[0]):
            link(state, state.own[0, word], state.partner[0, word], False)
        for word in range(state.lengths[0]):
            if state.own[0, word] == NONE and best.own[place, word] != NONE:
                link(state, best.own[place, word], best.partner[place, word], True)
                chosen[best.own[place, word], best.partner[place, word]] += weight
        for side in range(2):
            for kind in range(2):
                for word in range(state.lengths[side]):
                    upper = state.above[side, kind, word]
                    if upper != NONE:
                        relations[side, kind, relation(state, side, upper, word)] += weight
    return top + math.log(total)


@kernel
def search(
    worker: int,
    workers: int,
    lengths: Int[ndarray, "batch side"],
    heads: Int[ndarray, "batch side word"],
    members: Int[ndarray, "batch side phrase member"],
    scores: Float[ndarray, "batch phrase phrase"],
    null: Float[ndarray, "batch side word"],
    relations: Float[ndarray, "side kind relation"],
    n_best: int,
    budget: int,
    totals: Float[ndarray, " batch"],
    log_sums: Float[ndarray, " batch"],
    own: Int[ndarray, "batch side word"],
    partner: Int[ndarray, "batch side word"],
    chosen: Float[ndarray, "batch phrase phrase"],
    relation_counts: Float[ndarray, "batch side kind relation"],
) -> None:
    """Write each pair's best alignment, and the fractional counts of its n best."""
    size = heads.shape[2]
    moves = np.empty((size * (size + 1) + 2 * members.shape[2], 4, 2), np.int32)
    for pair in range(worker, len(totals), workers):
        state = unaligned(
            lengths[pair], heads[pair], members[pair], scores[pair], null[pair], relations
        )
        best = _Shortlist(
            np.full(n_best, -np.inf), np.full((n_best, size), NONE), np.full((n_best, size), NONE)
        )
        start_greedily(state)
        totals[pair] = _climb(state, best, moves, budget)
        for (side, word), phrase in np.ndenumerate(state.own):
            own[pair, side, word], partner[pair, side, word] = phrase, state.partner[side, word]
        log_sums[pair] = _count(state, best, totals[pair], chosen[pair], relation_counts[pair])
