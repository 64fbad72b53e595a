"""The classes of translation rules of Sun et al. (2009), told from the links inside a rule."""

from collections import Counter
from collections.abc import Collection, Sequence
from itertools import combinations

from synalign.analysis.frontier import AlignedTree
from synalign.analysis.metrics import percent
from synalign.text.links.sets import Link

CLASSES = {
    "FLex": "fully lexicalised",
    "PLex": "partly lexicalised",
    "ULex": "unlexicalised",
    "SRR-NT2": "two variables change places",
    "SRR-NT-T": "a variable and a word change places",
    "DPR": "a discontiguous phrase",
}


def classify(words: int, word_links: Collection[Link], variables: Collection[Link]) -> list[str]:
    """Return the classes of a rule with so many `words` on its two sides together.

    Each of the `variables` is given as a link between its places on the two sides.

    >>> classify(3, [(0, 0), (0, 2)], [(1, 1)])  # One word and X, to "switch X off".
    ['PLex', 'SRR-NT-T', 'DPR']
    """

    def cross(a: Link, b: Link) -> bool:
        return (a[0] < b[0]) != (a[1] < b[1])

    classes = ["FLex" if not variables else "PLex" if words else "ULex"]
    if any(cross(a, b) for a, b in combinations(variables, 2)):
        classes.append("SRR-NT2")
    crossed = [{link for link in word_links if cross(link, one)} for one in variables]
    if any(crossed):
        classes.append("SRR-NT-T")
    # Definition 3: of two links from one word, one crosses a variable and the other does not.
    if any(
        not {link[side] for link in own}.isdisjoint(
            link[side] for link in word_links if link not in own
        )
        for own in filter(None, crossed)
        for side in (0, 1)
    ):
        classes.append("DPR")
    return classes


def rule_classes(aligned: AlignedTree, root: int, variables: Sequence[int]) -> list[str]:
    """Return the classes of the rule that reaches from one node down to some others."""
    span, closure = aligned.spans[root], aligned.closures[root]
    own = set(span).difference(*(aligned.spans[node] for node in variables))
    string = len(closure) if root else len(aligned.string)
    string -= sum(len(aligned.closures[node]) for node in variables)
    places = [(aligned.spans[node].start, aligned.closures[node].start) for node in variables]
    return classify(len(own) + string, [link for link in aligned.links if link[0] in own], places)


def totals(rules: Collection[tuple[Sequence[str], int]]) -> str:
    """Tabulate the rules of each class, given each distinct rule's classes and count."""
    distinct, occurrences = Counter[str](), Counter[str]()
    for classes, count in rules:
        distinct.update(classes)
        occurrences.update(dict.fromkeys(classes, count))
    total = sum(count for _, count in rules)
    lines = [f"{'class':8} {'rules':>10} {'':6} {'occurrences':>12}"]
    for name, meaning in CLASSES.items():
        kinds = f"{distinct[name]:10} {percent(distinct[name], len(rules)):5.1f}%"
        uses = f"{occurrences[name]:12} {percent(occurrences[name], total):5.1f}%"
        lines.append(f"{name:8} {kinds} {uses}  {meaning}")
    return "\n".join([*lines, f"{'all':8} {len(rules):10} {'':6} {total:12}"])
