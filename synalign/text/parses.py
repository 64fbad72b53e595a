"""Trees of either format, matched with the sentences that they belong to."""

import logging
import os
from collections.abc import Iterable, Iterator
from itertools import chain

from synalign._moved import old_names
from synalign.errors import SynalignError, input_error, name_lines
from synalign.text.bitext import Pair
from synalign.text.io.lines import File, read_lines
from synalign.text.tokens import Raw, cut_at, tokenizer
from synalign.text.trees.bracketed import FAILURE_MARK, read_bracketed
from synalign.text.trees.conllu import read_conllu
from synalign.text.trees.dependencies import Dependencies
from synalign.text.trees.tree import Tree

logger = logging.getLogger(__name__)

Parse = Dependencies | Tree
# A file, or for each sentence a string in either format; None or "" is a failed parse.
Parses = File | Iterable[str | None]


def _read_parses(lines: Iterable[str], file: File) -> Iterator[tuple[int, Parse]]:
    stream, head = iter(lines), []
    for line in stream:
        head.append(line)
        if line.strip() and not FAILURE_MARK.fullmatch(line):
            break
    first = head[-1].strip() if head else ""
    is_conllu = first and not first.startswith("(") and not FAILURE_MARK.fullmatch(first)
    return (read_conllu if is_conllu else read_bracketed)(chain(head, stream), file)


def _parse_strings(strings: Iterable[str | None], name: str) -> Iterator[tuple[int, Parse]]:
    for number, string in enumerate(strings, 1):
        if not isinstance(string, str | None):
            raise SynalignError(f"{name}[{number - 1}]: expected a string, got {string!r:.60}")
        lines = (string or "").strip().replace("\r\n", "\n").split("\n")
        parses = [parse for _, parse in _read_parses(lines, f"{name}[{number - 1}]")]
        if len(parses) > 1:
            raise SynalignError(f"{name}[{number - 1}]: expected one tree, found {len(parses)}")
        yield number, parses[0] if parses else Tree.flat([])


class ParsedSide:
    """The trees of one side, handed out sentence by sentence."""

    def __init__(self, trees: Parses, side: str, encoding: str | None = None) -> None:
        self.side, self._encoding = side, encoding
        self.file: File = f"{side}_trees"
        if isinstance(trees, str | os.PathLike):
            self.file = trees
            self._parses = _read_parses(read_lines(trees, encoding), trees)
        else:
            self._parses = _parse_strings(trees, self.file)
        self._failed: list[int] = []
        self._shifted: list[int] = []
        self._held: tuple[int, Parse] | None = None
        self.line = 0

    def sentences(self, text: File | None = None, raw: Raw = False) -> Iterator[Tree]:
        """Yield the trees with the words of a file of `text`, or else with their own."""
        if text:
            pairs = (Pair.of(line, "", tokenizer(raw)) for line in read_lines(text, self._encoding))
            yield from filter(None, (one.source_tree for one in with_trees(pairs, self, None, raw)))
        for line, parse in self._parses:
            self.line = line
            # No text could have a token of plain spaces.
            own = next(_readings(parse, (word for word in parse.words if word.strip(" \t"))))
            yield self._tree(line, own, own.words)
        self.warn()

    def tree_for(self, words: list[str], number: int, raw_line: str | None = None) -> Tree:
        """Return the next tree, over the words of pair `number`.

        A `raw_line` is cut where the parser cut it, if that can be told.
        """
        item, self._held = self._held or next(self._parses, None), None
        if not words and (item is None or _has_words(item[1])):
            # Parsers skip empty lines, and CoNLL-U has no way to write one.
            self._held = item
            return Tree.flat([])
        if item is None:
            problem = f"the trees end here, but the text goes on with pair {number}"
            raise input_error(self.file, self.line or None, problem)
        self.line, parse = item
        for reading in _readings(parse, words) if raw_line and parse.words else ():
            if raw_line and (cut := cut_at(raw_line, reading.words)):
                return self._tree(self.line, reading, cut)
        if parse.words != words:
            fitting = (one for one in _readings(parse, words) if len(one.words) == len(words))
            parse = next(fitting, None) or next(_readings(parse, words))
        if parse.words and len(parse.words) != len(words):
            problem = (
                f"the tree has {len(parse.words)} leaves, but the {self.side} of pair {number}"
            )
            is_raw = any(cut_at(" ".join(words), one.words) for one in _readings(parse, []))
            advice = "; with --tokenize, the text is cut at the tree's words" * is_raw
            raise input_error(self.file, self.line, f"{problem} has {len(words)} tokens{advice}")
        if raw_line and _is_shifted(parse.words, words):
            self._shifted.append(self.line)
        return self._tree(self.line, parse, words)

    def check_exhausted(self, pairs: int) -> None:
        """Refuse trees that are left over."""
        for line, parse in chain([self._held] if self._held else [], self._parses):
            if _has_words(parse):
                raise input_error(
                    self.file, line, f"this tree has no sentence: the text ends at pair {pairs}"
                )

    def warn(self) -> None:
        """Log the failed parses and those that do not fit, once."""
        if self._shifted:
            lines, self._shifted = name_lines(self._shifted), []
            logger.warning(
                "%s: the words of these trees do not make up their raw text, so they are laid over "
                "other tokens; give the text in the parser's tokens: %s", self.file, lines,
            )  # fmt: skip
        if self._failed:
            count, lines, self._failed = len(self._failed), name_lines(self._failed), []
            logger.warning(
                "%s: flat trees stand in for failed parses (%d): %s", self.file, count, lines
            )

    def _tree(self, line: int, parse: Parse, words: list[str]) -> Tree:
        tree = parse.project() if isinstance(parse, Dependencies) else parse
        if tree.labels and tree.words:
            return tree._replace(words=words)
        if words:
            self._failed.append(line)
        return Tree.flat(words)


def _readings(parse: Parse, tokens: Iterable[str]) -> Iterator[Parse]:
    """Yield each way to cut a parse. A word that is only a space stays if it is a token too."""
    for one in parse.readings() if isinstance(parse, Dependencies) else [parse]:
        if all(map(str.strip, one.words)):
            yield one
        else:
            yield one.without({word for word in one.words if not word.strip()} - set(tokens))


def _has_words(parse: Parse) -> bool:
    return any(map(str.strip, parse.words))


def _is_shifted(leaves: list[str], tokens: list[str]) -> bool:
    """Tell whether some leaf is not its own token but one nearby."""
    return any(
        leaf != token and leaf in tokens[max(place - 2, 0) : place + 3]
        for place, (leaf, token) in enumerate(zip(leaves, tokens, strict=False))
    )


def with_trees(
    pairs: Iterable[Pair], source: ParsedSide | None, target: ParsedSide | None, raw: Raw = False
) -> Iterator[Pair]:
    """Give pairs their trees, and `raw` lines the tokens of those."""
    sides = [side for side in (source, target) if side]
    number = 0
    for number, pair in enumerate(pairs, 1):
        if source:
            tree = source.tree_for(pair.source, number, pair.source_line if raw else None)
            pair = pair._replace(source=tree.words, source_tree=tree)
        if target:
            tree = target.tree_for(pair.target, number, pair.target_line if raw else None)
            pair = pair._replace(target=tree.words, target_tree=tree)
        yield pair
    for side in sides:
        side.check_exhausted(number)
        side.warn()


__getattr__ = old_names(__name__)
