"""Teach the ready-made aligner, or any encoder, from gold links. No corpus is needed."""

import os
from argparse import ArgumentParser, Namespace

from synalign.cli.options import (
    add_code_option,
    add_gold_options,
    add_text_options,
    choose_by_flags,
)
from synalign.cli.process import heavy_imports
from synalign.errors import SynalignError
from synalign.settings import choose

_KEYS_BY_FLAG = {
    "code": ["code"],
    "encoder": ["encoder.base"],
    "model": ["pretrained_model"],
    "pretrained": ["encoder.name"],
    "save": ["save"],
    "tokenize": ["text.tokenize"],
}


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument(
        "arguments",
        nargs="+",
        metavar="GOLD",
        help="rows of source, target and links, or with text flags one file of links alone; "
        "KEY=VALUE is a Hydra override, such as gold.epochs=8",
    )
    parser.add_argument("--save", metavar="CKPT", required=True, help="where to write the model")
    parser.add_argument(
        "--pretrained",
        metavar="NAME",
        help="what to start from: multilingual (the default), an earlier model, or any encoder",
    )
    parser.add_argument("--encoder", metavar="FOLDER", help="a copy of the encoder under that")
    parser.add_argument(
        "--model", metavar="NAME", help="sbitg, to train through the ITG and align with it"
    )
    add_text_options(parser)
    add_gold_options(parser)
    add_code_option(parser)
    parser.add_argument("-q", "--quiet", action="store_true", help="log only warnings and errors")


def run(options: Namespace) -> None:
    """Run the command."""
    with heavy_imports():
        from synalign.config import compose_config
        from synalign.jobs.finetune import finetune

    files = [one for one in options.arguments if "=" not in one or os.path.exists(one)]
    config = compose_config("finetune", [one for one in options.arguments if one not in files])
    config["trainer"]["progress_bar"] &= not options.quiet
    choose_by_flags(config, options, _KEYS_BY_FLAG)
    if not any(config["data"][key] for key in ("bitext", "source", "source_trees")):
        config["rows"] += files
    elif len(files) == 1:
        choose(config, files[0], {"data.train_on": files[0]})
    elif files:
        raise SynalignError(
            "text has one file of links; give several files as rows with their text"
        )
    finetune(config)
