"""Carry labels, inline tags or answers over to a translation."""

import logging
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from functools import partial
from typing import TYPE_CHECKING

from synalign.cli.options import add_code_option, add_output_option, warn_if_given
from synalign.cli.process import heavy_imports
from synalign.errors import SynalignError
from synalign.ready_made import MULTILINGUAL, tuned_file
from synalign.settings import choose
from synalign.text.io.columns import parse_columns
from synalign.text.parses import ParsedSide

if TYPE_CHECKING:
    from synalign.projection.placing import Linker

logger = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument(
        "kind",
        choices=("labels", "tags", "answers"),
        help="labels in CoNLL or JSON; tags in lines of XML or HTML, TMX or XLIFF; SQuAD's answers",
    )
    text = parser.add_argument_group("text", "Plain, .gz, .xz, .bz2 or .zst; - is standard input.")
    text.add_argument("-s", "--source", metavar="FILE", help="the annotated text")
    text.add_argument("-t", "--target", metavar="FILE", help="its translation")
    text.add_argument("-i", "--input", metavar="MEMORY", help="for tags: a TMX or XLIFF file")
    text.add_argument(
        "--columns",
        metavar="A,B",
        help="the columns or keys of the tokens and their labels, or a memory's two languages",
    )
    text.add_argument(
        "--names", metavar="O,B-X,...", help="the tags that numbers stand for in JSON"
    )
    text.add_argument("--encoding", metavar="NAME", help="of the text, if not UTF-8 or UTF-16")
    text.add_argument(
        "--tokenize",
        action="store_true",
        help="the target of labelled tokens is raw, or -a is from `align --tokenize`",
    )
    add_output_option(parser)
    parser.add_argument(
        "--min-confidence",
        type=_probability,
        metavar="P",
        help="leave out labels and answers with less confidence",
    )
    parser.add_argument(
        "--details", metavar="JSONL", help="also write each span and its confidence"
    )
    parser.add_argument("--report", metavar="HTML", help="also draw the spans on both sides")
    links = parser.add_argument_group("links", f"The default is --pretrained {MULTILINGUAL}.")
    one = links.add_mutually_exclusive_group()
    one.add_argument("--pretrained", metavar="NAME", help="align with this encoder alone")
    one.add_argument("--checkpoint", metavar="CKPT", help="align with this model")
    one.add_argument("--model", metavar="NAME", help="train this model on the text first")
    one.add_argument("-a", "--alignment", metavar="LINKS", help="take links in any format")
    links.add_argument(
        "--encoder",
        metavar="NAME",
        help="train with its evidence; with --checkpoint or --pretrained, where their encoder is",
    )
    for side in ("source", "target"):
        links.add_argument(f"--{side}-trees", metavar="FILE", help="for a model that needs them")
    add_code_option(parser)
    parser.add_argument("-q", "--quiet", action="store_true", help="log only warnings and errors")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="as for align")


def _probability(text: str) -> float:
    try:
        if 0 <= float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected a number from 0 to 1, got {text!r}")


def run(options: Namespace) -> None:
    """Run the command."""
    from synalign.jobs.project import ProjectJob
    from synalign.projection.formats.sides import Files

    source, target = options.source or options.input, options.target
    kind = "memory" if options.kind == "tags" and not target else options.kind
    if (
        not source
        or not (target or kind == "memory")
        or (options.input and (options.source or target))
    ):
        raise SynalignError(
            "give the text as -s and -t, or for tags as one TMX or XLIFF file with -i"
        )
    _warn_of_idle_flags(options, kind)
    names = options.names and [name.strip() for name in options.names.split(",")]
    columns = parse_columns(options.columns)
    files = Files(
        source,
        target or source,
        options.encoding,
        options.tokenize,
        columns,
        names,
        bool(options.alignment),
    )
    job = ProjectJob(
        kind,
        files,
        options.output or "-",
        options.details,
        options.report,
        options.min_confidence if options.kind != "tags" and options.min_confidence else 0.0,
        progress_bar=not options.quiet,
    )
    inputs = [options.alignment, options.source_trees, options.target_trees, options.checkpoint]
    tally = job.run(partial(_linker, options), [*inputs, tuned_file(options.pretrained)])
    logger.info("%s: %s", options.kind, tally)


def _warn_of_idle_flags(options: Namespace, kind: str) -> None:
    if options.kind == "tags":
        warn_if_given(options, "--min-confidence", "no tag is ever left out")
    if kind != "labels":
        warn_if_given(options, "--names", "only labels have numbers")
        if not options.alignment:
            warn_if_given(options, "--tokenize", f"the text of {options.kind} is always raw")
    if kind in ("tags", "answers"):
        warn_if_given(options, "--columns", "only labels and translation memories have any")
    if options.alignment:
        reason = "the links come from -a"
        warn_if_given(options, "--encoder --code --source-trees --target-trees", reason)
        for override in options.overrides:
            logger.warning("%s has no effect: %s", override, reason)


def _linker(options: Namespace) -> "Linker":
    if options.alignment:
        from synalign.projection.given_links import links_from_file

        return partial(
            links_from_file,
            file=options.alignment,
            encoding=options.encoding,
            is_raw=options.tokenize,
        )
    with heavy_imports():
        from synalign.config import compose_config, compose_for_caller
        from synalign.jobs import linking
        from synalign.own_code import import_code

        import_code(options.code)
    files = {"source": options.source_trees, "target": options.target_trees}
    trees = [file and ParsedSide(file, side, options.encoding) for side, file in files.items()]
    is_given = options.checkpoint or options.pretrained
    trains = options.model or (options.encoder and not is_given)
    if trains:
        config = compose_for_caller(options.model, options.overrides)
    else:
        config = compose_config("eval", options.overrides, ["data=files"])
        if not (is_given or config["checkpoint"] or config["encoder"]["name"]):
            config["encoder"]["name"] = MULTILINGUAL
    config["trainer"]["progress_bar"] &= not options.quiet
    encoder = "encoder.base" if options.pretrained else "encoder.name"
    keys = {
        "checkpoint": "checkpoint",
        "pretrained": "encoder.name",
        "encoder": encoder,
        "code": "code",
    }
    for flag, key in keys.items():
        if value := getattr(options, flag):
            choose(config, f"--{flag}", {key: value})
    return (linking.training if trains else linking.applying)(config, trees)
