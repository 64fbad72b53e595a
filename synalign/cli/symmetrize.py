"""Merge the links of two directions."""

from argparse import ArgumentParser, Namespace

from synalign.cli.options import add_output_option
from synalign.decode.symmetrize import HEURISTICS
from synalign.text.bitext import zip_lines
from synalign.text.lines import read_lines
from synalign.text.links import format_links, parse_links
from synalign.text.output import check_writable, write_lines


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("forward", metavar="FORWARD", help="Pharaoh links")
    parser.add_argument(
        "reverse", metavar="REVERSE", help="Pharaoh links, also with the source index first"
    )
    parser.add_argument(
        "--method",
        choices=list(HEURISTICS),
        default="grow-diag-final-and",
        help="default: %(default)s",
    )
    add_output_option(parser)


def run(options: Namespace) -> None:
    """Run the command."""
    files = options.forward, options.reverse
    check_writable([options.output], files)
    lines = zip_lines(files[0], read_lines(files[0]), files[1], read_lines(files[1]))
    merged = (
        HEURISTICS[options.method](
            parse_links(first, files[0], number), parse_links(second, files[1], number)
        )
        for number, (first, second) in enumerate(lines, 1)
    )
    write_lines(options.output or "-", map(format_links, merged))
