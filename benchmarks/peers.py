"""Error rate, wall time and peak memory beside eflomal and fast_align.

The peers come from PyPI: pip install ".[benchmarks]". They get lowercased, unpacked text and the
best on dev of three heuristics; neither that preparation nor their symmetrisation is timed.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

from benchmarks.harness import CorpusFolder, Cost, align, measure, print_table, warm_up
from synalign.analysis.metrics import score_links
from synalign.decode.symmetrize import HEURISTICS
from synalign.text.bitext import read_two_files
from synalign.text.links import read_gold, read_links
from synalign.text.output import write_lines

# fast_align -d -o -v in both directions. This binding aligns in a pass of its own, so only the dev
# pairs are aligned, as the original writes its links during its last iteration.
FAST_ALIGN = """
import itertools, sys, systran_align
bitext, links, count = sys.argv[1:]
tables = links + ".forward", links + ".reverse"
systran_align.generate_alignment_probabilities(
    bitext, *tables, favor_diagonal=True, optimize_tension=True, variational_bayes=True)
aligner = systran_align.Aligner(*tables)
with open(bitext) as lines, open(links, "w") as out:
    for line in itertools.islice(lines, int(count)):
        result = aligner.align(*(side.split() for side in line.split(" ||| ")))
        print(*(f"{i}-{j}" for i, j in result["alignments"]), file=out)
"""


def run_synalign(corpus: CorpusFolder, work: Path) -> tuple[float, Cost]:
    """The default command."""
    cost = align(corpus, work / "links")
    return corpus.score(work / "links").aer, cost


def run_eflomal(corpus: CorpusFolder, work: Path, prefix: int = 0) -> tuple[float, Cost]:
    """eflomal's defaults, in both directions."""
    script = Path(sys.executable).with_name("eflomal-align")
    text = ["-s", work / "source", "-t", work / "target"]
    stems = ["--source-prefix", prefix, "--target-prefix", prefix]
    cost = measure(
        [script, *text, *stems, "-f", work / "forward", "-r", work / "reverse", "--overwrite"]
    )
    gold = read_gold(corpus.gold).pairs
    directions = [
        list(islice(read_links(work / name), len(gold))) for name in ("forward", "reverse")
    ]
    methods = ("intersect", "grow-diag", "grow-diag-final-and")
    return min(score_links(gold, map(HEURISTICS[name], *directions)).aer for name in methods), cost


def run_fast_align(corpus: CorpusFolder, work: Path) -> tuple[float, Cost]:
    """fast_align through systran-align, which gives only its own symmetrisation."""
    pairs = read_two_files(work / "source", work / "target")
    # It stops at an empty side or a second separator.
    sides = ([" ".join(side).replace("|||", "_") or "_" for side in pair[:2]] for pair in pairs)
    write_lines(work / "bitext", map(" ||| ".join, sides))
    count = len(read_gold(corpus.gold).pairs)
    cost = measure([sys.executable, "-c", FAST_ALIGN, work / "bitext", work / "links", count])
    return corpus.score(work / "links").aer, cost


SYSTEMS: dict[str, Callable[[CorpusFolder, Path], tuple[float, Cost]]] = {
    "synalign": run_synalign,
    "eflomal": run_eflomal,
    "eflomal-prefix": partial(run_eflomal, prefix=4),
    "fast_align": run_fast_align,
}


def rows(
    corpora: list[CorpusFolder], systems: list[str], record: Path | None
) -> Iterator[list[object]]:
    """Run one system at a time."""
    for corpus in corpora:
        with tempfile.TemporaryDirectory() as folder:
            work = Path(folder)
            for side, name in enumerate(("source", "target")):
                write_lines(
                    work / name,
                    (" ".join(pair[side]).lower() for pair in read_two_files(*corpus.sides)),
                )
            for system in systems:
                aer, cost = SYSTEMS[system](corpus, work)
                if record:
                    with record.open("a") as file:
                        print(
                            json.dumps(
                                {
                                    "corpus": corpus.name,
                                    "system": system,
                                    "aer": aer,
                                    "seconds": cost.seconds,
                                }
                            ),
                            file=file,
                        )
                yield [corpus.name, system, aer, cost.seconds, round(cost.megabytes)]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", nargs="+", type=CorpusFolder.at, metavar="FOLDER")
    parser.add_argument("--systems", nargs="+", choices=list(SYSTEMS), default=list(SYSTEMS))
    parser.add_argument("--record", type=Path, help="also append the rows here, as JSON Lines")
    options = parser.parse_args()
    warm_up()
    print_table(
        ["Corpus", "System", "AER", "Seconds", "MB"],
        rows(options.corpora, options.systems, options.record),
    )


if __name__ == "__main__":
    main()
