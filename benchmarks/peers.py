"""Error rate, wall time and peak memory beside eflomal and fast_align.

The peers come from PyPI: pip install ".[benchmarks]". They get lowercased, unpacked text and the
best on dev of three heuristics; neither that preparation nor their symmetrisation is timed.
"""

import json
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

from benchmarks import ablation, growth, phases
from benchmarks.harness import (
    CorpusFolder,
    Cost,
    align,
    command_line,
    measure,
    print_table,
    warm_up,
)
from synalign.analysis.metrics import score_links
from synalign.decode.symmetrize import HEURISTICS
from synalign.text.bitext import read_two_files
from synalign.text.io.output import line_writer, write_lines
from synalign.text.links.sets import format_links, read_gold, read_links

# fast_align -d -o -v in both directions. This binding aligns in a pass of its own, so only the
# gold's pairs are aligned, as the original writes its links during its last iteration.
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
        list(islice(read_links(work / name), corpus.gold_pairs)) for name in ("forward", "reverse")
    ]
    merged = (
        list(map(HEURISTICS[name], *directions))
        for name in ("intersect", "grow-diag", "grow-diag-final-and")
    )
    best = min(merged, key=lambda links: score_links(gold, links[: len(gold)]).aer)
    write_lines(work / "links", (format_links(sorted(links)) for links in best))
    return corpus.score(work / "links").aer, cost


def run_fast_align(corpus: CorpusFolder, work: Path) -> tuple[float, Cost]:
    """fast_align through systran-align, which gives only its own symmetrisation."""
    pairs = read_two_files(work / "source", work / "target")
    # It stops at an empty side or a second separator.
    sides = ([" ".join(side).replace("|||", "_") or "_" for side in pair[:2]] for pair in pairs)
    write_lines(work / "bitext", map(" ||| ".join, sides))
    count = corpus.gold_pairs
    cost = measure([sys.executable, "-c", FAST_ALIGN, work / "bitext", work / "links", count])
    return corpus.score(work / "links").aer, cost


SYSTEMS: dict[str, Callable[[CorpusFolder, Path], tuple[float, Cost]]] = {
    "synalign": run_synalign,
    "eflomal": run_eflomal,
    "eflomal-prefix": partial(run_eflomal, prefix=4),
    "fast_align": run_fast_align,
}


def write_peer_text(pairs: Iterable[Sequence[Sequence[str]]], work: Path) -> None:
    """Write the lowercased sides that the peers read."""
    with line_writer(work / "source") as source, line_writer(work / "target") as target:
        for pair in pairs:
            source([" ".join(pair[0]).lower()])
            target([" ".join(pair[1]).lower()])


def rows(corpora: list[CorpusFolder], systems: list[str], record: Path) -> Iterator[list[object]]:
    """Run one system at a time, and note each result as soon as it is there."""
    for corpus in corpora:
        with tempfile.TemporaryDirectory() as folder:
            write_peer_text((pair.sides for pair in read_two_files(*corpus.sides)), Path(folder))
            costs = []
            for system in systems:
                aer, cost = SYSTEMS[system](corpus, Path(folder))
                row = [corpus.name, system, aer, cost.seconds, round(cost.megabytes)]
                with record.open("a") as file:
                    print(json.dumps(row), file=file)
                costs.append(cost)
                yield [
                    *row,
                    cost.seconds / costs[0].seconds,
                    corpus.test_aer(Path(folder, "links")),
                ]


def plot(record: Path, file: Path) -> None:
    """Draw error against time, a panel for each corpus, from each system's latest row."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

    panels: dict[str, dict[str, tuple[float, float]]] = {}
    for corpus, system, aer, seconds, _ in map(json.loads, record.read_text().splitlines()):
        panels.setdefault(corpus, {})[system] = seconds, aer
    figure = Figure(figsize=(10, 2.6 * (len(panels) // 4 + 1)), layout="constrained")
    legend = {}
    for place, (corpus, points) in enumerate(sorted(panels.items()), 1):
        axes = figure.add_subplot(len(panels) // 4 + 1, 4, place)
        for number, system in enumerate(SYSTEMS):
            if system in points:
                [legend[system]] = axes.plot(*points[system], "o^sD"[number], color=f"C{number}")
        axes.set(title=corpus, xscale="log", xlabel="seconds", ylabel="AER")
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=ScalarFormatter())
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.margins(0.15)
    figure.legend(legend.values(), legend, loc="lower right", bbox_to_anchor=(0.95, 0.15))
    figure.savefig(file, dpi=90)


def main() -> None:
    """Print the tables."""
    parser = command_line(__doc__)
    parser.add_argument("--systems", nargs="*", choices=list(SYSTEMS), default=list(SYSTEMS))
    parser.add_argument("--record", type=Path, help="keep the rows here, and add to earlier ones")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw error against time")
    parser.add_argument(
        "--growth", type=Path, metavar="PNG", help="draw cost against the last corpus's size"
    )
    parser.add_argument("--no-profile", action="store_true")
    parser.add_argument("--no-ablation", action="store_true")
    options = parser.parse_args()
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        record = options.record or Path(folder, "rows")
        columns = [
            "Corpus",
            "System",
            "AER",
            "Seconds",
            "MB",
            "Times the first system's seconds",
            "Test AER",
        ]
        print_table(columns, rows(options.corpora, options.systems, record))
        if options.plot:
            plot(record, options.plot)
    if not options.no_profile:
        phases.print_profile(options.corpora)
    if options.growth:
        growth.plot(options.corpora[-1], options.growth)
    if not options.no_ablation:
        ablation.print_ablation(options.corpora)


if __name__ == "__main__":
    main()
