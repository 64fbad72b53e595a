"""Learn the target's word order from links, and put source sentences into it."""

from argparse import ArgumentParser, Namespace

from synalign.cli.options import (
    add_escape_option,
    add_example,
    add_gold_options,
    add_output_option,
    add_text_options,
    positive,
)

_TREES = "--source-trees corpus.en.conllu"
_LINKED = f"{_TREES} -t corpus.fr -a links.txt"
# Each action's summary and example.
_ACTIONS = {
    "train": (
        "Learn word order from source trees and any aligner's links.",
        f"{_LINKED} --save en-fr.order",
    ),
    "apply": (
        "Put source sentences into the target's order.",
        f"{_TREES} --model en-fr.order -o orders.txt",
    ),
    "score": (
        "Give Kendall's tau and the share of crossing links, against the sure links of gold.",
        "dev.gold orders.txt",
    ),
    "links": (
        "Map links over the reordered source back to the original, or the other way.",
        "-a links.txt --order orders.txt --to reordered",
    ),
    "rate": (
        "Give the model's score of given orders, and tell whether the trees allow them.",
        f"{_TREES} --model en-fr.order --order orders.txt",
    ),
    "orient": (
        "Give the orientation classifier's probability for each jump in some links.",
        f"{_LINKED} --model orientation.order",
    ),
}


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the actions and their flags."""
    actions = parser.add_subparsers(metavar="ACTION", dest="action", required=True)
    for name, (summary, example) in _ACTIONS.items():
        one = actions.add_parser(name, help=summary, description=summary)
        one.add_argument("-q", "--quiet", action="store_true", help="log only warnings and errors")
        add_example(one, example)
    train, apply, score, links, rate, orient = actions.choices.values()
    for one in (train, links, orient):
        one.add_argument("-a", "--links", required=True, metavar="LINKS", help="in any format")
    for one in (apply, rate, orient):
        one.add_argument("--model", required=True, metavar="MODEL", help="from reorder train")
    for one in (links, rate):
        one.add_argument("--order", required=True, metavar="ORDERS", help="from --format order")
    for one in (train, apply, rate, orient):
        add_text_options(one)
    for one in (apply, links, rate, orient):
        add_output_option(one)

    train.add_argument("--save", required=True, metavar="MODEL", help="where to write the model")
    train.add_argument(
        "--method",
        default="siblings",
        metavar="NAME",
        help="siblings (default), subtree, rules or orientation",
    )
    train.add_argument(
        "--features",
        metavar="SET",
        help="of orientation: src, src+tgt, src+src2+tgt or src+src2+tgt+path (default)",
    )
    train.add_argument(
        "--min-samples",
        type=positive,
        metavar="N",
        help="of subtree: pool rarer types (default: 10)",
    )
    train.add_argument("--seed", type=int, metavar="N", help="of siblings and orientation")
    apply.add_argument(
        "--format",
        choices=("order", "text", "nbest", "plf"),
        default="order",
        help="indices (default), words, the best orders with their scores, or a lattice",
    )
    apply.add_argument(
        "-n", "--nbest", type=positive, metavar="N", help="orders in nbest and plf (default: 10)"
    )
    add_escape_option(apply)
    score.add_argument("gold", metavar="GOLD", help="gold links for the first pairs")
    score.add_argument(
        "order", nargs="?", metavar="ORDERS", help="without them, the text is scored as it stands"
    )
    score.add_argument("--json", action="store_true", help="print JSON")
    add_gold_options(score)
    links.add_argument(
        "--to",
        choices=("original", "reordered"),
        default="original",
        help="the text whose words the new links count (default: original)",
    )


def run(options: Namespace) -> None:
    """Run the command."""
    from synalign.cli import reorder_actions

    reorder_actions.run(options)
