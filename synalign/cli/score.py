"""Score links against gold links: precision, recall, F1, AER, TUER and CPER."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from itertools import islice

from synalign.analysis.metrics import score_links
from synalign.analysis.report import Report
from synalign.cli.options import add_gold_options, add_text_options, given_inputs
from synalign.errors import input_error
from synalign.text.bitext import Pair
from synalign.text.inputs import Inputs
from synalign.text.links import GoldLinks, Link, check_links_fit, read_gold, read_links
from synalign.text.output import write_lines
from synalign.text.parses import ParsedSide


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("gold", metavar="GOLD", help="gold links for the first pairs")
    parser.add_argument("links", metavar="LINKS", help="zero-based Pharaoh links")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "--against", metavar="LINKS", help="compare with another system by a paired bootstrap"
    )
    add_gold_options(parser)
    add_text_options(parser)
    parser.epilog = "The text is optional. With it, a link outside its sentences is an error."


def run(options: Namespace) -> None:
    """Run the command."""
    inputs = Inputs(**given_inputs(options))
    gold = read_gold(options.gold, inputs.gold_base, inputs.gold_order == "target-source")
    links = list(islice(read_links(options.links), len(gold.pairs) + 1))
    dev = gold.covering(len(links), options.links)
    links = links[: len(dev)]
    pairs = []
    if inputs.has_text:
        has_side = inputs.source or inputs.source_trees, inputs.target or inputs.target_trees
        if not (inputs.bitext or all(has_side)) and (inputs.source_trees or inputs.target_trees):
            pairs = list(_with_one_side(inputs, int(not has_side[0]), dev, links))
        else:
            pairs = list(islice(inputs.read_pairs(options.tokenize), len(dev)))
        lengths = [(len(pair.source), len(pair.target)) for pair in pairs]
        gold.within(lengths)
        for number, (line, size) in enumerate(zip(links, lengths, strict=False), 1):
            check_links_fit(line, size, options.links, number)
    report = Report.of(dev, links, pairs)
    figures, text = report.plain(), str(report)
    if options.against:
        from synalign.analysis.bootstrap import paired_bootstrap

        other = list(islice(read_links(options.against), len(dev)))
        if len(other) < len(dev):
            raise input_error(options.against, len(other), "the links end here, before the gold")
        for number, (line, pair) in enumerate(zip(other, pairs, strict=False), 1):
            check_links_fit(line, list(map(len, pair.sides)), options.against, number)
        scores, comparison = score_links(dev, other), paired_bootstrap(dev, links, other)
        figures["against"] = scores._asdict() | comparison._asdict()
        text += f"\n\nagainst {options.against}\n{scores}\n{comparison}"
    write_lines("-", [json.dumps(figures) if options.json else text])


def _with_one_side(
    inputs: Inputs, side: int, gold: list[GoldLinks], links: list[set[Link]]
) -> Iterator[Pair]:
    """Pair one side's trees with words named by their positions, which is enough to match rules."""
    trees = ParsedSide(str((inputs.source_trees, inputs.target_trees)[side]), "", inputs.encoding)
    for reference, predicted, tree in zip(gold, links, trees.sentences(), strict=False):
        last = max((link[1 - side] for link in reference.possible | predicted), default=0)
        other = list(map(str, range(last + 1)))
        yield Pair(other, tree.words, None, tree) if side else Pair(tree.words, other, tree)
