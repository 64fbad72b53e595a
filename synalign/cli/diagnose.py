"""Count the shapes in links that an ITG cannot produce, and the alignments of each kind."""

import json
from argparse import ArgumentParser, Namespace
from itertools import repeat

from synalign.analysis.diagnostics import Diagnostics
from synalign.analysis.restrictions import RestrictionCounts, Restrictions
from synalign.cli.options import add_text_options, given_inputs, warn_if_given, warn_of_idle_text
from synalign.errors import input_error
from synalign.text.inputs import Inputs
from synalign.text.io.output import check_writable, write_lines
from synalign.text.links.formats import read_records
from synalign.text.links.records import paired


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
    records = read_records(options.links, None, inputs.encoding)
    pairs = inputs.read_pairs(options.tokenize) if inputs.has_text else None
    if pairs:
        records, pairs = inputs.records_beside(options.links, pairs)
        warn_of_idle_text(options, "source target", "only the words count, and the text has those")
    else:
        warn_if_given(options, "--columns --tokenize", "no text is given")
    both = paired(records, pairs, options.links) if pairs else zip(records, repeat(None))
    for record, pair in both:
        if pairs and not pair:
            continue
        record = record.fitted(pair, options.links) if pair else record
        lengths = (len(pair.source), len(pair.target)) if pair else None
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
