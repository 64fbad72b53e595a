"""Count the shapes in gold or predicted links that an ITG cannot produce."""

import json
from argparse import ArgumentParser, Namespace

from synalign.analysis.diagnostics import Diagnostics
from synalign.text.links import read_gold
from synalign.text.output import write_lines


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("links", metavar="LINKS", help="in any format that gold may have")
    parser.add_argument("--sure", action="store_true", help="leave out the possible links")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(options: Namespace) -> None:
    """Run the command."""
    diagnostics = Diagnostics()
    for pair in read_gold(options.links).pairs:
        diagnostics.add(pair.sure if options.sure else pair.possible)
    write_lines("-", [json.dumps(diagnostics.plain()) if options.json else str(diagnostics)])
