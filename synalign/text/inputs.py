"""The files of one run: the `data` group of the config."""

import logging
from collections.abc import Iterator
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Literal, Self

from msgspec.structs import replace

from synalign.errors import SynalignError, input_error, name_lines
from synalign.settings import Settings
from synalign.text.bitext import Pair, read_bitext, read_two_files, unwrapped
from synalign.text.io.columns import parse_columns
from synalign.text.io.contents import SAMPLE_ROWS
from synalign.text.io.lines import check_one_stdin, read_lines
from synalign.text.io.options import ReadOptions
from synalign.text.links.formats import read_records
from synalign.text.links.records import USUAL_ADVICE, Record, paired
from synalign.text.links.sets import Gold, Link, read_gold
from synalign.text.parses import ParsedSide, with_trees
from synalign.text.suspicions import watched
from synalign.text.tokens import Raw, Tokenizer, tokenizer
from synalign.text.trees.tree import Tree

logger = logging.getLogger(__name__)

SAMPLE_FOLDER = Path(__file__).resolve().parents[1] / "data" / "sample"


class Inputs(Settings):
    """Text as `bitext`, or as `source` and `target`. A tree file can stand for its side.

    With `sample`, no text means the packaged sample.
    """

    bitext: str | None = None
    source: str | None = None
    target: str | None = None
    source_trees: str | None = None
    target_trees: str | None = None
    encoding: str | None = None
    gold: str | None = None
    gold_base: Literal[0, 1] | None = None
    gold_order: Literal["source-target", "target-source"] = "source-target"
    dictionary: str | None = None
    known_links: str | None = None
    sample: bool = False
    force_links: str | None = None
    forbid_links: str | None = None
    train_on: str | None = None
    columns: str | list[str | int] | None = None

    @property
    def text_files(self) -> list[str | None]:
        """The files that may hold sentences."""
        return [self.bitext, self.source, self.target, self.source_trees, self.target_trees]

    @property
    def has_text(self) -> bool:
        """Whether any file of sentences is named."""
        return any(self.text_files)

    def or_sample(self, trees: bool) -> "Inputs":
        """Return these files, or those of the packaged sample, with or without its trees."""
        if self.has_text or not self.sample:
            return self
        logger.info("no text was named, so this is the synthetic sample that comes with synalign")
        files = {"source": "corpus.en", "target": "corpus.fr", "gold": "dev.gold"}
        if trees:
            files |= {"source_trees": "corpus.en.conllu", "target_trees": "corpus.fr.conllu"}
        return replace(
            self,
            **{key: getattr(self, key) or str(SAMPLE_FOLDER / name) for key, name in files.items()},
        )

    def files(self) -> list[str | None]:
        """Return everything that will be read."""
        links = self.known_links, self.force_links, self.forbid_links, self.train_on
        return [*self.text_files, self.gold, self.dictionary, *links]

    def read_pairs(
        self, raw: Raw = False, pieces: bool = False, lenient: bool = False
    ) -> Iterator[Pair]:
        """Return the pairs as a stream. `raw` text is not yet tokenised; see `ReadOptions` too."""
        if self.columns is not None and not self.bitext:
            raise SynalignError("--columns picks the sides from one file, which is given with -i")
        columns = parse_columns(self.columns)
        has_others = sum(map(bool, self.files())) > 1
        options = ReadOptions(self.encoding, tokenizer(raw), columns, lenient, pieces, has_others)
        check_one_stdin(self.files())
        source, target = self.parsed_sides()
        if self.bitext and not (self.source or self.target):
            pairs = read_bitext(self.bitext, options)
        elif self.bitext or not (self.source or source) or not (self.target or target):
            raise SynalignError(
                "give the text either as one file (-i, or data.bitext) "
                "or as two (-s and -t, or data.source and data.target)"
            )
        elif self.source and self.target:
            pairs = read_two_files(self.source, self.target, options)
        else:
            pairs = self._read_text_from_trees(options.split, source, target)
            source, target = source if self.source else None, target if self.target else None
        pairs = with_trees(pairs, source, target, raw) if source or target else pairs
        files = self.source or self.source_trees, self.target or self.target_trees
        names = [str(self.bitext or file) for file in files]
        return watched(pairs, ["standard input" if one == "-" else one for one in names], pieces)

    def parsed_sides(self) -> list[ParsedSide | None]:
        """Return the source's trees and the target's, where there are any."""
        files = ("source", self.source_trees), ("target", self.target_trees)
        return [ParsedSide(one, side, self.encoding) if one else None for side, one in files]

    def for_reordering(self, needs_target: bool = True) -> Self:
        """Return these files, or refuse them if they lack what reordering needs."""
        if not self.source_trees:
            raise SynalignError("reordering needs trees: pass --source-trees")
        if needs_target and not (self.bitext or self.source or self.target or self.target_trees):
            raise SynalignError("the target is missing: pass -t, --target-trees or -i")
        return self

    def read_sources(self, raw: Raw = False) -> Iterator[Pair]:
        """Like `read_pairs`, but with source trees the target may be missing, and is then empty."""
        if self.bitext or self.target or self.target_trees or not (side := self.parsed_sides()[0]):
            return self.read_pairs(raw)
        return (Pair(tree.words, [], tree) for tree in side.sentences(self.source, raw))

    def read_linked(self, file: str, raw: Raw = False) -> Iterator[tuple[Pair, set[Link]]]:
        """Yield each pair with its links, from a file in any format."""
        records, pairs = self.records_beside(file, self.read_pairs(raw))
        record, unparsed, advice = None, [], USUAL_ADVICE
        if raw and (self.source_trees or self.target_trees):
            advice = (
                "with trees, --tokenize cuts the text at the parser's words, so the links must "
                "come from aligning with the same --source-trees and --target-trees"
            )
        for number, (record, pair) in enumerate(paired(records, pairs, file), 1):
            if pair and record.links and self._lacks_words(pair):
                unparsed.append(number)
                yield pair, set()
            elif pair:
                yield pair, record.fitted(pair, file, advice).links
        if record and record.is_numbered:
            yield from ((pair, set()) for pair in pairs)
        elif any(any(pair.sides) for pair in pairs):
            problem = "the links end here, but the text goes on"
            raise input_error(file, record.file_line if record else None, problem)
        if unparsed:
            logger.warning(
                "a failed parse has no words, so these pairs are skipped; give the text too, "
                "with -s and -t: %s", name_lines(unparsed),
            )  # fmt: skip

    def records_beside(
        self, file: str, pairs: Iterator[Pair]
    ) -> tuple[Iterator[Record], Iterator[Pair]]:
        """Return a file's records, in the order of these pairs, and the pairs again."""
        head = list(islice(pairs, SAMPLE_ROWS))
        return read_records(file, None, self.encoding, text=head), chain(head, pairs)

    def _lacks_words(self, pair: Pair) -> bool:
        """Tell whether a side has only a tree to take its words from, and that failed."""
        texts = self.source or self.bitext, self.target or self.bitext
        return any(not (text or words) for text, words in zip(texts, pair.sides, strict=True))

    def _read_text_from_trees(self, split: Tokenizer, *parsed: ParsedSide | None) -> Iterator[Pair]:
        def sentences(
            text: str | None, trees: ParsedSide | None
        ) -> Iterator[tuple[list[str], Tree | None, str | None]]:
            if text:
                lines = map(unwrapped, read_lines(text, self.encoding))
                yield from ((split(line), None, line) for line in lines)
            elif trees:
                yield from ((tree.words, tree, None) for tree in trees.sentences())

        files = self.source or self.source_trees, self.target or self.target_trees
        sides = map(sentences, (self.source, self.target), parsed)
        for number, (source, target) in enumerate(zip_longest(*sides), 1):
            if source and target:
                yield Pair(source[0], target[0], source[1], target[1], source[2], target[2])
            elif (source or target)[0]:
                problem = f"sentence {number} has no partner in {files[bool(source)]}"
                trees = parsed[not source]
                line = trees.line if trees and (source or target)[1] else number
                raise input_error(str(files[not source]), line, problem)

    def read_gold(self) -> Gold | None:
        """Return the gold links to score by, if there are any."""
        return self._gold(self.gold)

    def read_training_gold(self) -> Gold | None:
        """Return the gold links to train on, if there are any."""
        return self._gold(self.train_on)

    def _gold(self, file: str | None) -> Gold | None:
        if file is None:
            return None
        return read_gold(file, self.gold_base, self.gold_order == "target-source", self.encoding)
