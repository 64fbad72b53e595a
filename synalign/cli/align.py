"""Train on parallel text and align it, or align it with a checkpoint or an encoder."""

from argparse import ArgumentParser, Namespace

from synalign.cli.options import add_gold_options, add_output_option, add_text_options, given_inputs
from synalign.cli.process import heavy_imports
from synalign.errors import SynalignError
from synalign.jobs.formats import FORMATS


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
    parser.add_argument("--model", metavar="NAME", help="the model to train (default: hmm)")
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
    encoders = parser.add_argument_group("pretrained encoders", "A folder, or a name on the hub.")
    encoder = encoders.add_mutually_exclusive_group()
    encoder.add_argument(
        "--encoder",
        metavar="NAME",
        help="train with its evidence; with --checkpoint, where it is now",
    )
    encoder.add_argument(
        "--pretrained", metavar="NAME", help="align with it alone, and train nothing"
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
    source = (
        "--checkpoint" if options.checkpoint else "--pretrained" if options.pretrained else None
    )
    refused = [
        "model",
        "init_from",
        "train_on",
        "reorder",
        *["tune_on", "pretrained"] * bool(options.checkpoint),
    ]
    for name in refused if source else ():
        if getattr(options, name):
            flag = "--" + name.replace("_", "-")
            raise SynalignError(f"{flag} cannot go with {source}, which trains nothing")
    if options.line_buffered and not source:
        raise SynalignError(
            "--line-buffered needs --checkpoint or --pretrained: training reads all lines first"
        )
    with heavy_imports():
        from synalign.config import compose_config, compose_for_caller

    flags = {"trainer.progress_bar=false": options.quiet, "text.tokenize=true": options.tokenize}
    overrides = [override for override, given in flags.items() if given] + options.overrides
    if source:
        config = compose_config("eval", ["data=files", *overrides])
        config["checkpoint"] = options.checkpoint
        config["line_buffered"] |= options.line_buffered
    else:
        config = compose_for_caller(options.model, overrides)
        config["init_from"] = options.init_from or config["init_from"]
    if options.tune_on:
        config["data"]["gold"], config["tune_threshold"] = options.tune_on, True
    config["save"] = options.save or config["save"]
    config["encoder"]["name"] = options.encoder or options.pretrained or config["encoder"]["name"]
    # Paths are set here and not as overrides, whose grammar gives meaning to commas and brackets.
    config["data"] |= given_inputs(options)
    config["links"] = options.output or config["links"] or "-"
    config["format"] = options.format or config["format"]
    for name, file in options.also:
        earlier = config["also"].get(name, [])
        config["also"][name] = [*([earlier] if isinstance(earlier, str) else earlier), file]

    with heavy_imports():
        from synalign.jobs import apply as apply_job
        from synalign.jobs import train as train_job

    if options.reorder:
        from synalign.jobs.realign import realign

        realign(config)
    else:
        (apply_job.apply if source else train_job.train)(config)
