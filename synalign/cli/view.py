"""Draw aligned pairs in the terminal, or write an HTML report."""

import logging
import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from synalign.analysis.misreadings import warn_if_gold_is_misread
from synalign.analysis.viewer import terminal
from synalign.analysis.viewer.grid import MAX_WORDS, Grid
from synalign.analysis.viewer.report import html_report
from synalign.cli.options import (
    add_gold_options,
    add_text_options,
    given_inputs,
    warn_if_given,
    warn_of_idle_text,
)
from synalign.errors import input_error
from synalign.text.bitext import Pair
from synalign.text.inputs import Inputs
from synalign.text.io.archives import check_intact
from synalign.text.io.escapes import printable
from synalign.text.io.output import check_writable, write_lines
from synalign.text.links.formats import read_records
from synalign.text.links.records import NO_LINKS, Record, padded
from synalign.text.links.sets import Gold, GoldLinks
from synalign.text.parses import with_trees

logger = logging.getLogger(__name__)
_REPORT_LINES = range(1, 1001)
_MAX_LINE = 10**7


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument(
        "links",
        metavar="LINKS",
        help="links in any format; that of --format jsonl brings its text and posteriors",
    )
    parser.add_argument(
        "--against", metavar="LINKS", help="a second system, shown beside the first"
    )
    parser.add_argument("--gold", metavar="GOLD", help="gold links for the first pairs")
    add_gold_options(parser)
    parser.add_argument(
        "--lines",
        type=_line_range,
        metavar="N[-M]",
        help="the pairs to show (default: 1 in the terminal, 1-1000 in a report)",
    )
    parser.add_argument("-o", "--output", metavar="HTML", help="write a report here")
    add_text_options(parser)


def _line_range(text: str) -> range:
    match = re.fullmatch(r"([1-9]\d{0,11})(?:-([1-9]\d{0,11}))?", text)
    if not match or not (lines := range(int(match[1]), int(match[2] or match[1]) + 1)):
        raise ArgumentTypeError(f"expected a line such as 3, or a range such as 1-50, got {text!r}")
    return lines


def run(options: Namespace) -> None:
    """Run the command."""
    inputs = Inputs(**given_inputs(options))
    files = [file for file in (options.links, options.against) if file]
    check_writable([options.output], [*files, *inputs.files()])
    check_intact([*files, *inputs.text_files])
    lines = options.lines or (_REPORT_LINES if options.output else range(1, 2))
    # Results that are drawn alone, with their own words, are shown as their file has them.
    is_alone = not (inputs.has_text or inputs.gold or options.against)
    streams = (
        read_records(file, None, inputs.encoding, text=None if is_alone else ()) for file in files
    )
    systems = [list(islice(padded(one), min(lines.stop, _MAX_LINE))) for one in streams]
    if (
        not options.lines
        and options.output
        and len(systems[0]) == lines.stop
        and systems[0][-1] is not NO_LINKS
    ):
        logger.info("showing the first %d pairs; --lines picks others", len(lines))
    if len(systems[0]) < lines.start:
        raise input_error(files[0], len(systems[0]), f"the links end before line {lines.start}")
    pairs = _pairs(inputs, options, systems[0][: lines.stop - 1], files[0])
    if len(pairs) < lines.start:
        raise input_error(files[0], None, f"the text ends before line {lines.start}")
    gold = _gold(inputs.read_gold(), pairs)
    if not any(one.possible for one in gold[lines.start - 1 :]):
        reason = "the gold has no links for these lines" if options.gold else "there is no --gold"
        warn_if_given(options, "--gold --gold-base --gold-order", reason)
    warn_if_gold_is_misread(
        gold, [record.links for record in systems[0] if not record.may_be_reversed], options.gold
    )

    shown: dict[int, list[Grid]] = {}
    for number, pair in islice(enumerate(pairs, 1), lines.start - 1, None):
        if max(map(len, pair.sides)) > MAX_WORDS:
            logger.warning("line %d is not drawn: it has over %d words a side", number, MAX_WORDS)
            continue
        has_gold = number <= len(gold) and gold[number - 1].possible and all(pair.sides)
        reference = gold[number - 1] if has_gold else None
        for file, records in zip(files, systems, strict=True):
            if len(records) < number:
                raise input_error(file, len(records), "the links end here, but the text goes on")
            record = records[number - 1].fitted(pair, file)
            posteriors = {(i, j): value for i, j, value in record.posteriors}
            grid = Grid(*pair.sides, record.links, posteriors, reference, pair.trees)
            shown.setdefault(number, []).append(grid)
    if options.output:
        write_lines(options.output, [html_report(files, shown)])
    else:
        write_lines("-", _as_text(files, shown))


def _pairs(inputs: Inputs, options: Namespace, records: list[Record], file: str) -> list[Pair]:
    """Return the text of the records: from the text files, else from the records themselves."""
    has_words = any(record.source is not None for record in records)
    undrawn = "trees are drawn only in a report, which -o writes"
    if inputs.bitext or inputs.source or inputs.target or not has_words:
        pairs = list(islice(inputs.read_pairs(options.tokenize), len(records)))
        warn_of_idle_text(options, "" if options.output else "source target", undrawn)
        if any(record.links for record in records[len(pairs) :]):
            raise input_error(file, len(pairs) + 1, "links without a pair: the text has ended")
        return pairs
    warn_if_given(options, "--columns --tokenize", f"the words come from {file}")
    if not options.output:
        warn_if_given(options, "--source-trees --target-trees", undrawn)
    source, target = inputs.parsed_sides()
    own = (Pair(record.source or [], record.target or []) for record in records)
    # The trees may go on after these records.
    return list(islice(with_trees(own, source, target), len(records)))


def _gold(gold: Gold | None, pairs: list[Pair]) -> list[GoldLinks]:
    if gold is None or not any(one.possible for one in gold.pairs[: len(pairs)]):
        return []
    lengths = [(len(pair.source), len(pair.target)) for pair in pairs]
    return replace(gold, pairs=gold.pairs[: len(pairs)]).within(lengths, pairs.__getitem__)


def _as_text(names: list[str], shown: dict[int, list[Grid]]) -> Iterator[str]:
    for number, grids in shown.items():
        for name, grid in zip(names, grids, strict=True):
            yield f"{printable(name)}:{number}" + (
                "" if grid.aer is None else f"  AER {grid.aer:.1f}"
            )
            yield from terminal.draw(grid)
            yield ""
    if any(grids[0].gold for grids in shown.values()):
        yield terminal.LEGEND
