"""Training on gold, with and without an encoder. `benchmarks.encoders` runs this."""

from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import mean

import numpy as np

from benchmarks.harness import CorpusFolder, print_table
from synalign.analysis.metrics import score_links
from synalign.checkpoint import Checkpoint
from synalign.config import compose_for_caller
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.modules.tuned_evidence import TunedEvidence
from synalign.text.bitext import as_pairs
from synalign.text.links.sets import GoldLinks, read_gold
from synalign.training.gradient.supervision import train_on_gold
from synalign.training.history import History
from synalign.training.run import Run
from synalign.training.settings import TrainSettings

SIZES = (0, 50, 100, 200, 400)
Gold = dict[int, GoldLinks]
# Gives the checkpoint of a corpus, with or without the encoder.
Models = Callable[[CorpusFolder, bool], Path]


def read(corpus: CorpusFolder, name: str) -> Gold:
    """Return the pairs that a file has gold for."""
    return {n: one for n, one in enumerate(read_gold(corpus.path / name).pairs) if one.possible}


def error(corpus: CorpusFolder, model: Path, train: Gold, test: Gold) -> float:
    """Do what `--train-on` does after EM, and score the test pairs whose text is not trained on."""
    pipeline = Checkpoint.load(model).pipeline
    words = Corpus.of(as_pairs(corpus.pairs(max(train | test) + 1)))
    data = IndexedCorpus(words, pipeline.indexer)
    if train:
        job = TrainSettings.parse(compose_for_caller(None, []), "")
        settings = (
            job.gold_for_tuned() if isinstance(pipeline.evidence, TunedEvidence) else job.gold
        )
        train_on_gold(Run(pipeline, data, [], History()), train, settings, [], None)
    [links] = pipeline.links_by([pipeline.decoder], data, np.array(list(test)))
    return score_links(test.values(), links).aer


def apart(corpus: CorpusFolder, test: Gold, train: Gold) -> Gold:
    """Leave out the test pairs whose text is among the training pairs."""
    pairs = corpus.pairs(max(train | test) + 1)
    seen = {repr(pairs[n]) for n in train}
    return {n: one for n, one in test.items() if repr(pairs[n]) not in seen}


def report(corpora: list[CorpusFolder], models: Models, plot: str | None) -> None:
    """Train on dev and score `test.gold`. Then train on parts of `train.gold` and score dev."""
    ratios: dict[bool, list[float]] = {False: [], True: []}

    def row(corpus: CorpusFolder) -> Iterator[object]:
        dev = read(corpus, "dev.gold")
        test = apart(corpus, read(corpus, "test.gold"), dev)
        yield from (corpus.name, len(dev), len(test))
        for has_encoder, own in ratios.items():
            before, after = (
                error(corpus, models(corpus, has_encoder), one, test) for one in ({}, dev)
            )
            own.append(after / before)
            yield from (before, after)

    header = [
        "Corpus",
        "Gold pairs",
        "Test pairs",
        "Default",
        "Gold",
        "Encoder",
        "Encoder and gold",
    ]
    print_table(header, (list(row(one)) for one in corpora if (one.path / "test.gold").exists()))
    for has_encoder, own in ratios.items() if ratios[True] else ():
        how = "With" if has_encoder else "Without"
        print(f"\n{how} the encoder, gold takes {1 - mean(own):.1%} off the error.")

    for corpus in (one for one in corpora if (one.path / "train.gold").exists()):
        dev = read(corpus, "dev.gold")
        train = list(apart(corpus, read(corpus, "train.gold"), dev).items())
        curves = {
            name: [
                error(corpus, models(corpus, has_encoder), dict(train[:size]), dev)
                for size in SIZES
            ]
            for name, has_encoder in (("No encoder", False), ("Encoder", True))
        }
        print_table(
            [f"{corpus.name}, gold pairs", *map(str, SIZES)], ([k, *v] for k, v in curves.items())
        )
        if plot:
            draw(corpus.name, curves, plot)


def draw(name: str, curves: dict[str, list[float]], file: str) -> None:
    """Plot the error against the number of gold pairs."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5, 3.2), layout="constrained")
    axes = figure.subplots()
    for label, errors in curves.items():
        axes.plot(SIZES, errors, marker="o", label=label)
    axes.set(xlabel="Gold pairs", ylabel="Dev AER (%)", title=name, ylim=(0, None))
    axes.legend()
    figure.savefig(file, dpi=110)
