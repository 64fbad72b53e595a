"""The ready-made aligner on gold without a corpus: its error, its settings and its parts."""

import logging
import runpy
import tempfile
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import product
from pathlib import Path
from statistics import mean

import numpy as np
from msgspec.structs import replace as with_keys

from benchmarks.gold_sets import GoldSet, dev_mean, dev_sets, test_sets
from benchmarks.harness import print_table
from synalign import Aligner
from synalign.data.skipped import Skipped
from synalign.decode.decoder import Decoder
from synalign.models.cascade import Cascade
from synalign.pipeline import Pipeline
from synalign.pretrained import with_model
from synalign.settings import group_choice

BUILD = Path(__file__).parents[1] / "models" / "multilingual" / "build.py"
SIZES = (64, 256, 1024)


class Bench:
    """A tuned aligner, and the folders."""

    def __init__(self, options: Namespace, model: Path | str) -> None:
        self.options, self.folder, self.work = options, options.folder, options.work
        self.pipeline = Aligner.pretrained(model)._pipeline

    @cached_property
    def dev(self) -> list[GoldSet]:
        """The sets on which settings are chosen."""
        return dev_sets(self.folder, self.options.every)

    def errors(
        self,
        sets: list[GoldSet],
        decoders: list[Decoder] | None = None,
        pipeline: Pipeline | None = None,
    ) -> np.ndarray:
        """Return the AER by decoder and set."""
        own = pipeline or self.pipeline
        found = (
            one.errors(own, one.encoded(own, self.work), decoders or [own.decoder]) for one in sets
        )
        return np.array(list(found)).T

    def by_setting(self, sets: list[GoldSet]) -> Iterator[tuple[str, np.ndarray]]:
        """Yield the errors of the default, the strict and the generous setting."""
        choices = {"default": {}} | {
            name: group_choice("decode", name) for name in ("strict", "generous")
        }
        decoders = [with_keys(self.pipeline.decoder, **keys) for keys in choices.values()]
        return zip(choices, self.errors(sets, decoders), strict=True)


def dev(bench: Bench) -> None:
    """The three settings on the dev sets."""
    header = ["Setting", *(one.name for one in bench.dev), "XL-WA"]
    print_table(header, ([name, *row, mean(row[:-1])] for name, row in bench.by_setting(bench.dev)))


def test(bench: Bench) -> None:
    """The three settings on the standard sets."""
    sets = test_sets(bench.folder)
    print_table(
        ["Setting", *(one.name for one in sets)], ([n, *row] for n, row in bench.by_setting(sets))
    )


def settings(bench: Bench) -> None:
    """The dev mean by the weight of a possible link and the threshold."""
    shares, thresholds = (0.0, 0.25, 0.5, 0.75, 1.0), [n / 10 for n in range(2, 9)]
    keys = product(shares, thresholds)
    decoders = [with_keys(bench.pipeline.decoder, possible=a, threshold=b) for a, b in keys]
    means = np.reshape(list(map(dev_mean, bench.errors(bench.dev, decoders))), (len(shares), -1))
    rows = (
        [str(share), *(f"{one:.2f}" for one in row)]
        for share, row in zip(shares, means, strict=True)
    )
    print_table(["`possible`, by threshold", *map(str, thresholds)], rows)


def calibration(bench: Bench) -> None:
    """For cells with about the same probability, the share that the dev gold links."""
    cells = []
    for one in bench.dev:
        data = one.encoded(bench.pipeline, bench.work)
        results = bench.pipeline.alignments(data, range(len(one.gold)), Skipped(1024))
        for result, gold in zip(results, one.gold, strict=True):
            cells += [(p, cell in gold.possible) for cell, p in result.likely_cells(0.02).items()]
    given, right = np.array(cells).T
    bins = np.digitize(given, [0.1, 0.3, 0.5, 0.7, 0.9])
    rows = [
        [(bins == n).sum(), *(100 * one[bins == n].mean() for one in (given, right))]
        for n in range(6)
    ]
    print_table(["Cells", "Mean probability, %", "Linked in the gold, %"], rows)


def ablation(bench: Bench) -> None:
    """An HMM or an ITG over the network's scores, each row with its best threshold and null."""
    tuned, hmm = bench.pipeline, bench.pipeline.cascade
    itg = with_model(tuned, "sbitg").cascade
    decoders = [with_keys(tuned.decoder, threshold=n / 10) for n in range(2, 8)]
    evidence, before = tuned.evidence, tuned.evidence.weights

    def best(cascade: Cascade, share: float) -> list[float]:
        evidence.trust.fill_(share)
        rows = []
        for null in (-1.0, -3.0) if share < 1 else (before.null,):
            evidence.weights = before._replace(null=null)
            rows += list(bench.errors(bench.dev, decoders, replace(tuned, cascade=cascade)))
        row = min(rows, key=dev_mean)
        return [f"{mean(row[:-1]):.2f}", row[-1]]

    systems = {"The network alone": (hmm, 1.0)}
    for name, cascade in (("an HMM", hmm), ("an ITG", itg)):
        systems |= {f"A quarter from {name}": (cascade, 0.75), f"All from {name}": (cascade, 0.0)}
    print_table(
        ["Links", "XL-WA", "ja-dev"], ([name, *best(*one)] for name, one in systems.items())
    )
    evidence.weights = before
    evidence.trust.fill_(1)


def curve(bench: Bench) -> None:
    """The dev error against the number of training pairs."""
    build, rows = runpy.run_path(str(BUILD)), []
    for size in (*SIZES, None):
        if size and not (file := bench.work / f"pairs-{size}.ckpt").exists():
            build["build"](file, size)
        own = Bench(bench.options, file) if size else bench
        [errors] = own.errors(own.dev)
        rows.append([size or len(list(build["rows"]())), mean(errors[:-1]), errors[-1]])
    print_table(["Pairs", "XL-WA", "ja-dev"], rows)
    if bench.options.plot:
        from matplotlib.figure import Figure

        figure, (sizes, *lines) = (
            Figure(figsize=(6, 2.6), layout="constrained"),
            zip(*rows, strict=True),
        )
        for axes, name, line in zip(figure.subplots(1, 2), ("XL-WA", "ja-dev"), lines, strict=True):
            axes.semilogx(sizes, line, marker="o")
            axes.minorticks_off()
            axes.set(
                title=name, xlabel="Pairs", ylabel="Dev AER (%)", xticks=sizes, xticklabels=sizes
            )
        figure.savefig(bench.options.plot, dpi=110)


def finetune(bench: Bench) -> None:
    """Fine-tune on the Japanese dev gold, and score the test pairs whose text is not in it."""
    rows = bench.folder / "standard" / "ja-dev.tsv"
    if not (file := bench.work / "finetuned-ja.ckpt").exists():
        Aligner.finetune(rows, bench.options.model).save(file)
    taught, whole = Bench(bench.options, file), test_sets(bench.folder)[-1]
    kept = [
        n
        for n in range(len(whole.gold))
        if whole.corpus.pair_checksum(n) not in taught.pipeline.supervised
    ]
    unseen = GoldSet(
        "ja", whole.corpus.of(map(whole.corpus.pair, kept)), [whole.gold[n] for n in kept]
    )
    print_table(["Test pairs", "AER after finetune"], [[len(kept), taught.errors([unseen])[0, 0]]])


TABLES = {
    one.__name__: one for one in (dev, settings, calibration, ablation, curve, test, finetune)
}


def main() -> None:
    """Print the tables."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with xlwa-dev/ and standard/")
    parser.add_argument("--model", default="multilingual", metavar="CKPT")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--every", type=int, default=1, help="take one dev pair in so many")
    parser.add_argument("--work", type=Path, help="a folder to keep models in, between runs")
    parser.add_argument("--plot", metavar="PNG", help="of the error against the training pairs")
    options = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    logging.getLogger("synalign").setLevel(logging.INFO)
    with tempfile.TemporaryDirectory() as folder:
        options.work = options.work or Path(folder)
        options.work.mkdir(exist_ok=True)
        bench = Bench(options, options.model)
        for name in options.tables:
            TABLES[name](bench)


if __name__ == "__main__":
    main()
