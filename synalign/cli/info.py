"""Print the versions, devices and back ends, or what a checkpoint holds."""

from argparse import ArgumentParser, Namespace

from synalign.cli.process import heavy_imports, logging_to_stderr
from synalign.errors import SynalignError
from synalign.text.io.escapes import printable
from synalign.text.io.output import write_lines


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument("checkpoint", nargs="?", metavar="CKPT", help="also describe this model")
    parser.add_argument(
        "--check",
        action="store_true",
        help="test every model on each device and back end of this machine, in a few minutes",
    )


def run(options: Namespace) -> None:
    """Run the command."""
    with heavy_imports():
        from synalign.jobs.info import about_checkpoint, about_installation

    facts = list(about_installation())
    if options.checkpoint:
        facts += [("", ""), *about_checkpoint(options.checkpoint)]
    width = max(len(name) for name, _ in facts)
    write_lines("-", (printable(f"{name:{width}}  {value}").rstrip() for name, value in facts))
    if options.check:
        _check()


def _check() -> None:
    from synalign.jobs.check import check_installation

    def show(*cells: str) -> None:
        write_lines("-", [printable("{:29}{:8}{:21}{:>9}{:>12}  {}".format(*cells)).rstrip()])

    write_lines("-", [""])
    show("model", "device", "back end", "seconds", "difference", "")
    failures = 0
    with logging_to_stderr(quiet=True):
        for one in check_installation():
            failures += not one.has_passed
            verdict = "ok" if one.has_passed else f"FAILED {one.problem}"
            show(*one[:3], f"{one.seconds:.3f}", f"{one.difference:.1e}", verdict)
    if failures:
        raise SynalignError(f"{failures} of the checks failed; please report this output")
