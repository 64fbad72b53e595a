"""Pretrained encoders: with a corpus, without one and with gold, beside SimAlign."""

import logging
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import mean
from unittest.mock import patch

from benchmarks import gold
from benchmarks.harness import SYNALIGN, CorpusFolder, align, command_line, measure, print_table
from benchmarks.models import trained
from synalign import Aligner
from synalign.analysis.metrics import score_links
from synalign.data.corpus import Corpus
from synalign.jobs.check import MODELS
from synalign.modules.known_encoders import KnownEncoder
from synalign.modules.similarity import Similarity
from synalign.text.inputs import Inputs
from synalign.text.links.sets import Link, read_gold

TABLES = ("accuracy", "gold", "ablation", "self-training", "models", "speed", "cost")
Pairs = Sequence[tuple[list[str], list[str]]]


@dataclass
class Bench:
    """The corpora, the encoder, and a folder for the models and similarities that tables share."""

    corpora: list[CorpusFolder]
    encoder: str
    work: Path
    pairs: int

    def dev(self, corpus: CorpusFolder) -> Pairs:
        """Return the pairs that have dev gold."""
        return corpus.pairs(len(read_gold(corpus.gold).pairs))

    def aer(self, corpus: CorpusFolder, links: Sequence[Sequence[Link]]) -> float:
        """Score the links of those."""
        return score_links(read_gold(corpus.gold).pairs, links).aer

    def score(self, corpus: CorpusFolder, aligner: Aligner) -> float:
        """Score an aligner on those."""
        return self.aer(corpus, [result.links for result in aligner.align(self.dev(corpus))])

    def model(self, corpus: CorpusFolder, has_encoder: bool) -> Path:
        """Return the default model of a whole corpus, which is trained once."""
        file = self.work / f"{corpus.name}-{'encoder' if has_encoder else 'plain'}.ckpt"
        if not file.exists():
            encoder, cache = self.encoder if has_encoder else None, [f"cache_dir='{self.work}'"]
            Aligner.train(corpus.pairs(), encoder=encoder, overrides=cache * has_encoder).save(file)
        return file

    def on_first_pairs(self, corpus: CorpusFolder, *overrides: str, trees: bool = False) -> float:
        """Train on the start of a corpus, and return the dev AER."""
        inputs = Inputs(**corpus.files((0, 1) if trees else ()))
        pipeline, data = trained(Corpus.of(islice(inputs.read_pairs(), self.pairs)), *overrides)
        return self.aer(corpus, pipeline.links(data, len(self.dev(corpus))))

    def table(self, first: str, rows: Iterator[tuple[str, list[float]]]) -> None:
        """Print a row of AERs for each system."""
        header = [first, *(corpus.name for corpus in self.corpora), "Mean"]
        print_table(header, ([name, *errors, mean(errors)] for name, errors in rows))


def simalign(bench: Bench, methods: str) -> Callable[[Pairs], list[dict[str, list[Link]]]]:
    """Return SimAlign over pieces, on our encoder as it was published, at our layer."""
    from simalign import SentenceAligner

    encoder = Aligner.pretrained(bench.encoder, device="cpu")._pipeline.evidence.encoder
    peer = SentenceAligner(encoder.name, "bpe", matching_methods=methods, layer=encoder.layer)
    return lambda pairs: [peer.get_word_aligns(*pair) for pair in pairs]


def accuracy(bench: Bench) -> None:
    """The three uses without gold, beside the better of SimAlign's two main methods."""
    peer, alone = simalign(bench, "ai"), Aligner.pretrained(bench.encoder)
    theirs = [
        min(bench.aer(corpus, [one[method] for one in found]) for method in ("inter", "itermax"))
        for corpus in bench.corpora
        for found in [peer(bench.dev(corpus))]
    ]
    ours = [bench.score(corpus, alone) for corpus in bench.corpora]

    def rows() -> Iterator[tuple[str, list[float]]]:
        yield "SimAlign", theirs
        yield "Encoder, no corpus", ours
        for name, has_encoder in (("Corpus, no encoder", False), ("Corpus and encoder", True)):
            yield (
                name,
                [
                    bench.score(one, Aligner.load(bench.model(one, has_encoder)))
                    for one in bench.corpora
                ],
            )

    bench.table("System", rows())
    ratio = mean(a / b for a, b in zip(ours, theirs, strict=True))
    print(f"\nWith no corpus, the mean ratio to SimAlign's error is {ratio:.3f}.")


def ablation(bench: Bench) -> None:
    """Switch off each part of a plain encoder's evidence, with no corpus and with a small one."""
    known, alone_weights = "synalign.modules.encoder.known_encoder", (23.0, 0.0, 4.0, 0.0)
    alone: dict[str, list[AbstractContextManager[object]]] = {
        "Default": [],
        "Best pair of pieces alone": [patch("synalign.modules.similarity._PIECE_SHARE", 1.0)],
        "Mean vectors alone": [patch("synalign.modules.similarity._PIECE_SHARE", 0.0)],
        "No competition": [patch(known, lambda _: KnownEncoder(weights=alone_weights))],
        "No jumps": [patch(f"synalign.pretrained._{name}_DECAY", 0.0) for name in ("JUMP", "EDGE")],
        "Spaces in Japanese": [patch("synalign.text.plain_writing.is_unspaced", lambda _: False)],
    }

    def without_corpus() -> Iterator[tuple[str, list[float]]]:
        for name, patches in alone.items():
            with ExitStack() as stack:
                for one in patches:
                    stack.enter_context(one)
                aligner = Aligner.pretrained(bench.encoder)
                yield name, [bench.score(corpus, aligner) for corpus in bench.corpora]

    def with_corpus() -> Iterator[tuple[str, list[float]]]:
        cached = [f"encoder.name='{bench.encoder}'", f"cache_dir='{bench.work}'"]
        usual = ["model.stages.ibm1.iterations=3", "model.stages.hmm.iterations=4"]
        fewer = ["model.stages.ibm1.iterations=1", "model.stages.hmm.iterations=2"]
        for name, overrides, change in (
            ("Default", cached, nullcontext()),
            ("No maps", cached[:1], patch.object(Similarity, "fit", lambda self, _: self)),
            ("The usual iterations", cached + usual, nullcontext()),
            ("No encoder, the same iterations", fewer, nullcontext()),
            ("No encoder, the usual iterations", usual, nullcontext()),
        ):
            with change:
                yield name, [bench.on_first_pairs(corpus, *overrides) for corpus in bench.corpora]

    bench.table("No corpus", without_corpus())
    bench.table(f"First {bench.pairs:,} pairs", with_corpus())


def self_training(bench: Bench) -> None:
    """One epoch of self-training, against none."""

    def row(corpus: CorpusFolder) -> Iterator[object]:
        yield corpus.name
        for epochs in (0, 1):
            started = time.perf_counter()
            options = f"encoder.name='{bench.encoder}'", f"encoder.self_training={epochs}"
            yield bench.on_first_pairs(corpus, *options)
            yield round(time.perf_counter() - started)

    header = ["Corpus", "AER", "Seconds", "AER, self-trained", "Seconds"]
    print_table(header, (list(row(corpus)) for corpus in bench.corpora))


def models(bench: Bench) -> None:
    """Each model without and with the encoder, on the first pairs of the corpora with trees."""
    corpora = [corpus for corpus in bench.corpora if corpus.trees(0) and corpus.trees(1)]
    choices = [], [f"encoder.name='{bench.encoder}'", f"cache_dir='{bench.work}'"]
    print_table(
        [
            "Model",
            *(corpus.name + more for corpus in corpora for more in ("", ", with the encoder")),
        ],
        (
            [
                model,
                *(
                    bench.on_first_pairs(one, f"model={model}", *more, trees=True)
                    for one in corpora
                    for more in choices
                ),
            ]
            for model in MODELS
        ),
    )


def speed(bench: Bench) -> None:
    """Pairs a second over all dev pairs, with no corpus, on the same threads."""
    corpora = [bench.dev(corpus) for corpus in bench.corpora]
    lines = (" ||| ".join(map(" ".join, pair)) + "\n" for own in corpora for pair in own)
    (text := bench.work / "dev").write_text("".join(lines), "utf-8")
    used = measure([*SYNALIGN, "align", "-i", text, "--pretrained", bench.encoder])
    print(f"The whole command takes {used.seconds:.0f} s and {used.megabytes:.0f} MB.")
    systems: dict[str, Callable[[Pairs], object]] = {"SimAlign, inter": simalign(bench, "a")}
    for precision in ("float32", "auto"):
        aligner = Aligner.pretrained(bench.encoder, precision=precision, device="cpu")
        systems[f"synalign, precision={precision}"] = aligner.align
    rates = {}
    for name, system in systems.items():
        system(corpora[0][:20])
        started = time.perf_counter()
        for pairs in corpora:
            system(pairs)
        rates[name] = sum(map(len, corpora)) / (time.perf_counter() - started)
    peer = rates["SimAlign, inter"]
    print_table(
        ["System", "Pairs a second", "Ratio"],
        ([name, rate, rate / peer] for name, rate in rates.items()),
    )


def cost(bench: Bench) -> None:
    """The whole process on each corpus, without and with the encoder."""

    def rows() -> Iterator[list[object]]:
        for corpus in bench.corpora:
            for name, flags in (("no", []), ("yes", ["--encoder", bench.encoder])):
                used = align(corpus, links := bench.work / "links", *flags)
                yield [
                    corpus.name,
                    name,
                    corpus.score(links).aer,
                    round(used.seconds),
                    round(used.megabytes),
                ]

    print_table(["Corpus", "Encoder", "AER", "Seconds", "MB"], rows())


def main() -> None:
    """Print the tables."""
    parser = command_line(__doc__)
    parser.add_argument("--encoder", default="multilingual", metavar="NAME")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--pairs", type=int, default=2000, help="for the ablation and the models")
    parser.add_argument("--work", type=Path, help="a folder to keep models in, between runs")
    parser.add_argument(
        "--plot", metavar="PNG", help="of the error against the number of gold pairs"
    )
    options = parser.parse_args()
    logging.disable(logging.INFO)
    with tempfile.TemporaryDirectory() as folder:
        (work := options.work or Path(folder)).mkdir(exist_ok=True)
        bench = Bench(options.corpora, options.encoder, work, options.pairs)
        tables = [
            accuracy, lambda _: gold.report(bench.corpora, bench.model, options.plot),
            ablation, self_training, models, speed, cost,
        ]  # fmt: skip
        for name in options.tables:
            tables[TABLES.index(name)](bench)


if __name__ == "__main__":
    main()
