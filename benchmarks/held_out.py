"""Zhang and Gildea's data: short pairs to train on, other pairs to score, a closed vocabulary."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from benchmarks.harness import CorpusFolder
from synalign.text.bitext import Pair, read_two_files
from synalign.text.inputs import Inputs
from synalign.text.links.sets import GoldLinks, read_gold
from synalign.text.trees.tree import ROOT

MIN_COUNT = 10
# The sides differ, so that no model can link the two by their spelling.
UNKNOWN = "<unknown>", "<inconnu>"
FINAL_MARKS = frozenset(".?!:;")


class Example(NamedTuple):
    """A pair with the source's parse, and its gold if it is to be scored."""

    sides: tuple[list[str], list[str]]
    tags: list[str]
    heads: list[int]
    gold: GoldLinks

    @classmethod
    def of(cls, pair: Pair, gold: GoldLinks) -> "Example":
        """Take the tags and the heads from a tree that was read as CoNLL-U."""
        tree = pair.source_tree
        nodes = zip(tree.labels, tree.children(), strict=True)
        tags = [label for label, below in nodes if not below]
        return cls(pair.sides, tags, tree.heads or [ROOT] * len(tags), gold)

    def within(self, vocabularies: Sequence[Collection[str]]) -> "Example":
        """Replace all other words by one token."""
        source, target = (
            [word if word in known else unknown for word in words]
            for words, known, unknown in zip(self.sides, vocabularies, UNKNOWN, strict=True)
        )
        return self._replace(sides=(source, target))

    def without_final_marks(self) -> "Example":
        """Drop each side's closing punctuation with its links, unless that is all it has."""
        source, target = (
            words[:-1] if len(words) > 1 and words[-1] in FINAL_MARKS else words
            for words in self.sides
        )
        size = len(source)
        heads = [self.heads[head] if head == size else head for head in self.heads[:size]]
        sure, possible = (
            {(i, j) for i, j in links if i < size and j < len(target)}
            for links in (self.gold.sure, self.gold.possible)
        )
        return Example((source, target), self.tags[:size], heads, GoldLinks(sure, possible))

    def conllu(self) -> str:
        """Return the source's parse."""
        rows = enumerate(zip(self.sides[0], self.tags, self.heads, strict=True), 1)
        return "".join(
            f"{number}\t{word}\t_\t{tag}\t_\t_\t{head + 1}\t_\t_\t_\n"
            for number, (word, tag, head) in rows
        )


class Split(NamedTuple):
    """No line with gold is among those of `training`.

    The paper scores `whole_test`, which shares pairs with `dev`. `test` leaves those out.
    """

    training: list[Example]
    dev: list[Example]
    test: list[Example]
    whole_test: list[Example]


def frequent_words(corpus: CorpusFolder) -> list[list[str]]:
    """Return each side's words that come at least MIN_COUNT times, capitals and all."""
    counts: list[Counter[str]] = [Counter(), Counter()]
    for pair in read_two_files(*corpus.sides):
        for count, words in zip(counts, pair.sides, strict=True):
            count.update(words)
    return [[word for word, n in count.items() if n >= MIN_COUNT] for count in counts]


def split(
    corpus: CorpusFolder, vocabularies: Iterable[Iterable[str]], size: int, max_length: int
) -> Split:
    """Take the first `size` short pairs after the gold to train on.

    A word that they lack is unknown too. Otherwise synalign would guess it from its spelling.
    """
    golds = [read_gold(corpus.path / name).pairs for name in ("dev.gold", "test.gold")]
    pairs = Inputs(**corpus.files(trees=[0])).read_pairs()
    first = list(islice(pairs, max(map(len, golds))))
    short = (pair for pair in pairs if all(0 < len(side) <= max_length for side in pair.sides))
    training = [Example.of(pair, GoldLinks()) for pair in islice(short, size)]
    known = [
        {word for one in training for word in one.sides[side]}.intersection(words)
        for side, words in enumerate(vocabularies)
    ]

    def scored(gold: Iterable[tuple[int, GoldLinks]]) -> list[Example]:
        examples = (Example.of(first[line], links) for line, links in gold if links.possible)
        return [one.without_final_marks().within(known) for one in examples]

    dev, whole_test = (scored(enumerate(gold)) for gold in golds)
    test = scored(corpus.test_gold().items())
    return Split([one.within(known) for one in training], dev, test, whole_test)
