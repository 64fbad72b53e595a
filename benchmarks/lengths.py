"""The grammars' E-step time against sentence length, exact and pruned."""

import time
from pathlib import Path

import numpy as np
import torch

from benchmarks.harness import command_line, print_table
from benchmarks.models import trained
from synalign.data.corpus import Corpus
from synalign.text.inputs import Inputs

LENGTHS = (5, 10, 15, 20, 30, 40, 60, 80)
EXACT_UP_TO, PAIRS, TRAINING_PAIRS = 40, 8, 10_000


def main() -> None:
    """Print milliseconds per pair, and plot them."""
    parser = command_line(__doc__, "with trees for the source")
    parser.add_argument("--plot", type=Path, metavar="PNG")
    options = parser.parse_args()
    pairs = Inputs(**options.corpora[0].files(trees=[0])).read_pairs()
    corpus = next(Corpus.chunks(pairs, TRAINING_PAIRS))
    curves: dict[str, dict[int, float]] = {}
    for name in ("sbitg", "tree_to_string"):
        for kind, longest in (("pruned", max(LENGTHS)), ("exact", EXACT_UP_TO)):
            # The grammar of blocks has no exact chart.
            is_bracketing = (name, kind) == ("sbitg", "exact")
            grammar = ["model.stages.sbitg.grammar=bracketing"] * is_bracketing
            pipeline, data = trained(corpus, f"model={name}", *grammar)
            model = pipeline.cascade.model
            if kind == "exact":
                model.guide = model.settings.beam = model.length_limit = None
            curve = curves[f"{name}, {kind}"] = {}
            for length in (length for length in LENGTHS if length <= longest):
                distance = np.abs(corpus.lengths[data.usable] - length).max(1)
                batch = data.batch(data.usable[np.argsort(distance)[:PAIRS]])
                with torch.no_grad():
                    model.posteriors(data.batch(batch.indices[:1]))
                    started = time.perf_counter()
                    model.posteriors(batch)
                curve[length] = 1000 * (time.perf_counter() - started) / PAIRS
    print_table(
        ["Words a side", *curves],
        ([length, *(curve.get(length, "") for curve in curves.values())] for length in LENGTHS),
    )
    if options.plot:
        from matplotlib.figure import Figure

        axes = Figure(figsize=(6, 3.8), layout="constrained").subplots()
        for name, curve in curves.items():
            style = "o--" if "exact" in name else "s-"
            axes.plot(list(curve), list(curve.values()), style, label=name)
        axes.set(yscale="log", xlabel="words a side", ylabel="ms per pair")
        axes.legend()
        axes.figure.savefig(options.plot, dpi=90)


if __name__ == "__main__":
    main()
