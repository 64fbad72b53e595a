"""Score links against gold links: precision, recall, F1, AER, TUER and CPER."""

import json
import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from itertools import islice

from synalign.analysis.metrics import score_links
from synalign.analysis.misreadings import warn_if_gold_is_misread
from synalign.analysis.report import Report
from synalign.cli.options import (
    add_gold_options,
    add_text_options,
    given_inputs,
    warn_if_given,
    warn_of_idle_text,
)
from synalign.errors import SynalignError, input_error
from synalign.text.bitext import Pair
from synalign.text.inputs import Inputs
from synalign.text.io.archives import check_intact
from synalign.text.io.lines import MAX_LINE_BYTES
from synalign.text.io.output import write_lines
from synalign.text.links.formats import read_records
from synalign.text.links.records import Record, check_links_fit, padded
from synalign.text.links.sets import GoldLinks, Link
from synalign.text.parses import ParsedSide

logger = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("gold", metavar="GOLD", help="gold links for the first pairs")
    parser.add_argument("links", metavar="LINKS", help="links in any format that align writes")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "--against", metavar="LINKS", help="compare with another system by a paired bootstrap"
    )
    add_gold_options(parser)
    add_text_options(parser)
    about_text = "The text is optional. With it, a link outside its sentences is an error."
    parser.description = f"{parser.description}\n{about_text}"


def run(options: Namespace) -> None:
    """Run the command."""
    inputs = Inputs(**given_inputs(options))
    gold = inputs.read_gold()
    assert gold is not None
    check_intact([options.links, options.against, *inputs.text_files])
    records = list(
        islice(padded(read_records(options.links, None, inputs.encoding)), len(gold.pairs) + 1)
    )
    dev = gold.covering(len(records), options.links)
    has_side = inputs.source or inputs.source_trees, inputs.target or inputs.target_trees
    has_one_side = not (inputs.bitext or all(has_side)) and (
        inputs.source_trees or inputs.target_trees
    )
    pairs = []
    if has_one_side:
        reason = "with one side alone, only its trees are read"
        warn_if_given(options, "--source --target --columns --tokenize", reason)
        links = _links(records, options.links, dev, [])
        pairs = list(_with_one_side(inputs, int(not has_side[0]), dev, links))
    elif inputs.has_text:
        pairs = list(islice(inputs.read_pairs(options.tokenize), len(dev)))
        warn_of_idle_text(options)
    else:
        warn_if_given(options, "--columns --tokenize", "no text is given")
    if pairs:
        lengths = [(len(pair.source), len(pair.target)) for pair in pairs]
        fitted = gold.within(lengths, None if has_one_side else pairs.__getitem__)
        dev = fitted + dev[len(fitted) :]
    links = _links(records, options.links, dev, pairs, not has_one_side)
    warn_if_gold_is_misread(dev, links, options.gold)
    report = Report.of(dev, links, pairs)
    figures, text = report.plain(), str(report)
    if options.against:
        from synalign.analysis.bootstrap import paired_bootstrap

        against = read_records(options.against, None, inputs.encoding)
        records = list(islice(padded(against), len(dev)))
        if len(records) < len(dev):
            raise input_error(options.against, len(records), "the links end here, before the gold")
        other = _links(records, options.against, dev, pairs, not has_one_side)
        scores, comparison = score_links(dev, other), paired_bootstrap(dev, links, other)
        figures["against"] = scores._asdict() | comparison._asdict()
        text += f"\n\nagainst {options.against}\n{scores}\n{comparison}"
    write_lines("-", [json.dumps(figures) if options.json else text])


def _links(
    records: list[Record],
    file: str,
    gold: list[GoldLinks],
    pairs: list[Pair],
    has_words: bool = True,
) -> list[set[Link]]:
    """Return the links of the pairs that the gold covers, in the tokens of the text or the gold."""
    links, is_oriented = [], False
    for number, (record, own) in enumerate(zip(records, gold, strict=False)):
        if has_words and number < len(pairs):
            record, is_oriented = record.fitted(pairs[number], file), True
        elif all((*own.sides, *record.sides)):
            record, is_oriented = record.fitted(Pair(*own.sides), file), True
        links.append(record.without_text(file))
    if any(record.may_be_reversed for record in records) and not is_oriented:
        swapped = [{(j, i) for i, j in own} for own in links]
        if score_links(gold, swapped).aer < score_links(gold, links).aer:
            logger.info("%s is read as the reverse direction, which fits the gold better", file)
            links = swapped
    for own_links, pair, record in zip(links, pairs, records, strict=False):
        check_links_fit(own_links, list(map(len, pair.sides)), file, record.file_line)
    return links


def _with_one_side(
    inputs: Inputs, side: int, gold: list[GoldLinks], links: list[set[Link]]
) -> Iterator[Pair]:
    """Pair one side's trees with words named by their positions, which is enough to match rules."""
    trees = ParsedSide(str((inputs.source_trees, inputs.target_trees)[side]), "", inputs.encoding)
    for reference, predicted, tree in zip(gold, links, trees.sentences(), strict=False):
        last = max((link[1 - side] for link in reference.possible | predicted), default=0)
        if last > MAX_LINE_BYTES:
            raise SynalignError(
                f"a link has the index {last}, which no sentence is long enough for"
            )
        other = list(map(str, range(last + 1)))
        yield Pair(other, tree.words, None, tree) if side else Pair(tree.words, other, tree)
