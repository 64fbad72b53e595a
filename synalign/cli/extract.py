"""Extract tables from any aligner's links."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from synalign.analysis.rules import extract_rules
from synalign.analysis.syntax import aligned_tree
from synalign.cli.options import add_output_option, add_text_options, given_inputs, positive
from synalign.errors import SynalignError
from synalign.text.inputs import Inputs
from synalign.text.output import check_writable, write_lines


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the tables and their flags."""
    tables = parser.add_subparsers(metavar="TABLE", required=True)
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


def _add_table(
    tables: Any, name: str, make: Callable[[Namespace, Inputs], Iterator[str]]
) -> ArgumentParser:
    parser = tables.add_parser(name, help=make.__doc__, description=make.__doc__)
    parser.set_defaults(make=make)
    parser.add_argument("-a", "--links", required=True, metavar="LINKS", help="Pharaoh links")
    add_text_options(parser)
    add_output_option(parser)
    parser.add_argument(
        "--min-count", type=positive, default=1, metavar="N", help="leave out rarer entries"
    )
    return parser


def run(options: Namespace) -> None:
    """Run the command."""
    inputs = Inputs(**given_inputs(options))
    check_writable([options.output], [options.links, *inputs.files()])
    write_lines(options.output or "-", options.make(options, inputs))


def _rules(options: Namespace, inputs: Inputs) -> Iterator[str]:
    """GHKM tree-to-string rules with their counts."""
    name = options.side or (
        "target" if inputs.target_trees and not inputs.source_trees else "source"
    )
    if not getattr(inputs, f"{name}_trees"):
        raise SynalignError(f"rules need trees: pass --{name}-trees")
    counts: Counter[str] = Counter()
    for pair, links in inputs.read_linked(options.links):
        rules = extract_rules(aligned_tree(pair, links, int(name == "target")), options.max_size)
        counts.update(map("\t".join, rules))
    for rule, count in sorted(counts.items(), key=lambda item: (-item[1], item[0])):
        if count >= options.min_count:
            yield f"{rule}\t{count}"
