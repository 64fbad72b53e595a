"""Tree-to-string transducer rules: minimal (Galley et al., 2004) and composed (2006)."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import product

from synalign.analysis.frontier import AlignedTree
from synalign.analysis.rule_classes import rule_classes

# The composed rules of one pair, times its words, which bounds the time to write them out.
MAX_RULE_WORDS = 3_000_000


def is_affordable(aligned: AlignedTree, max_size: int) -> bool:
    """Tell whether a pair's composed rules stay within MAX_RULE_WORDS, by counting them."""
    budget = MAX_RULE_WORDS // (len(aligned.tree.words) + len(aligned.string) + 1)
    # For each frontier node: how many rules of each size are rooted there.
    by_size: dict[int, Counter[int]] = {}
    for node in sorted(aligned.frontier, reverse=True) if max_size > 1 else ():
        own = Counter({1: 1})
        for variable in _tree_side(aligned, node, (node,))[1]:
            for (a, ways), (b, more) in product(list(own.items()), by_size.pop(variable).items()):
                if a + b <= max_size:
                    own[a + b] += ways * more
            if own.total() > budget:
                return False
        budget, by_size[node] = budget - own.total(), own
    return budget >= 0


def extract_rules(aligned: AlignedTree, max_size: int = 1) -> Iterator[tuple[str, str]]:
    """Yield the tree and the string side of each rule made of at most `max_size` minimal rules.

    An unlinked word goes to the lowest rule whose closure holds it, or else to the root's.

    >>> from synalign.text.trees.tree import Tree
    >>> tree = Tree(["blue", "house"], ["NP", "JJ", "NN"], [-1, 0, 0])
    >>> for rule in extract_rules(AlignedTree(tree, ["la", "maison", "bleue"], [(0, 2), (1, 1)])):
    ...     print(*rule, sep="  ->  ")
    NN("house")  ->  "maison"
    JJ("blue")  ->  "bleue"
    NP(x0:JJ x1:NN)  ->  "la" x1 x0
    """
    return (rule for rule, _, _ in _located_rules(aligned, max_size))


def classified_rules(aligned: AlignedTree, max_size: int = 1) -> Iterator[tuple[str, str, str]]:
    """Yield the same, and each rule's classes with spaces between them."""
    for rule, root, variables in _located_rules(aligned, max_size):
        yield *rule, " ".join(rule_classes(aligned, root, variables))


def _located_rules(
    aligned: AlignedTree, max_size: int
) -> Iterator[tuple[tuple[str, str], int, list[int]]]:
    """Yield each rule with its root and the nodes of its variables."""
    # For each frontier node: the sets of frontier nodes that a rule rooted there may expand.
    fragments: dict[int, list[tuple[int, ...]]] = {}
    for node in sorted(aligned.frontier, reverse=True):
        own: list[tuple[int, ...]] = [(node,)]
        for variable in _tree_side(aligned, node, (node,))[1] if max_size > 1 else ():
            below = fragments.pop(variable)
            own += [
                a + b
                for a in own
                if len(a) < max_size
                for b in below
                if len(a) + len(b) <= max_size
            ]
        fragments[node] = own
        for expanded in own:
            text, variables = _tree_side(aligned, node, expanded)
            yield (text, _string_side(aligned, node, variables)), node, variables


def _tree_side(aligned: AlignedTree, root: int, expanded: tuple[int, ...]) -> tuple[str, list[int]]:
    parts: list[str] = []
    variables: list[int] = []
    stack: list[int | str] = [root]
    while stack:
        node = stack.pop()
        if isinstance(node, str):
            parts.append(node)
            continue
        label = _label(aligned.tree.labels[node])
        if node in aligned.frontier and node not in expanded:
            parts.append(f"x{len(variables)}:{label}")
            variables.append(node)
        elif children := aligned.children[node]:
            parts.append(f"{label}(")
            for child in reversed(children):
                stack += [")" if child == children[-1] else " ", child]
        else:
            parts.append(f"{label}({_word(aligned.tree.words[aligned.spans[node].start])})")
    return "".join(parts), variables


def _string_side(aligned: AlignedTree, root: int, variables: list[int]) -> str:
    closure = aligned.closures[root] if root else range(len(aligned.string))
    starts = {aligned.closures[node].start: number for number, node in enumerate(variables)}
    parts, position = [], closure.start
    while position < closure.stop:
        if position in starts:
            parts.append(f"x{starts[position]}")
            position = aligned.closures[variables[starts[position]]].stop
        else:
            parts.append(_word(aligned.string[position]))
            position += 1
    return " ".join(parts)


@lru_cache(maxsize=1 << 16)
def _word(word: str) -> str:
    return json.dumps(word, ensure_ascii=False)


@lru_cache(maxsize=4096)
def _label(label: str) -> str:
    return _word(label) if re.search(r'[\s()"\\]', label) else label
