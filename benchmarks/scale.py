"""Memory when aligning from a checkpoint, the gain from two ranks, and the time for one pair."""

import tempfile
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from statistics import median

import synalign
from benchmarks.harness import (
    SYNALIGN,
    CorpusFolder,
    command_line,
    measure,
    print_table,
    train,
    warm_up,
)
from synalign.text.bitext import read_two_files
from synalign.text.io.output import write_lines


def streaming(corpus: CorpusFolder, checkpoint: Path) -> Iterator[list[object]]:
    """Align the first pairs of a large corpus."""
    for count in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            text, links = Path(folder, "text"), Path(folder, "links")
            pairs = islice(read_two_files(*corpus.sides), count)
            write_lines(text, ("\t".join(map(" ".join, pair.sides)) for pair in pairs))
            cost = measure(
                [*SYNALIGN, "align", "-i", text, "-o", links, "--checkpoint", checkpoint]
            )
        yield [f"{count:,}", cost.seconds, round(cost.megabytes)]


def latency(corpus: CorpusFolder, checkpoint: Path) -> list[object]:
    """Align 1,000 pairs one at a time."""
    aligner, seconds = synalign.Aligner.load(checkpoint, "cpu"), []
    for pair in corpus.pairs(1001):
        started = time.perf_counter()
        aligner.align([pair])
        seconds.append(time.perf_counter() - started)
    timed = sorted(seconds[1:])
    entries = len(aligner.model.lexicon.keys)
    return [f"{1000 * median(timed):.2f}", f"{1000 * timed[950]:.2f}", f"{entries:,}"]


def main() -> None:
    """Print the tables."""
    corpora = (
        command_line(__doc__, "one to train on, and one of a million pairs").parse_args().corpora
    )
    warm_up()
    runs = {
        count: train(
            corpora[0], "trainer.accelerator=cpu", "trainer.threads=1", f"trainer.devices={count}"
        )
        for count in (1, 2)
    }
    print_table(
        ["Single-thread ranks", "Seconds per HMM iteration", "AER"],
        ([n, f"{run.seconds_per_iteration():.2f}", run.scores.aer] for n, run in runs.items()),
    )
    print_table(
        ["Pairs from a checkpoint", "Seconds", "MB"], streaming(corpora[-1], runs[1].checkpoint)
    )
    print_table(
        ["One pair: median ms", "95th percentile", "Lexicon entries"],
        [latency(corpora[0], runs[1].checkpoint)],
    )


if __name__ == "__main__":
    main()
