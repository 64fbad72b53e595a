"""Make more references for BLEU, by exchanging the matching parts of several references' trees."""

import logging
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path

from synalign.analysis.hybrids import hybrid_references
from synalign.cli.options import positive
from synalign.errors import SynalignError, input_error
from synalign.text.io.lines import check_one_stdin
from synalign.text.io.output import check_writable, line_writer
from synalign.text.parses import ParsedSide

logger = logging.getLogger(__name__)

# All files are open at once, so that all or none appear, and macOS allows a process 256.
MAX_FILES = 200


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the flags."""
    parser.add_argument(
        "trees", nargs="+", metavar="TREES", help="bracketed or CoNLL-U; a file for each reference"
    )
    parser.add_argument(
        "-o", "--output", required=True, metavar="PREFIX", help="write PREFIX.1, PREFIX.2 and so on"
    )
    parser.add_argument(
        "--max-references",
        type=positive,
        default=32,
        metavar="N",
        help=f"for each sentence, the originals among them (default: 32, at most {MAX_FILES})",
    )
    parser.add_argument(
        "--text",
        nargs="+",
        default=[],
        metavar="FILE",
        help="each reference's tokens, if they are spelt otherwise or a parse failed",
    )
    parser.add_argument("--encoding", metavar="NAME", help="of the files, if not UTF-8 or UTF-16")


def run(options: Namespace) -> None:
    """Run the command."""
    count, limit, inputs = len(options.trees), options.max_references, options.trees + options.text
    if count < 2:
        raise SynalignError("hybrids need the trees of at least two references")
    if not count <= limit <= MAX_FILES:
        raise SynalignError(f"--max-references must be from {count} to {MAX_FILES}")
    if options.text and len(options.text) != count:
        raise SynalignError(f"--text needs a file for each of the {count} references")
    check_one_stdin(inputs)
    texts = options.text or [None] * count
    sides = (ParsedSide(file, "reference", options.encoding) for file in options.trees)
    references = [list(side.sentences(text)) for side, text in zip(sides, texts, strict=True)]
    for file, trees in zip(options.trees, references, strict=True):
        if len(trees) != len(references[0]):
            problem = f"{len(trees)} sentences, but {options.trees[0]} has {len(references[0])}"
            raise input_error(file, None, problem)
    rows = [
        [" ".join(words) for words in hybrid_references(trees, limit)] or [""]
        for trees in zip(*references, strict=True)
    ]
    files = [f"{options.output}.{number + 1}" for number in range(max(map(len, rows), default=1))]
    check_writable(files, inputs)
    with ExitStack() as stack:
        for number, file in enumerate(files):
            # A repeated reference changes neither BLEU nor chrF, and an empty one would.
            stack.enter_context(line_writer(file))(row[number % len(row)] for row in rows)
    mean = sum(map(len, rows)) / max(len(rows), 1)
    logger.info("wrote %s to %s, with %.1f references a sentence", files[0], files[-1], mean)
    if Path(stale := f"{options.output}.{len(files) + 1}").exists():
        logger.warning("%s is left from before, and is not one of these references", stale)
