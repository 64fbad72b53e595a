"""Where the default command's time goes, from the moments at which it logs."""

import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import SYNALIGN, CorpusFolder, command_line, print_table, warm_up

PHASES = ("Start-up and reading", "First lexicon", "Model 1", "HMM", "Aligning and writing")


def profile(corpus: CorpusFolder, threads: int) -> list[float]:
    """Return the seconds of each phase. An iteration logs its own time as it ends."""
    seconds: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        text = [f"--{key}={file}" for key, file in corpus.files().items()]
        command, last = (
            [*SYNALIGN, "align", *text, "-o", Path(folder, "links"), f"trainer.threads={threads}"],
            time.perf_counter(),
        )
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as job:
            for line in job.stderr:
                if line.startswith(("pairs:", "ibm1 ", "hmm ")):
                    taken, last = -last + (now := time.perf_counter()), now
                    phase = {"p": PHASES[0], "i": PHASES[2], "h": PHASES[3]}[line[0]]
                    if line.startswith("ibm1 1:"):
                        seconds[PHASES[1]] = taken - float(line.rpartition("(")[2].split()[0])
                        taken -= seconds[PHASES[1]]
                    seconds[phase] += taken
        if job.returncode:
            raise SystemExit(f"{command} failed")
    seconds[PHASES[4]] = time.perf_counter() - last
    return [float(seconds[phase]) for phase in PHASES]


def print_profile(corpora: list[CorpusFolder]) -> None:
    """Print the table, for one thread and for two."""

    def rows() -> Iterator[list[object]]:
        for corpus in corpora:
            one, two = ([*phases, sum(phases)] for phases in (profile(corpus, n) for n in (1, 2)))
            yield [f"{corpus.name}, one thread", *one]
            yield ["Two threads", *two]
            yield ["Times as fast", *(f"{a / b:.2f}" for a, b in zip(one, two, strict=True))]

    print_table(["Seconds", *PHASES, "All"], rows())


if __name__ == "__main__":
    folders = command_line(__doc__).parse_args().corpora
    warm_up()
    print_profile(folders)
