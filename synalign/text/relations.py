"""Source trees that keep the fine tags and the relations of CoNLL-U.

Both ride in the word's tag, so they follow it through retokenisation and projection.
"""

import os
from collections.abc import Iterable, Iterator
from functools import lru_cache

from msgspec.structs import replace

from synalign.errors import SynalignError
from synalign.text.bitext import Pair, unwrapped
from synalign.text.inputs import Inputs
from synalign.text.io.lines import read_lines
from synalign.text.parses import ParsedSide, Parses, _read_parses, with_trees
from synalign.text.tokens import tokenizer
from synalign.text.trees.tree import UNLABELLED

_SEPARATOR = "\x1f"
_UPOS, _XPOS, _HEAD, _DEPREL = 3, 4, 6, 7


@lru_cache(maxsize=1 << 14)
def label_parts(label: str) -> tuple[str, str, str]:
    """Return a node's plain label, and its head word's fine tag and relation, which may be ""."""
    parts = label.split(_SEPARATOR)
    return (parts[2], parts[0], parts[1]) if len(parts) == 3 else (label, "", "")


def _with_relations(lines: Iterable[str]) -> Iterator[str]:
    for line in lines:
        row = line.split("\t") if "\t" in line else line.split()
        if len(row) > _DEPREL and row[0].strip().isdecimal() and row[_HEAD].strip().isdecimal():
            fine = row[_XPOS] if row[_XPOS] != "_" else ""
            relation = row[_DEPREL].lower() if row[_DEPREL] != "_" else ""
            tag = row[_UPOS] if row[_UPOS] != "_" else fine or UNLABELLED
            row[_UPOS] = _SEPARATOR.join((fine, relation, tag))
            line = "\t".join(row)
        yield line


class RelationSide(ParsedSide):
    """The source's trees, with labels for `label_parts`."""

    def __init__(self, trees: Parses, encoding: str | None = None) -> None:
        if isinstance(trees, str | os.PathLike):
            super().__init__([], "source")
            self.file = trees
            self._parses = _read_parses(_with_relations(read_lines(trees, encoding)), trees)
        else:
            strings = (
                "\n".join(_with_relations(tree.split("\n"))) if isinstance(tree, str) else tree
                for tree in trees
            )
            super().__init__(strings, "source")


class RelationInputs(Inputs):
    """Files among which are source trees, which are read as a `RelationSide`."""

    def read_pairs(
        self, raw: bool = False, pieces: bool = False, lenient: bool = False
    ) -> Iterator[Pair]:
        """Return the pairs as a stream."""
        source = self._source_side()
        if self.source or self.bitext:
            plain = Inputs(**{key: getattr(self, key) for key in self.__struct_fields__})
            pairs = replace(plain, source_trees=None).read_pairs(raw, pieces, lenient)
            return with_trees(pairs, source, None, raw)
        if not (self.target or self.target_trees):
            raise SynalignError("the target is missing: pass -t, --target-trees or -i")
        if self.columns is not None:
            raise SynalignError("--columns picks the sides from one file, which is given with -i")
        target = (
            ParsedSide(self.target_trees, "target", self.encoding) if self.target_trees else None
        )
        pairs = self._read_text_from_trees(tokenizer(raw), source, target)
        return with_trees(pairs, None, target, raw) if self.target and target else pairs

    def read_sources(self, raw: bool = False) -> Iterator[Pair]:
        """Like `read_pairs`, but the target may be missing, and is then empty."""
        if self.bitext or self.target or self.target_trees:
            yield from self.read_pairs(raw)
        elif self.source:
            side, split = self._source_side(), tokenizer(raw)
            lines = map(unwrapped, read_lines(self.source, self.encoding))
            yield from with_trees((Pair.of(line, "", split) for line in lines), side, None, raw)
        else:
            side = self._source_side()
            yield from (Pair(tree.words, [], tree) for tree in side.sentences())
            side.warn()

    def _source_side(self) -> RelationSide:
        if not self.source_trees:
            raise SynalignError("reordering needs trees: pass --source-trees")
        if self.files().count("-") > 1:
            raise SynalignError("only one file can come from standard input")
        return RelationSide(self.source_trees, self.encoding)
