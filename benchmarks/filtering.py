"""How well the scores tell true pairs from shuffled ones, beside eflomal's.

Every fifth of the first pairs gets another's target, and both systems train on the mixture.
"""

import random
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import SYNALIGN, command_line, measure, print_table
from benchmarks.peers import write_peer_text

PAIRS, EVERY = 20_000, 5


def auc(scores: np.ndarray, is_true: np.ndarray) -> str:
    """Return the chance that a true pair outscores a false one, with ties as halves."""
    false = np.sort(scores[~is_true])
    below = sum(np.searchsorted(false, scores[is_true], side) for side in ("left", "right")) / 2
    return f"{below.mean() / len(false):.3f}"


def main() -> None:
    """Print the ROC AUC."""
    pairs = command_line(__doc__).parse_args().corpora[0].pairs(PAIRS)
    pairs = [pair for pair in pairs if all(pair)]
    sources, targets = map(list, zip(*pairs, strict=True))
    moved = targets[::EVERY]
    random.Random(0).shuffle(moved)
    targets[::EVERY] = moved
    is_true = np.array([target == pair[1] for target, pair in zip(targets, pairs, strict=True)])
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        write_peer_text(zip(sources, targets, strict=True), work)
        text = ["-s", work / "source", "-t", work / "target"]
        measure([*SYNALIGN, "align", *text, "--format", "scores", "-o", work / "ours"])
        outputs = [part for flag in "frFR" for part in (f"-{flag}", work / f"{flag}{ord(flag)}")]
        measure([Path(sys.executable).with_name("eflomal-align"), *text, *outputs])
        # eflomal's scores are costs.
        theirs = -np.stack([np.loadtxt(file) for file in outputs[5::2]], 1)
        systems = {"synalign": np.loadtxt(work / "ours"), "eflomal": theirs}
    print_table(
        ["System", "Forward", "Reverse", "Mean of both"],
        (
            [name, *(auc(column, is_true) for column in (*scores.T, scores.mean(1)))]
            for name, scores in systems.items()
        ),
    )


if __name__ == "__main__":
    main()
