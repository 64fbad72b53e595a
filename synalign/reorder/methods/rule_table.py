"""The reordering rules of Khalilov et al. (2009), expanded only when one is asked for.

A rule with n lexical items stands for 2^n rules, one for each subset of the items. Only the
initial rules are kept. For some given siblings, each initial rule agrees on a set of items, and
the count of an expanded rule is that of the initial rules whose sets contain its own. So the most
lexical rule that was seen twice has one of those sets, or the intersection of two.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import msgspec
import numpy as np
from jaxtyping import Int
from numpy import ndarray

from synalign._moved import old_names
from synalign.reorder.orders import inverse
from synalign.reorder.rotations import Rotation
from synalign.reorder.syntax import MAX_CHILDREN, Labels
from synalign.settings import PositiveCount

# A fully lexicalised rule is kept however rare it is.
MIN_PARTIAL_COUNT, MIN_GENERAL_COUNT = 2, 3

# The words under each sibling, or None where a rule takes any.
LexicalItems = tuple[str | None, ...]


class InitialRule(msgspec.Struct, array_like=True):
    """A fully lexicalised rule. Each sibling has the labels of its unary chain, from the top."""

    chains: tuple[Labels, ...]
    items: tuple[str, ...]
    rotation: Rotation
    count: PositiveCount

    def __post_init__(self) -> None:
        size = len(self.chains)
        if not len(self.items) == size <= MAX_CHILDREN or sorted(self.rotation) != [*range(size)]:
            raise ValueError("a rule's parts do not fit together")


class Rule(NamedTuple):
    """A rule at any level of lexicalisation, and how often it was `seen`."""

    labels: Labels
    items: LexicalItems
    rotation: Rotation
    seen: int

    def __str__(self) -> str:
        slots = [f"{label}@{rank}" for rank, label in enumerate(self.labels)]
        text = f"{' '.join(slots)} -> {' '.join(slots[rank] for rank in self.rotation)}"
        lexicon = (f"{a} << {b or '-'} >>" for a, b in zip(slots, self.items, strict=True))
        return f"{text} | {' '.join(lexicon)}" if any(self.items) else text


class _Pattern(NamedTuple):
    """The initial rules that fit some labels. `kinds` are places in `rotations`."""

    items: Int[ndarray, "rule sibling"]
    kinds: Int[ndarray, " rule"]
    counts: Int[ndarray, " rule"]
    rotations: list[Rotation]
    totals: Counter[Rotation]


# How many initial rules have each set of agreeing items, as bits, with each rotation.
_Agreements = Counter[tuple[int, Rotation]]


class RuleTable:
    """Finds the rule for a run of siblings."""

    def __init__(self, rules: Iterable[InitialRule]) -> None:
        self._by_chains: dict[tuple[Labels, ...], list[InitialRule]] = defaultdict(list)
        self._item_numbers: dict[str | None, int] = {}
        for rule in rules:
            self._by_chains[rule.chains].append(rule)
            for item in rule.items:
                self._item_numbers.setdefault(item, len(self._item_numbers))
        self._groups = list(self._by_chains.values())
        # By the number of siblings, a rank and a label: the groups that have it in that chain.
        self._holders: dict[tuple[int, int, str], set[int]] = defaultdict(set)
        for number, chains in enumerate(self._by_chains):
            for rank, chain in enumerate(chains):
                for label in chain:
                    self._holders[len(chains), rank, label].add(number)
        self.longest = max(map(len, self._by_chains), default=0)
        self._pattern = lru_cache(1 << 16)(self._gather)
        self.find = lru_cache(1 << 16)(self._find)

    def _find(self, labels: Labels, items: LexicalItems) -> Rule | None:
        """Return the most lexical rule that survives pruning, and of those the most frequent."""
        if (pattern := self._pattern(labels)) is None:
            return None
        agreements = self._agreements(pattern, items)
        for masks in _candidates(agreements, len(labels)):
            rules = [_most_probable(pattern, agreements, labels, items, mask) for mask in masks]
            for rule in sorted(filter(None, rules), key=lambda rule: -rule.seen):
                if not self._is_undone(rule):
                    return rule
        return None

    def _is_undone(self, rule: Rule) -> bool:
        """Tell whether a more frequent rule with the same words would turn its output back."""
        labels = tuple(rule.labels[rank] for rank in rule.rotation)
        items = tuple(rule.items[rank] for rank in rule.rotation)
        if (labels, items) == rule[:2] or (pattern := self._pattern(labels)) is None:
            return False
        mask = sum(1 << rank for rank, item in enumerate(items) if item is not None)
        other = _most_probable(pattern, self._agreements(pattern, items), labels, items, mask)
        return (
            other is not None
            and list(other.rotation) == inverse(rule.rotation)
            and (other.seen, str(other)) > (rule.seen, str(rule))
        )

    def _gather(self, labels: Labels) -> _Pattern | None:
        holders = [self._holders.get((len(labels), *one), set()) for one in enumerate(labels)]
        groups = sorted(set.intersection(*sorted(holders, key=len)))
        if not (rules := [rule for group in groups for rule in self._groups[group]]):
            return None
        totals = Counter[Rotation]()
        for rule in rules:
            totals[rule.rotation] += rule.count
        kinds = {rotation: kind for kind, rotation in enumerate(totals)}
        return _Pattern(
            np.array([[self._item_numbers[item] for item in rule.items] for rule in rules], "i"),
            np.array([kinds[rule.rotation] for rule in rules]),
            np.array([rule.count for rule in rules]),
            list(totals),
            totals,
        )

    def _agreements(self, pattern: _Pattern, items: LexicalItems) -> _Agreements:
        masks = np.zeros(len(pattern.items), np.uint64)
        for rank, item in enumerate(items):
            if item in self._item_numbers:
                masks[pattern.items[:, rank] == self._item_numbers[item]] |= np.uint64(1 << rank)
        rows, agreements = np.flatnonzero(masks), _Agreements()
        distinct, places = np.unique(masks[rows], return_inverse=True)
        width = len(pattern.rotations)
        sums = np.bincount(places * width + pattern.kinds[rows], pattern.counts[rows])
        for cell in np.flatnonzero(sums).tolist():
            key = int(distinct[cell // width]), pattern.rotations[cell % width]
            agreements[key] = int(sums[cell])
        return agreements


def _candidates(agreements: _Agreements, size: int) -> Iterator[list[int]]:
    """Yield the sets of items that may be a rule's, in groups of one size, the largest first."""
    whole = (1 << size) - 1
    yield [whole]
    by_rotation = defaultdict(list)
    for mask, rotation in agreements:
        by_rotation[rotation].append(mask)
    masks = {mask for mask, _ in agreements}
    masks |= {a & b for own in by_rotation.values() for a, b in combinations(own, 2)}
    for items in range(size - 1, 0, -1):
        yield sorted(mask for mask in masks if mask.bit_count() == items)
    yield [0]


def _most_probable(
    pattern: _Pattern, agreements: _Agreements, labels: Labels, items: LexicalItems, mask: int
) -> Rule | None:
    """Return the one rule that is kept for these labels with the items in `mask`, if any is."""
    counts = Counter[Rotation]() if mask else pattern.totals
    for (agreed, rotation), count in agreements.items() if mask else ():
        if agreed & mask == mask:
            counts[rotation] += count
    # The monotone rotation sorts first, and so wins a tie.
    rotation = min(counts, key=lambda one: (-counts[one], one), default=())
    least = {0: MIN_GENERAL_COUNT, len(labels): 1}.get(mask.bit_count(), MIN_PARTIAL_COUNT)
    if counts[rotation] < least:
        return None
    kept = tuple(item if mask >> rank & 1 else None for rank, item in enumerate(items))
    return Rule(labels, kept, rotation, counts[rotation])


__getattr__ = old_names(__name__)
