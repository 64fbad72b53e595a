"""The Python interface to reordering."""

import logging
import operator
import os
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, repeat, zip_longest
from typing import Any, Self

from synalign.errors import SynalignError, input_error, name_lines
from synalign.reorder.base import Method
from synalign.reorder.lattice import plf
from synalign.reorder.methods.orientation import OrientationMethod
from synalign.reorder.methods.orientation_features import FEATURE_SETS, Jump
from synalign.reorder.methods.rules import RulesMethod
from synalign.reorder.methods.siblings import SiblingMethod
from synalign.reorder.methods.subtree import SubtreeMethod
from synalign.reorder.model_file import read_model_and_version, write_model
from synalign.reorder.orders import Order, ScoredOrder, checked_order
from synalign.reorder.rotations import rotations_of
from synalign.reorder.syntax import MAX_CHILDREN, Example, Syntax
from synalign.text.bitext import Pair, Sentence, as_pairs
from synalign.text.io.lines import File, read_lines
from synalign.text.io.output import check_writable
from synalign.text.links.formats import read_records
from synalign.text.links.records import Record, check_links_fit
from synalign.text.links.sets import Link, parse_links
from synalign.text.parses import ParsedSide, Parses, with_trees
from synalign.text.tokens import EDITION, Edition
from synalign.text.trees.tree import Tree

logger = logging.getLogger(__name__)

METHODS: dict[str, type[Method]] = {
    "siblings": SiblingMethod,
    "subtree": SubtreeMethod,
    "rules": RulesMethod,
    "orientation": OrientationMethod,
}
DEFAULT_METHOD = "siblings"
OTHER_NAMES = {
    "default": DEFAULT_METHOD,
    "subtree-reordering-2009": "subtree",
    "reordering-rules-2009": "rules",
    "phrase-orientation-2009": "orientation",
}
_OPTIONS = {
    "seed": ("siblings", "orientation"),
    "min_samples": ("subtree",),
    "features": ("orientation",),
}
# The work on a pair grows with the square of its length.
MAX_TRAINING_WORDS = 1024
_SENTENCES_AT_ONCE = 256
NO_TARGET_TREES = "only the method rules uses the target's trees"
WHOLE_LATTICE = "a lattice of the method rules holds all its orders"


class Reorderer:
    """Puts source sentences into the word order of the target language.

    A tree is a string of brackets or of CoNLL-U. Several trees are a list of those, or a file.

    >>> trees = ["(NP (JJ blue) (NN house))"] * 10
    >>> reorderer = Reorderer.train(trees, ["maison bleue"] * 10, ["0-1 1-0"] * 10, "subtree")
    >>> reorderer.order("(NP (JJ red) (NN door))"), reorderer.reorder("(NP (JJ red) (NN door))")
    ([1, 0], ['door', 'red'])
    """

    def __init__(self, method: str, model: Method, edition: Edition = EDITION) -> None:
        self.method, self.model, self.edition = method, model, edition
        self._warned: set[str] = set()

    @classmethod
    def train(
        cls,
        source_trees: Parses,
        target: File | Iterable[Sentence],
        links: File | Iterable[str | Iterable[Link]],
        method: str = DEFAULT_METHOD,
        *,
        target_trees: Parses | None = None,
        **options: Any,
    ) -> Self:
        """Learn from any aligner's links. The `options` are `seed`, `min_samples` and `features`.

        Each argument is a file, or has an item for each pair. A pair's links are a Pharaoh line,
        pairs of indices, or an `Alignment`.
        """
        own = cls.from_pairs(_linked(source_trees, target, links, target_trees), method, **options)
        if target_trees is not None and own.method != "rules":
            own._warn_of_idle("target_trees", NO_TARGET_TREES)
        return own

    @classmethod
    def from_pairs(
        cls, corpus: Iterable[tuple[Pair, set[Link]]], method: str, **options: Any
    ) -> Self:
        """Learn from pairs that have been read already."""
        if (method := OTHER_NAMES.get(method, method)) not in METHODS:
            raise SynalignError(f"unknown method {method!r} (choose from {', '.join(METHODS)})")
        for name, value in options.items():
            if method not in _OPTIONS.get(name, ()):
                raise SynalignError(f"the method {method} has no option {name.replace('_', '-')}")
            if name != "features" and not (isinstance(value, int) and 0 <= value < 1 << 63):
                raise SynalignError(f"{name}: expected a whole number, got {value!r:.60}")
        return cls(method, METHODS[method].train(_examples(corpus), **options))

    @classmethod
    def load(cls, file: File) -> Self:
        """Read a model. No code in the file can run."""
        states = {name: one.State for name, one in METHODS.items()}
        method, state, edition = read_model_and_version(file, states)
        return cls(method, METHODS[method](state), edition)

    def save(self, file: File) -> None:
        """Write the model."""
        check_writable([file])
        write_model(file, self.method, self.model.state, self.edition)

    def orders(self, source_trees: Parses) -> Iterator[Order]:
        """Yield the best order of each sentence, as the trees are read."""
        trees = ParsedSide(source_trees, "source").sentences()
        yield from (order for _, order in self.ordered(described(trees, self.edition)))

    def ordered(self, sentences: Iterable[Syntax]) -> Iterator[tuple[Syntax, Order]]:
        """Do the same for trees that have been read already."""
        stream = iter(sentences)
        while chunk := list(islice(stream, _SENTENCES_AT_ONCE)):
            yield from zip(chunk, self.model.orders(chunk), strict=True)

    def order(self, tree: str) -> Order:
        """Return the source's zero-based indices in their new order."""
        return self.model.orders([_syntax(tree, self.edition)])[0]

    def reorder(self, tree: str) -> list[str]:
        """Return the tree's words in their new order."""
        syntax = _syntax(tree, self.edition)
        return [syntax.tree.words[index] for index in self.model.orders([syntax])[0]]

    def n_best(self, tree: str, n: int = 10) -> list[ScoredOrder]:
        """Return up to `n` orders with their scores, the best first."""
        return self.model.n_best(_syntax(tree, self.edition), _checked_count(n))

    def lattice(self, tree: str, n: int | None = None) -> str:
        """Return a lattice in Moses' PLF, of the `n` best orders, by default 10."""
        syntax, count = _syntax(tree, self.edition), 10 if n is None else _checked_count(n)
        if n and self.method == "rules":
            self._warn_of_idle("n", WHOLE_LATTICE)
        return plf(self.model.lattice(syntax, count), syntax.tree.words)

    def score(
        self, tree: str, order: Iterable[int], phrases: Iterable[Sequence[int]] = ()
    ) -> float:
        """Return an order's score, or -inf if the model cannot make it.

        The method `subtree` also takes the start and the end of each of a decoder's `phrases`.
        """
        syntax = _syntax(tree, self.edition)
        indices = checked_order(order, len(syntax.words))
        if not (spans := [range(start, end) for start, end in phrases]):
            return self.model.score(syntax, indices)
        if not isinstance(self.model, SubtreeMethod):
            raise SynalignError(
                f"only the method subtree scores phrases, and this is {self.method}"
            )
        if not all(0 <= span.start < span.stop <= len(indices) for span in spans):
            raise SynalignError(f"a phrase is empty, or outside a sentence of {len(indices)} words")
        return self.model.score(syntax, indices, spans)

    @staticmethod
    def allows(tree: str, order: Iterable[int]) -> bool:
        """Tell whether an order keeps the words of each node together."""
        syntax = _syntax(tree, EDITION)
        return rotations_of(syntax, checked_order(order, len(syntax.words))) is not None

    def orientations(
        self, tree: str, jumps: Iterable[Sequence[int]], target: Sentence | None = None
    ) -> list[float]:
        """Return the probability of reversed, against ordered, for each of a decoder's jumps.

        A jump is the last target position of a phrase, its source position, and the source
        position of the next phrase. `target` is the translation so far.
        """
        syntax = _syntax(tree, self.edition)
        words = None if target is None else next(as_pairs([("", target)])).target
        moves = [Jump(*jump) for jump in jumps]
        for move in moves:
            if not all(-1 <= place <= len(syntax.words) for place in move[1:]) or (
                words is not None and not -1 <= move.target < len(words)
            ):
                raise SynalignError(f"the jump {tuple(move)} is outside its sentences")
        if words is not None and "tgt" not in FEATURE_SETS[self.classifier().state.feature_set]:
            self._warn_of_idle("target", "the model has no features of the target")
        return self.classifier().reversed_probabilities(syntax, moves, words)

    def classifier(self) -> OrientationMethod:
        """Return the model, if it is the orientation classifier."""
        if not isinstance(self.model, OrientationMethod):
            raise SynalignError(
                f"this needs the method orientation, and the model is {self.method}"
            )
        return self.model

    def _warn_of_idle(self, argument: str, reason: str) -> None:
        # Once, since a decoder calls for every sentence.
        if argument not in self._warned:
            self._warned.add(argument)
            logger.warning("%s has no effect: %s", argument, reason)


def described(trees: Iterable[Tree | None], edition: Edition = EDITION) -> Iterator[Syntax]:
    """Yield each tree's `Syntax`, and warn at the end of nodes that are too wide to reorder."""
    wide = []
    for number, tree in enumerate(trees, 1):
        syntax = Syntax.of(tree or Tree.flat([]), edition)
        if syntax.has_wide_node():
            wide.append(number)
        yield syntax
    if wide:
        problem = f"a node with over {MAX_CHILDREN} children keeps their order"
        logger.warning("%s: %s", problem, name_lines(wide))


def _examples(corpus: Iterable[tuple[Pair, set[Link]]]) -> Iterator[Example]:
    long = []
    for number, (pair, links) in enumerate(corpus, 1):
        if len(pair.source) > MAX_TRAINING_WORDS:
            long.append(number)
        elif links and pair.source_tree:
            yield Example(Syntax.of(pair.source_tree), pair.target, links, pair.target_tree)
    if long:
        problem = f"pairs of over {MAX_TRAINING_WORDS} source words are not learnt from"
        logger.warning("%s: %s", problem, name_lines(long))


def _syntax(tree: str, edition: Edition) -> Syntax:
    [syntax] = described(ParsedSide([tree], "source").sentences(), edition)
    return syntax


def _checked_count(n: int) -> int:
    if not isinstance(n, int) or n < 1:
        raise SynalignError(f"n: expected a whole number from 1, got {n!r:.60}")
    return n


def _linked(
    source_trees: Parses,
    target: File | Iterable[Sentence],
    links: File | Iterable[Any],
    target_trees: Parses | None,
) -> Iterator[tuple[Pair, set[Link]]]:
    """Join a caller's trees, sentences and links, pair by pair."""
    source = ParsedSide(source_trees, "source")
    sentences = read_lines(target) if isinstance(target, str | os.PathLike) else target
    name = links if isinstance(links, str | os.PathLike) else "links"
    lines = read_records(links) if isinstance(links, str | os.PathLike) else links
    other = None if target_trees is None else ParsedSide(target_trees, "target")
    pairs = with_trees(as_pairs(zip(repeat(""), sentences)), None, other)
    for number, (tree, pair, line) in enumerate(zip_longest(source.sentences(), pairs, lines), 1):
        if tree is None or pair is None or line is None:
            short = "source trees" if tree is None else "targets" if pair is None else "links"
            raise SynalignError(f"the {short} end before pair {number}, but the rest goes on")
        pair = pair._replace(source=tree.words, source_tree=tree)
        if isinstance(line, Record) and tree.words:
            line = line.fitted(pair, name)
        own = _as_links(line, name, number) if tree.words else set()
        check_links_fit(own, (len(tree.words), len(pair.target)), name, number)
        yield pair, own


def _as_links(line: Any, name: File, number: int) -> set[Link]:
    if isinstance(line, str):
        return parse_links(line, name, number)
    try:
        links = {(operator.index(i), operator.index(j)) for i, j in getattr(line, "links", line)}
    except (TypeError, ValueError):
        links = {(-1, -1)}
    if any(min(link) < 0 for link in links):
        raise input_error(name, number, f"expected pairs of zero-based indices, got {line!r:.60}")
    return links
