"""The subcommands, and the dispatch to them."""

import argparse
import sys
from collections.abc import Sequence

from synalign import __version__
from synalign.cli import (
    align,
    diagnose,
    extract,
    finetune,
    hybridize,
    info,
    project,
    reorder,
    score,
    symmetrize,
    view,
)
from synalign.cli.options import add_example
from synalign.cli.process import command, run_and_leave

_COMMANDS = {
    "align": align,
    "finetune": finetune,
    "project": project,
    "score": score,
    "symmetrize": symmetrize,
    "extract": extract,
    "diagnose": diagnose,
    "view": view,
    "reorder": reorder,
    "hybridize": hybridize,
    "info": info,
}
_TEXT = "-s corpus.en -t corpus.fr"
_EXAMPLES = {
    "align": f"{_TEXT} -o links.txt --save en-fr.ckpt",
    "finetune": "gold.tsv --save my.ckpt",
    "project": "labels -s source.conll -t target.txt -o target.conll",
    "score": "dev.gold links.txt",
    "symmetrize": "forward.txt reverse.txt --method grow-diag-final-and -o merged.txt",
    "extract": f"lexicon {_TEXT} -a links.txt -o words.tsv",
    "diagnose": "dev.gold",
    "view": f"links.txt {_TEXT} --lines 3",
    "reorder": "train --source-trees corpus.en.conllu -t corpus.fr -a links.txt --save en-fr.order",
    "hybridize": "first.ptb second.ptb -o hybrid",
    "info": "en-fr.ckpt",
}
_HYDRA_COMMANDS = {
    "train": "Train from a Hydra config, with logs and checkpoints; -m sweeps.",
    "eval": "Score a checkpoint against gold links, from a Hydra config.",
}


def run() -> None:
    """The `synalign` program."""
    run_and_leave(main)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    parser = argparse.ArgumentParser(
        prog="synalign", description="Align the words of parallel text."
    )
    add_example(parser, "align " + _EXAMPLES["align"])
    parser.add_argument("--version", action="version", version=f"synalign {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, module in _COMMANDS.items():
        command_parser = subparsers.add_parser(
            name, help=module.__doc__, description=module.__doc__
        )
        add_example(command_parser, _EXAMPLES[name])
        module.add_arguments(command_parser)
    for name, summary in _HYDRA_COMMANDS.items():
        subparsers.add_parser(name, help=summary)

    name = arguments[0] if arguments else ""
    if name in _HYDRA_COMMANDS:
        from synalign.cli import hydra_apps

        sys.argv = [sys.argv[0], *arguments[1:]]
        (hydra_apps.train if name == "train" else hydra_apps.evaluate)()
    elif name in _COMMANDS:
        # Intermixed, so that KEY=VALUE may stand before and between the flags.
        chosen = subparsers.choices[name]
        has_overrides = name in ("align", "finetune", "project")
        parse = chosen.parse_intermixed_args if has_overrides else chosen.parse_args
        options = parse(arguments[1:])
        with command(getattr(options, "quiet", False)):
            _COMMANDS[name].run(options)
    else:
        parser.parse_args(arguments or ["--help"])
