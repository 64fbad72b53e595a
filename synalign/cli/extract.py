"""Extract tables from any aligner's links."""

import logging
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

from synalign.analysis.phrase_table import PhraseExtractor
from synalign.analysis.rule_classes import totals
from synalign.analysis.rules import classified_rules, extract_rules, is_affordable
from synalign.analysis.syntax import aligned_tree
from synalign.analysis.word_table import WordTable
from synalign.cli.options import (
    add_escape_option,
    add_example,
    add_output_option,
    add_text_options,
    given_inputs,
    positive,
    warn_if_given,
    warn_of_idle_text,
)
from synalign.errors import SynalignError, name_lines
from synalign.text.bitext import Pair
from synalign.text.inputs import Inputs
from synalign.text.io.escapes import MOSES_ENTITY, table_cell
from synalign.text.io.output import check_writable, line_writer, write_lines
from synalign.text.links.sets import Link

logger = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the tables and their flags."""
    tables = parser.add_subparsers(metavar="TABLE", required=True)
    lexicon = _add_table(tables, "lexicon", _lexicon)
    lexicon.add_argument(
        "--moses", metavar="PREFIX", help="also write Moses's PREFIX.f2e and PREFIX.e2f"
    )
    phrases = _add_table(tables, "phrases", _phrases)
    phrases.add_argument(
        "--max-length",
        type=positive,
        metavar="N",
        help="of each side of an ordinary phrase pair (default: 7)",
    )
    phrases.add_argument(
        "--syntax",
        choices=("tree-to-tree", "tree-to-tree-string"),
        help="extract the phrase pairs of tree nodes instead",
    )
    phrases.add_argument(
        "--combine", choices=("direct", "prioritized"), help="add ordinary phrases to those"
    )
    phrases.add_argument(
        "--table", choices=("moses", "labelled"), help="default: labelled with --syntax, else moses"
    )
    phrases.add_argument(
        "--reordering-table",
        metavar="FILE",
        help="also write Moses's lexicalised reordering table, msd-bidirectional-fe",
    )
    for table in (lexicon, phrases):
        add_escape_option(table)
    rules = _add_table(tables, "rules", _rules)
    rules.add_argument(
        "--max-size",
        type=positive,
        default=1,
        metavar="N",
        help="compose up to N minimal rules (default: 1)",
    )
    rules.add_argument(
        "--side",
        choices=("source", "target"),
        help="whose trees to use, if both sides have some (default: source)",
    )
    rules.add_argument(
        "--classes",
        action="store_true",
        help="add a column with each rule's classes, and print their totals",
    )
    for table in (lexicon, rules):
        summary = (
            "write the text as it is, without the quotes and marks that keep spreadsheets safe"
        )
        table.add_argument("--raw", action="store_true", help=summary)


def _add_table(
    tables: Any, name: str, make: Callable[[Namespace, Inputs], Iterator[str]]
) -> ArgumentParser:
    parser = tables.add_parser(name, help=make.__doc__, description=make.__doc__)
    parser.set_defaults(make=make)
    source = "--source-trees corpus.en.ptb" if name == "rules" else "-s corpus.en"
    add_example(parser, f"{source} -t corpus.fr -a links.txt -o {name}.txt")
    parser.add_argument("-a", "--links", required=True, metavar="LINKS", help="links in any format")
    add_text_options(parser)
    add_output_option(parser)
    parser.add_argument(
        "--min-count", type=positive, default=1, metavar="N", help="leave out rarer entries"
    )
    return parser


def run(options: Namespace) -> None:
    """Run the command."""
    inputs = Inputs(**given_inputs(options))
    output, reordering = options.output or "-", getattr(options, "reordering_table", None)
    check_writable([output, reordering, *_moses_files(options)], [options.links, *inputs.files()])
    write_lines(output, options.make(options, inputs))


def _linked_for_moses(options: Namespace, inputs: Inputs) -> Iterator[tuple[Pair, set[Link]]]:
    """Yield the pairs with their links, and warn if they would be escaped a second time."""
    escaped = []
    for number, (pair, links) in enumerate(inputs.read_linked(options.links, options.tokenize), 1):
        if options.escape == "full" and any(map(MOSES_ENTITY.search, pair.texts)):
            escaped.append(number)
        yield pair, links
    if escaped:
        logger.warning(
            "--escape full escapes entities such as &apos; again, as Moses does; leave it out if "
            "the text is escaped already: %s", name_lines(escaped),
        )  # fmt: skip


def _moses_files(options: Namespace) -> list[str]:
    prefix = getattr(options, "moses", None)
    return [f"{prefix}.f2e", f"{prefix}.e2f"] if prefix else []


def _lexicon(options: Namespace, inputs: Inputs) -> Iterator[str]:
    """A dictionary of the linked words, with counts and probabilities."""
    warn_of_idle_text(options, "source target", "a lexicon needs only the words of the text")
    if not options.moses:
        warn_if_given(options, "--escape", "only the files of --moses are escaped")
        options.escape = None
    table = WordTable()
    for pair, links in _linked_for_moses(options, inputs):
        table.add(*pair.sides, links)
    for direction, file in enumerate(_moses_files(options)):
        write_lines(file, table.moses_lines(direction, escape_all=options.escape == "full"))
    return table.dictionary_lines(options.min_count, options.raw)


def _phrases(options: Namespace, inputs: Inputs) -> Iterator[str]:
    """A Moses phrase table, or one of syntactic phrase pairs."""
    if options.combine and not options.syntax:
        raise SynalignError("--combine needs --syntax")
    if options.syntax and not inputs.source_trees:
        raise SynalignError(f"{options.syntax} phrases need trees: pass --source-trees")
    if options.syntax == "tree-to-tree" and not inputs.target_trees:
        raise SynalignError("tree-to-tree phrases need trees on both sides: pass --target-trees")
    labelled = options.table == "labelled" if options.table else bool(options.syntax)
    if labelled and options.reordering_table:
        raise SynalignError("--reordering-table goes with a Moses table: pass --table moses")
    warn_of_idle_text(
        options, "" if options.syntax else "source target", "only --syntax uses trees"
    )
    if options.syntax and not options.combine:
        warn_if_given(options, "--max-length", "it limits ordinary phrases, which --combine adds")
    kinds = options.syntax, options.combine, labelled, options.escape == "full"
    table = PhraseExtractor(options.max_length or 7, options.min_count, *kinds)
    file = options.reordering_table
    with line_writer(file) if file else nullcontext() as write_reordering:
        yield from table.lines(_linked_for_moses(options, inputs), write_reordering)


def _rules(options: Namespace, inputs: Inputs) -> Iterator[str]:
    """GHKM tree-to-string rules with their counts."""
    name = options.side or (
        "target" if inputs.target_trees and not inputs.source_trees else "source"
    )
    if not getattr(inputs, f"{name}_trees"):
        raise SynalignError(f"rules need trees: pass --{name}-trees")
    other = "target" if name == "source" else "source"
    warn_of_idle_text(options, other, f"the rules are those of the {name} trees; see --side")
    counts, too_many = Counter[tuple[str, ...]](), []
    for number, (pair, links) in enumerate(inputs.read_linked(options.links, options.tokenize), 1):
        tree, size = aligned_tree(pair, links, int(name == "target")), options.max_size
        if not is_affordable(tree, size):
            too_many.append(number)
            size = 1
        counts.update((classified_rules if options.classes else extract_rules)(tree, size))
    if too_many:
        logger.warning(
            "these pairs have too many composed rules, and give only their minimal ones; "
            "binarise wide nodes, or lower --max-size: %s", name_lines(too_many),
        )  # fmt: skip
    classes: dict[tuple[str, ...], str] = {}
    if options.classes:
        # One rule may come with different links inside, and takes its most frequent classes.
        classified, counts = counts, Counter()
        for rule, count in sorted(classified.items(), key=_most_frequent_first):
            classes.setdefault(rule[:2], rule[2])
            counts[rule[:2]] += count
    kept = [one for one in counts.items() if one[1] >= options.min_count]
    for rule, count in sorted(kept, key=_most_frequent_first):
        cells = [*(rule if options.raw else map(table_cell, rule)), str(count)]
        yield "\t".join([*cells, classes[rule]] if classes else cells)
    if options.classes:
        logger.info("%s", totals([(classes[rule].split(), count) for rule, count in kept]))


def _most_frequent_first(item: tuple[tuple[str, ...], int]) -> tuple[int, tuple[str, ...]]:
    return -item[1], item[0]
