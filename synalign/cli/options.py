"""Flags that several commands share."""

import logging
from argparse import ArgumentParser, ArgumentTypeError, Namespace, RawDescriptionHelpFormatter
from typing import Any

from synalign.settings import choose
from synalign.text.inputs import Inputs

logger = logging.getLogger(__name__)


def add_text_options(parser: ArgumentParser) -> None:
    """Add the flags that name the text."""
    group = parser.add_argument_group("text", "Plain, .gz, .xz, .bz2 or .zst; - is standard input.")
    group.add_argument(
        "-i",
        "--input",
        dest="bitext",
        metavar="BITEXT",
        help="'source ||| target' lines, TSV, CSV, JSON, TMX, XLIFF or Parquet",
    )
    group.add_argument(
        "--columns",
        metavar="SOURCE,TARGET",
        help="of -i: numbers from 1, headings, keys or languages",
    )
    group.add_argument("-s", "--source", metavar="FILE", help="source sentences, one to a line")
    group.add_argument("-t", "--target", metavar="FILE", help="target sentences, one to a line")
    for side in ("source", "target"):
        summary = f"bracketed or CoNLL-U; can also stand as the {side} text"
        group.add_argument(f"--{side}-trees", metavar="FILE", help=summary)
    group.add_argument("--encoding", metavar="NAME", help="of the text, if not UTF-8 or UTF-16")
    group.add_argument(
        "--tokenize", action="store_true", help="the text is raw: also split off punctuation"
    )


def add_gold_options(parser: ArgumentParser) -> None:
    """Add the flags that say how to read gold links."""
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


def add_code_option(parser: ArgumentParser) -> None:
    """Add `--code`."""
    summary = "import this Python file or module, for a model or a callback of your own"
    parser.add_argument("--code", action="append", metavar="FILE", help=summary)


def add_example(parser: ArgumentParser, arguments: str) -> None:
    """End a command's help with an example, on a line of its own."""
    parser.epilog = f"example:\n  {parser.prog} {arguments}"
    parser.formatter_class = RawDescriptionHelpFormatter


def add_output_option(parser: ArgumentParser) -> None:
    """Add `-o`."""
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="where to write (default: standard output)"
    )


def add_escape_option(parser: ArgumentParser) -> None:
    """Add the flag that says how words are written for Moses."""
    parser.add_argument(
        "--escape",
        choices=("minimal", "full"),
        help="for Moses: full also escapes & ' and \", as its tokeniser does (default: minimal)",
    )


def positive(text: str) -> int:
    """Parse a flag's value as a whole number from 1."""
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"expected a whole number from 1, got {text!r}")
    return int(text)


def given_inputs(options: Namespace) -> dict[str, Any]:
    """Return the `data` keys that flags have set."""
    values = {key: getattr(options, key, None) for key in Inputs.__struct_fields__}
    return {key: value for key, value in values.items() if value is not None}


def warn_if_given(options: Namespace, flags: str, reason: str) -> None:
    """Say why some flags have no effect. One that was not given must be None, or False."""
    for flag in flags.split():
        value = getattr(options, flag[2:].replace("-", "_"))
        if value is not None and value is not False:  # 0 is a value.
            logger.warning("%s has no effect: %s", flag, reason)


def warn_of_idle_text(options: Namespace, unused_trees: str = "", reason: str = "") -> None:
    """Warn of `--tokenize` without text, and of the sides whose trees give not even their words."""
    if not (options.bitext or options.source or options.target):
        warn_if_given(
            options, "--tokenize", "it splits the text of -i, -s and -t, and none is given"
        )
    for side in unused_trees.split():
        # Raw text is cut at the words of its trees.
        if (options.bitext or getattr(options, side)) and not options.tokenize:
            warn_if_given(options, f"--{side}-trees", reason)


def choose_by_flags(
    config: dict[str, Any], options: Namespace, keys_by_flag: dict[str, list[str]]
) -> None:
    """Put the flags that name inputs into a config, and some others by the keys that they set."""
    for flag, keys in keys_by_flag.items():
        if (value := getattr(options, flag.replace("-", "_"))) not in (None, False):
            # The plan refuses a flag for which the job has no key.
            choose(config, f"--{flag}", {key: value for key in keys if key.split(".")[0] in config})
    for key, value in given_inputs(options).items():
        flag = "input" if key == "bitext" else key.replace("_", "-")
        choose(config, f"--{flag}", {f"data.{key}": value})
