"""Encoders as they were published, with no corpus: choosing their settings, and their error."""

import tempfile
from argparse import ArgumentParser
from pathlib import Path

import numpy as np
import torch
from msgspec.structs import replace

from benchmarks.gold_sets import GoldSet, dev_mean, dev_sets, test_sets
from benchmarks.harness import print_table
from synalign import Aligner
from synalign.data.indexer import IndexedCorpus, TextSettings
from synalign.modules.evidence import EvidenceWeights
from synalign.modules.known_encoders import KnownEncoder
from synalign.pretrained import pretrained_pipeline
from synalign.training.encoder.layers import all_layers, similarities_by_layer

# What is tried for the layer, and for the first three weights.
STEPS = (1, 3.0, 0.1, 0.75)
CUTS = [(threshold, gain) for threshold in (0.4, 0.52, 0.65) for gain in (0.0, 0.4, 1.0)]


def choose(name: str, sets: list[GoldSet], work: Path) -> KnownEncoder:
    """Move one setting at a time, for as long as the dev mean falls."""
    evidence = all_layers(name, "float32", torch.device("cpu"))
    pipeline = pretrained_pipeline(evidence, TextSettings())
    if not (file := work / f"layers-{Path(name).name}-{len(sets[0].gold)}").exists():
        corpora = (IndexedCorpus(one.corpus, pipeline.indexer) for one in sets)
        torch.save([similarities_by_layer(evidence, one, one.usable) for one in corpora], file)
    grids, tried = torch.load(file), {}
    decoders = [replace(pipeline.decoder, threshold=a, neighbours=b) for a, b in CUTS]

    def error(point: tuple[float, ...]) -> tuple[float, int]:
        layer, *weights = point
        if not 1 <= layer <= evidence.encoder.layer:
            return 100.0, 0
        if point not in tried:
            evidence.weights = EvidenceWeights(*weights, 0.0)
            corpora = (
                one.indexed(pipeline, own[layer - 1]) for one, own in zip(sets, grids, strict=True)
            )
            errors = [
                one.errors(pipeline, data, decoders)
                for one, data in zip(sets, corpora, strict=True)
            ]
            tried[point] = min((dev_mean(row), cut) for cut, row in enumerate(np.array(errors).T))
        return tried[point]

    point = best = (round(evidence.encoder.layer * 7 / 12), *KnownEncoder().weights[:3])
    print(f"{name} starts at {error(point)[0]:.2f}", flush=True)
    while True:
        for place, step in enumerate(STEPS):
            near = [
                (*best[:place], round(best[place] + one, 2), *best[place + 1 :])
                for one in (0, step, -step)
            ]
            best = min(near, key=error)
        if best == point:
            print(f"{name} ends at {error(best)[0]:.2f}", flush=True)
            return KnownEncoder(best[0], (*best[1:], 0.0), *CUTS[error(best)[1]])
        point = best


def main() -> None:
    """Print the settings, or the errors under those that the package has."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="with xlwa-dev/ and standard/")
    parser.add_argument("encoders", nargs="+", metavar="NAME")
    parser.add_argument("--choose", action="store_true", help="search on half of the dev pairs")
    parser.add_argument("--work", type=Path, help="a folder to keep similarities in, between runs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        (work := options.work or Path(folder)).mkdir(exist_ok=True)
        if options.choose:
            for name in options.encoders:
                print(choose(name, dev_sets(options.folder, 2), work), flush=True)
            return
        sets = test_sets(options.folder)

        def row(name: str) -> list[object]:
            pipeline = Aligner.pretrained(name)._pipeline
            corpora = (one.encoded(pipeline, work) for one in sets)
            return [
                name,
                *(
                    one.errors(pipeline, data, [pipeline.decoder])[0]
                    for one, data in zip(sets, corpora, strict=True)
                ),
            ]

        print_table(["Encoder", *(one.name for one in sets)], map(row, options.encoders))


if __name__ == "__main__":
    main()
