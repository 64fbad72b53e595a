"""Count the shapes in gold or predicted links that an ITG cannot produce."""

import json
from argparse import ArgumentParser, Namespace

from synalign.analysis.diagnostics import Diagnostics
from synalign.errors import input_error
from synalign.text.link_formats import read_records
from synalign.text.output import write_lines


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("links", metavar="LINKS", help="links in any format")
    parser.add_argument("--sure", action="store_true", help="leave out the possible links")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(options: Namespace) -> None:
    """Run the command."""
    diagnostics = Diagnostics()
    for record in read_records(options.links):
        links = record.without_text(options.links)
        diagnostics.add(links - record.unsure if options.sure else links)
    if not diagnostics.links and not options.sure:
        raise input_error(options.links, None, "the file holds no links")
    write_lines("-", [json.dumps(diagnostics.plain()) if options.json else str(diagnostics)])
