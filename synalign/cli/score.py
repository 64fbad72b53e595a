"""Score links against gold links: precision, recall, F1 and AER."""

import json
from argparse import ArgumentParser, Namespace
from itertools import islice

from synalign.analysis.metrics import score_links
from synalign.cli.options import add_text_options, given_inputs
from synalign.text.inputs import Inputs
from synalign.text.links import check_links_fit, read_gold, read_links


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("gold", metavar="GOLD", help="gold links for the first pairs")
    parser.add_argument("links", metavar="LINKS", help="zero-based Pharaoh links")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument(
        "--gold-base",
        type=int,
        choices=(0, 1),
        help="the gold's first index (default: 0, or 1 for four columns)",
    )
    parser.add_argument(
        "--gold-order",
        choices=("source-target", "target-source"),
        help="which index the gold has first (default: source)",
    )
    add_text_options(parser)
    parser.epilog = "The text is optional. With it, a link outside its sentences is an error."


def run(options: Namespace) -> None:
    """Run the command."""
    inputs = Inputs(**given_inputs(options))
    gold = read_gold(options.gold, inputs.gold_base, inputs.gold_order == "target-source")
    links = list(islice(read_links(options.links), len(gold.pairs) + 1))
    dev = gold.covering(len(links), options.links)
    links = links[: len(dev)]
    if inputs.has_text:
        pairs = list(islice(inputs.read_pairs(), len(dev)))
        lengths = [(len(pair.source), len(pair.target)) for pair in pairs]
        gold.within(lengths)
        for number, (line, size) in enumerate(zip(links, lengths, strict=False), 1):
            check_links_fit(line, size, options.links, number)
    scores = score_links(dev, links)
    print(json.dumps({**scores._asdict(), "pairs": len(dev)}) if options.json else scores)
