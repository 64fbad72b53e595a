"""Train on parallel text and align it, or align it with a checkpoint or an encoder."""

import logging
from argparse import ArgumentParser, Namespace

from synalign.cli.options import (
    add_code_option,
    add_gold_options,
    add_output_option,
    add_text_options,
    choose_by_flags,
)
from synalign.cli.process import heavy_imports
from synalign.errors import SynalignError
from synalign.jobs.formats import FORMATS

logger = logging.getLogger(__name__)

# The flags that name no input, and the keys that each sets.
_KEYS_BY_FLAG = {
    "checkpoint": ["checkpoint"],
    "code": ["code"],
    "format": ["format"],
    "init-from": ["init_from"],
    "line-buffered": ["line_buffered"],
    "output": ["links"],
    "pretrained": ["encoder.name"],
    "reorder": [],
    "save": ["save"],
    "tokenize": ["text.tokenize"],
    "tune-on": ["data.gold"],
}


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the flags."""
    add_text_options(parser)
    add_output_option(parser)
    parser.add_argument("--format", metavar="NAME", help=f"of the output: {', '.join(FORMATS)}")
    parser.add_argument(
        "--also",
        nargs=2,
        action="append",
        default=[],
        metavar=("FORMAT", "FILE"),
        help="write another output too; may be repeated",
    )
    parser.add_argument(
        "--model",
        metavar="NAME",
        help="the model to train (default: hmm); with --pretrained, hmm or sbitg",
    )
    add_code_option(parser)
    checkpoint = parser.add_mutually_exclusive_group()
    checkpoint.add_argument("--save", metavar="CKPT", help="also write the trained model")
    checkpoint.add_argument(
        "--checkpoint", metavar="CKPT", help="align with this model, and train nothing"
    )
    parser.add_argument(
        "--line-buffered",
        action="store_true",
        help="with --checkpoint or --pretrained: answer each line at once, as a co-process",
    )
    parser.add_argument(
        "--reorder",
        action="store_true",
        help="with --source-trees: align again with the source in the target's word order",
    )
    encoders = parser.add_argument_group(
        "pretrained encoders", "multilingual, a file from finetune, a folder, or a name on the hub."
    )
    encoders.add_argument(
        "--pretrained", metavar="NAME", help="align with it alone, and train nothing"
    )
    encoders.add_argument(
        "--encoder",
        metavar="NAME",
        help="train with its evidence; with --checkpoint or --pretrained, where their encoder is",
    )
    add_gold_options(parser)
    steering = parser.add_argument_group("steering the training")
    for flag, value, summary in (
        ("--dictionary", "FILE", "translations, one to a line, as a prior"),
        ("--known-links", "FILE", "Pharaoh links for the first pairs, as a prior"),
        ("--train-on", "GOLD", "learn from gold links for the first pairs"),
        ("--tune-on", "GOLD", "choose the threshold on gold links for the first pairs"),
        ("--init-from", "CKPT", "continue from this model"),
    ):
        steering.add_argument(flag, metavar=value, help=summary)
    constraints = parser.add_argument_group("constraining the links")
    for flag, rule in (("--force-links", "must"), ("--forbid-links", "must not")):
        summary = f"Pharaoh links for the first pairs, which the output {rule} have"
        constraints.add_argument(flag, metavar="FILE", help=summary)
    parser.add_argument("-q", "--quiet", action="store_true", help="log only warnings and errors")
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="KEY=VALUE",
        help="Hydra overrides, such as decode.threshold=0.4",
    )


def run(options: Namespace) -> None:
    """Run the command."""
    trains = not (options.checkpoint or options.pretrained)
    if options.line_buffered and trains:
        raise SynalignError(
            "--line-buffered needs --checkpoint or --pretrained: training reads all lines first"
        )
    with heavy_imports():
        from synalign.config import compose_config, compose_for_caller
        from synalign.jobs.apply import apply
        from synalign.jobs.train import train
        from synalign.own_code import import_code

        import_code(options.code)
    if trains:
        config = compose_for_caller(options.model, options.overrides)
    else:
        config = compose_config("eval", options.overrides, ["data=files"])
    config["links"] = config["links"] or "-"
    config["trainer"]["progress_bar"] &= not options.quiet
    encoder = ["encoder.base" if options.pretrained else "encoder.name"]
    model = [] if trains else ["pretrained_model"]
    choose_by_flags(config, options, _KEYS_BY_FLAG | {"encoder": encoder, "model": model})
    config["tune_threshold"] |= bool(options.tune_on)
    for name, file in options.also:
        earlier = config["also"].get(name, [])
        config["also"][name] = [*([earlier] if isinstance(earlier, str) else earlier), file]
    if trains:
        train(config | {"reorder": options.reorder or config.get("reorder", False)})
    elif (report := apply(config)) and not options.tune_on:
        logger.info("%s", report)
