"""Syntax-based reordering with rules from both sides' trees (Khalilov et al., 2009)."""

import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Self

import msgspec

from synalign.analysis.frontier import AlignedTree
from synalign.errors import SynalignError
from synalign.reorder.base import Method
from synalign.reorder.lattice import Lattice
from synalign.reorder.methods.local_patterns import LocalPattern, PatternTable, learn_patterns
from synalign.reorder.methods.rule_table import InitialRule, Rule, RuleTable
from synalign.reorder.orders import Order, ScoredOrder, reorder_links
from synalign.reorder.rotations import Rotation, observed_rotation, rotated
from synalign.reorder.syntax import Example, Labels, Syntax
from synalign.text.trees.tree import Tree

# The lattice's patterns are few, and come from the first pairs, which must be kept to reorder.
_PATTERN_PAIRS = 10_000


class RulesState(msgspec.Struct):
    """The initial rules, and the patterns of the crossings that the rules leave."""

    rules: list[InitialRule]
    patterns: list[LocalPattern]


class RulesMethod(Method):
    """Applies the longest and then the most lexical rules to each node's children."""

    State = RulesState

    def __init__(self, state: RulesState) -> None:
        super().__init__(state)
        self.table, self._patterns = RuleTable(state.rules), PatternTable(state.patterns)

    @classmethod
    def train(cls, examples: Iterable[Example]) -> Self:
        """Extract the rules, reorder the text by them, and learn the lattice's patterns on that."""
        counts = Counter[tuple[tuple[Labels, ...], tuple[str, ...], Rotation]]()
        first: list[tuple[Tree, list[tuple[int, int]]]] = []
        for example in examples:
            counts.update(_initial_rules(example))
            if len(first) < _PATTERN_PAIRS:
                first.append((example.source.tree, list(example.links)))
        if not counts:
            raise SynalignError(
                "nothing to learn from: no node with two linked children matches a target node"
            )
        method = cls(RulesState([InitialRule(*rule, count) for rule, count in counts.items()], []))
        reordered = []
        for tree, links in first:
            order, tags = method._order_and_tags(Syntax.of(tree))
            reordered.append(([tags[word] for word in order], reorder_links(links, order)))
        method.state.patterns = learn_patterns(reordered)
        method._patterns = PatternTable(method.state.patterns)
        return method

    def rules_for(self, syntax: Syntax, node: int) -> list[tuple[int, Rule]]:
        """Return the rules that a node's children take, each with the rank where it starts."""
        below = syntax.children[node]
        labels, items = tuple(syntax.labels[one] for one in below), _items(syntax, below)
        chosen, free = [], [True] * len(below)
        for size in range(min(len(below), self.table.longest), 1, -1):
            runs = (slice(start, start + size) for start in range(len(below) - size + 1))
            found = [
                (run, rule)
                for run in runs
                if all(free[run]) and (rule := self.table.find(labels[run], items[run]))
            ]
            for run, rule in sorted(
                found, key=lambda one: (one[1].items.count(None), -one[1].seen)
            ):
                if all(free[run]):
                    chosen.append((run.start, rule))
                    free[run] = [False] * size
        return chosen

    def orders(self, sentences: Sequence[Syntax]) -> list[Order]:
        """Apply the rules."""
        return [self._order_and_tags(syntax)[0] for syntax in sentences]

    def n_best(self, syntax: Syntax, n: int) -> list[ScoredOrder]:
        """Return the best paths of the lattice."""
        return self._patterns.n_best(*self._order_and_tags(syntax), n)

    def score(self, syntax: Syntax, order: Order) -> float:
        """Return the score of a path of the lattice."""
        return self._patterns.score(*self._order_and_tags(syntax), order)

    def lattice(self, syntax: Syntax, n: int) -> Lattice:
        """Return the rules' order with all its detours, whatever `n` is."""
        return self._patterns.lattice(*self._order_and_tags(syntax))

    def _order_and_tags(self, syntax: Syntax) -> tuple[Order, list[str]]:
        rotations = {}
        for node in syntax.movable():
            ranks = list(range(len(syntax.children[node])))
            for start, rule in self.rules_for(syntax, node):
                ranks[start : start + len(rule.rotation)] = [start + one for one in rule.rotation]
            rotations[node] = tuple(ranks)
        return rotated(syntax, rotations), [syntax.labels[leaf] for leaf in syntax.leaves]


def _initial_rules(
    example: Example,
) -> Iterator[tuple[tuple[Labels, ...], tuple[str, ...], Rotation]]:
    """Yield a rule for each node that has the same links as some node of the target's tree."""
    syntax, target, links, target_tree = example
    if target_tree is None:
        raise SynalignError("rules need trees on both sides: pass --target-trees")
    aligned = AlignedTree(syntax.tree, target, links)
    # With each linked word linked to itself, a target node's closure is its own linked words.
    matched = set(AlignedTree(target_tree, target, {(j, j) for _, j in links}).closures)
    for node in syntax.movable():
        if node in aligned.frontier and aligned.closures[node] in matched:
            below = syntax.children[node]
            if rotation := observed_rotation([aligned.closures[one] for one in below]):
                chains = tuple(_chain(syntax, one) for one in below)
                yield _shared(chains), _items(syntax, below), _shared(rotation)


def _chain(syntax: Syntax, node: int) -> Labels:
    labels = [syntax.labels[node]]
    while len(syntax.children[node]) == 1:
        node += 1
        labels.append(syntax.labels[node])
    return tuple(labels)


def _items(syntax: Syntax, nodes: list[int]) -> tuple[str, ...]:
    spans = (syntax.spans[node] for node in nodes)
    return tuple(sys.intern(" ".join(syntax.words[one.start : one.stop])) for one in spans)


@lru_cache(maxsize=1 << 16)
def _shared(value: tuple) -> tuple:
    """Return one object for all equal values, to save memory."""
    return value
