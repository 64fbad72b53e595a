"""Dependency parses, and their projection to constituents."""

from collections.abc import Container, Iterator
from typing import NamedTuple

from synalign.text.trees.tree import ROOT, Tree, in_preorder

# Universal part-of-speech tags. Determiners and conjunctions depend on their word in either style.
_FUNCTION_TAGS = frozenset({"ADP", "AUX", "PART", "SCONJ"})
_NOMINAL_TAGS = frozenset({"NOUN", "NUM", "PRON", "PROPN"})


class Dependencies(NamedTuple):
    """A parse without cycles. `contractions` are tokens of several words, such as "du"."""

    words: list[str]
    tags: list[str]
    heads: list[int]
    contractions: list[tuple[range, str]]
    fine_tags: list[str] | None = None
    relations: list[str] | None = None

    def retokenized(self, count: int) -> "Dependencies":
        """Return the reading that has `count` tokens, if there is one.

        A text may keep contractions whole, and has to split a word like "10 000" at its spaces.
        """
        if len(self.words) == count:
            return self
        return next((one for one in self.readings() if len(one.words) == count), self)

    def readings(self) -> Iterator["Dependencies"]:
        """Yield the parse with each way of cutting its tokens."""
        yield self
        yield self._split(" ")
        yield (contracted := self._contracted())
        yield contracted._split(" ")
        yield self._split(None)  # CoreNLP writes the spaces in a word as no-break ones.

    def without(self, forms: Container[str]) -> "Dependencies":
        """Leave out some words. Their dependents move up to the nearest word that stays."""
        kept = [word for word, form in enumerate(self.words) if form not in forms]
        places = {word: place for place, word in enumerate(kept)} | {ROOT: ROOT}
        for word in top_down(self.heads):
            places.setdefault(word, places[self.heads[word]])
        heads = [places[self.heads[word]] for word in kept]
        return self._recut([self.words[word] for word in kept], kept, heads)

    def with_function_heads(self) -> "Dependencies":
        """Put adpositions, auxiliaries, particles and subordinators above the words they mark.

        The nearest goes lowest, and each takes over the dependents that lie beyond it. One that
        governs a noun or a phrase is a head already, and stays where it is.

        >>> tags = ["NOUN", "AUX", "VERB", "ADP", "NOUN"]
        >>> parse = Dependencies("tea is grown in Uji".split(), tags, [2, 2, -1, 4, 2], [])
        >>> parse.with_function_heads().heads
        [1, -1, 1, 2, 3]
        """
        heads, below = list(self.heads), _dependents(self.heads)
        is_marker = [
            tag in _FUNCTION_TAGS
            and not any(below[one] or self.tags[one] in _NOMINAL_TAGS for one in below[word])
            for word, tag in enumerate(self.tags)
        ]
        for word in top_down(self.heads):
            top = word
            for dependent in sorted(below[word], key=lambda one: abs(one - word)):
                if is_marker[dependent] and not is_marker[word]:
                    heads[dependent], heads[top], top = heads[top], dependent, dependent
                elif (dependent - top) * (top - word) > 0:
                    heads[dependent] = top
        return self._replace(heads=heads)

    def project(self) -> Tree:
        """Give each word with dependents a flat phrase, labelled with the word's tag and P.

        A dependent that other words cut off from its head moves up to the nearest ancestor that
        it touches, so phrases are contiguous. Several roots share a ROOT node.
        """
        size = len(self.words)
        labels = [*self.tags, *(tag + "P" for tag in self.tags), "ROOT"]
        children: list[list[int]] = [[] for _ in range(2 * size)]
        # Each word's finished phrases below it, as (first word, end, node). ROOT is the last.
        waiting: list[list[tuple[int, int, int]]] = [[] for _ in range(size + 1)]
        for word in reversed(top_down(self.heads)):
            own = (word, word + 1, word)
            if blocks := waiting[word]:
                blocks.append(own)
                blocks.sort()
                low = high = blocks.index(own)
                while low > 0 and blocks[low - 1][1] == blocks[low][0]:
                    low -= 1
                while high + 1 < len(blocks) and blocks[high + 1][0] == blocks[high][1]:
                    high += 1
                if low < high:
                    children[size + word] = [block[2] for block in blocks[low : high + 1]]
                    own = (blocks[low][0], blocks[high][1], size + word)
                waiting[self.heads[word]] += blocks[:low] + blocks[high + 1 :]
            waiting[self.heads[word]].append(own)
        tops = [block[2] for block in sorted(waiting[ROOT])]
        children.append(tops)
        root = tops[0] if len(tops) == 1 else 2 * size
        return in_preorder(self.words, labels, children, root, self.heads, *self[4:])

    def _split(self, space: str | None) -> "Dependencies":
        pieces = [
            (word, piece)
            for word, form in enumerate(self.words)
            for piece in form.split(space)
            if piece
        ]
        firsts = {word: place for place, (word, _) in reversed(list(enumerate(pieces)))}
        heads = [
            firsts.get(self.heads[word], ROOT) if firsts[word] == place else firsts[word]
            for place, (word, _) in enumerate(pieces)
        ]
        return self._recut([piece for _, piece in pieces], [word for word, _ in pieces], heads)

    def _contracted(self) -> "Dependencies":
        owners, forms = list(range(len(self.words))), list(self.words)
        ranks = {word: rank for rank, word in enumerate(top_down(self.heads))}
        for span, form in self.contractions:
            # The part nearest the root speaks for the token, which cannot make a cycle.
            top = min(span, key=ranks.__getitem__)
            owners[span.start : span.stop], forms[top] = [top] * len(span), form
        places = {word: place for place, word in enumerate(sorted(set(owners)))}
        heads = [
            ROOT if self.heads[word] == ROOT else places[owners[self.heads[word]]]
            for word in places
        ]
        return self._recut([forms[word] for word in places], list(places), heads)

    def _recut(self, forms: list[str], origins: list[int], heads: list[int]) -> "Dependencies":
        """Give each new token the tags and the relation of the word that it comes from."""
        annotations = (one and [one[word] for word in origins] for one in self[4:])
        return Dependencies(forms, [self.tags[word] for word in origins], heads, [], *annotations)


def head_words(tree: Tree, children: list[list[int]], spans: list[range]) -> list[int | None]:
    """Return the word that heads each node. The phrases of a bracketed tree have none."""
    found = [None if below else span.start for below, span in zip(children, spans, strict=True)]
    if not (heads := tree.heads):
        return found
    for node, below in enumerate(children):
        words = [
            word
            for child in below
            if (word := found[child]) is not None
            and heads[word] not in spans[node]
            and tree.labels[node] == tree.labels[child] + "P"
        ]
        if len(words) > 1:
            # A word that projection lifted can look like the head. Models of word order are
            # trained on the last one that has the head's fine tag and relation too.
            top = annotation(tree, min(words, key=top_down(heads).index))
            words = [word for word in words if annotation(tree, word) == top]
        if words:
            found[node] = words[-1]
    return found


def annotation(tree: Tree, word: int | None) -> tuple[str, str]:
    """Return a word's fine tag and its relation in lower case, either of which may be ""."""
    if word is None or not (tree.fine_tags and tree.relations):
        return "", ""
    return tree.fine_tags[word], tree.relations[word].lower()


def top_down(heads: list[int]) -> list[int]:
    """Return the words that a root reaches, each after its head. Those on a cycle are missing."""
    dependents = _dependents(heads)
    order = dependents[ROOT]
    for word in order:
        order += dependents[word]
    return order


def _dependents(heads: list[int]) -> list[list[int]]:
    """Those of ROOT come last."""
    dependents: list[list[int]] = [[] for _ in range(len(heads) + 1)]
    for word, head in enumerate(heads):
        dependents[head].append(word)
    return dependents
