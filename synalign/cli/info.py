"""Print the versions, devices and back ends, or what a checkpoint holds."""

from argparse import ArgumentParser, Namespace

from synalign.cli.process import heavy_imports
from synalign.text.io.escapes import printable
from synalign.text.io.output import write_lines


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("checkpoint", nargs="?", metavar="CKPT", help="also describe this model")


def run(options: Namespace) -> None:
    """Run the command."""
    with heavy_imports():
        from synalign.jobs.info import about_checkpoint, about_installation

    facts = list(about_installation())
    if options.checkpoint:
        facts += [("", ""), *about_checkpoint(options.checkpoint)]
    width = max(len(name) for name, _ in facts)
    write_lines("-", (printable(f"{name:{width}}  {value}").rstrip() for name, value in facts))
