"""Merge the links of two directions."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from itertools import chain, islice, starmap, zip_longest

from synalign.analysis.misreadings import ENOUGH_PAIRS, warn_if_directions_differ
from synalign.cli.options import add_output_option
from synalign.decode.symmetrize import HEURISTICS
from synalign.errors import input_error
from synalign.text.bitext import Pair
from synalign.text.io.lines import check_one_stdin
from synalign.text.io.output import check_writable, write_lines
from synalign.text.links.formats import read_records
from synalign.text.links.records import NO_LINKS
from synalign.text.links.sets import Link, format_links


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("forward", metavar="FORWARD", help="links in any format")
    parser.add_argument(
        "reverse",
        metavar="REVERSE",
        help="also with the source index first, as fast_align -r writes",
    )
    parser.add_argument(
        "--method",
        choices=list(HEURISTICS),
        default="grow-diag-final-and",
        help="default: %(default)s",
    )
    parser.add_argument(
        "--swap-reverse", action="store_true", help="REVERSE has the target index first"
    )
    add_output_option(parser)


def run(options: Namespace) -> None:
    """Run the command."""
    files = options.forward, options.reverse
    check_writable([options.output], files)
    pairs = _directions(*files, options.swap_reverse)
    head = list(islice(pairs, ENOUGH_PAIRS))
    warn_if_directions_differ([one[0] for one in head], [one[1] for one in head], files[1])
    merged = starmap(HEURISTICS[options.method], chain(head, pairs))
    write_lines(options.output or "-", map(format_links, merged))


def _directions(first: str, second: str, swap: bool) -> Iterator[tuple[set[Link], set[Link]]]:
    check_one_stdin([first, second])
    ended_well, count = [False, False], 0
    for number, records in enumerate(zip_longest(read_records(first), read_records(second)), 1):
        for side, record in enumerate(records):
            ended_well[side] = ended_well[side] if record is None else record.is_numbered
        forward, reverse = (NO_LINKS if record is None else record for record in records)
        if None in records and not ended_well[ended := records.index(None)]:
            if (left := records[1 - ended]).links:
                problem = f"this line has no partner: {(first, second)[ended]} ends at line {count}"
                raise input_error((second, first)[ended], left.file_line, problem)
            continue
        count = number
        # An A3 file has the words of its own source, which in reverse is the target.
        if swap or reverse.may_be_reversed:
            reverse = reverse.reversed()
        if all((*forward.sides, *reverse.sides)):
            reverse = reverse.fitted(Pair(*forward.sides), second)
        yield forward.without_text(first), reverse.without_text(second)
