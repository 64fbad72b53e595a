"""Count the shapes in links that an ITG cannot produce, and the alignments of each kind."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

from synalign.analysis.diagnostics import Diagnostics
from synalign.analysis.restrictions import RestrictionCounts, Restrictions
from synalign.cli.options import add_text_options, given_inputs
from synalign.errors import input_error
from synalign.text.inputs import Inputs
from synalign.text.io.output import check_writable, write_lines
from synalign.text.links.formats import read_records
from synalign.text.links.records import Record


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("links", metavar="LINKS", help="links in any format")
    parser.add_argument("--sure", action="store_true", help="leave out the possible links")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "--per-pair", metavar="FILE", help="also write a line with each pair's properties"
    )
    add_text_options(parser)
    about_text = "The text is optional. It shows which words have no link."
    parser.description = f"{parser.description}\n{about_text}"


def run(options: Namespace) -> None:
    """Run the command."""
    inputs = Inputs(**given_inputs(options))
    check_writable(["-", options.per_pair], [options.links, *inputs.files()])
    diagnostics, counts, lines = Diagnostics(), RestrictionCounts(), []
    for record, lengths in _with_lengths(options, inputs):
        links, unsure = record.without_text(options.links), record.unsure
        if options.sure:
            links, unsure = links - unsure, set()
        diagnostics.add(links)
        counts.add(restrictions := Restrictions.of(links, unsure, lengths))
        if options.per_pair:
            lines.append(json.dumps(restrictions._asdict()) if options.json else str(restrictions))
    if not diagnostics.links and not options.sure:
        raise input_error(options.links, None, "the file holds no links")
    if options.per_pair:
        write_lines(options.per_pair, lines)
    figures = diagnostics.plain() | counts.plain()
    write_lines("-", [json.dumps(figures) if options.json else f"{diagnostics}\n{counts}"])


def _with_lengths(
    options: Namespace, inputs: Inputs
) -> Iterator[tuple[Record, tuple[int, int] | None]]:
    """Yield each pair's links with its lengths, if there is text."""
    pairs = inputs.read_pairs(options.tokenize) if inputs.has_text else None
    for number, record in enumerate(read_records(options.links, None, inputs.encoding)):
        if pairs is None:
            yield record, None
        elif (pair := next(pairs, None)) is not None:
            yield record.fitted(pair, options.links), (len(pair.source), len(pair.target))
        elif record.links or record.character_spans:
            problem = f"links without a pair: the text ends at {number}"
            raise input_error(options.links, record.file_line, problem)
