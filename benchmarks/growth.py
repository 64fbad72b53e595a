"""The default command's time and memory on ever more of one corpus."""

import tempfile
from itertools import islice
from pathlib import Path

from benchmarks.harness import SYNALIGN, CorpusFolder, command_line, measure, print_table, warm_up
from synalign.text.io.lines import read_lines
from synalign.text.io.output import write_lines

SIZES = (10_000, 30_000, 100_000, 300_000, None)


def plot(corpus: CorpusFolder, file: Path) -> None:
    """Print the figures, and draw them."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        source, target, links = (Path(folder, name) for name in ("source", "target", "links"))
        for size in SIZES:
            for part, whole in zip((source, target), corpus.sides, strict=True):
                write_lines(part, islice(read_lines(whole), size))
            cost = measure([*SYNALIGN, "align", "-s", source, "-t", target, "-o", links])
            pairs, errors = (
                sum(1 for _ in read_lines(links)),
                (corpus.score(links).aer, corpus.test_aer(links)),
            )
            rows.append((pairs, cost.seconds, round(cost.megabytes), *errors))
    print_table(["Pairs", "Seconds", "MB", "AER", "Test AER"], rows)
    draw(rows, file)


def draw(rows: list[tuple], file: Path) -> None:
    """Draw the seconds and the megabytes of the table's rows."""
    from matplotlib.figure import Figure

    figure, sizes = Figure(figsize=(8, 3), layout="constrained"), [row[0] for row in rows]
    for column, name in enumerate(("seconds", "peak MB"), 1):
        axes = figure.add_subplot(1, 2, column)
        axes.plot(sizes, [row[column] for row in rows], "o-")
        axes.set(xscale="log", xlabel="pairs", ylabel=name, ylim=(0, None))
    figure.savefig(file, dpi=90)


if __name__ == "__main__":
    parser = command_line(__doc__, "one, of a million pairs")
    parser.add_argument("--plot", type=Path, metavar="PNG", required=True)
    options = parser.parse_args()
    warm_up()
    plot(options.corpora[0], options.plot)
