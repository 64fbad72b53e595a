"""Each model's default beside a control: the HMM at its best number of iterations.

All rows have the same lexicon settings and decoder. Only the pairs that have gold are aligned for
the error. Times are CPU seconds of this process. The HMM's stages are trained once, and their time
counts for every model.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from msgspec.structs import replace as replace_settings

from benchmarks.harness import CorpusFolder, command_line, print_table
from synalign.analysis.bootstrap import paired_bootstrap
from synalign.analysis.metrics import score_links
from synalign.config import compose_for_caller
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.models.cascade import Cascade
from synalign.pipeline import Pipeline
from synalign.text.inputs import Inputs
from synalign.text.links.sets import Gold, GoldLinks, Link, read_gold
from synalign.training.fit import fit
from synalign.training.history import History
from synalign.training.hooks import KeepBest
from synalign.training.run import Run
from synalign.training.settings import TrainSettings
from synalign.training.stages import train_stages

MORE_ITERATIONS = 2
TIMED_PAIRS = 1000
# Each model's further rows, which change its settings after training.
VARIANTS: dict[str, dict[str, dict[str, float]]] = {
    "syntactic_hmm": {
        "without tags": {"tag_weight": 0.0},
        "the walk alone": {"tag_weight": 0.0, "walk_weight": 1.0, "jump_weight": 0.0},
    },
    "sbitg": {},  # benchmarks/blocks.py has its parts.
    "tree_to_string": {"without its guide's share": {"guide_share": 0.0, "feedback": 0.0}},
    "dependency_phrase": {"the search alone": {"feedback": 0.0}},
}


@dataclass
class Part:
    """Some pairs with their gold, and once it has been scored, the control's links."""

    pairs: list[int]
    gold: list[GoldLinks]
    control: list[set[Link]] | None = None

    @classmethod
    def of(cls, gold: Gold, first: int, end: int) -> "Part":
        """Take the pairs that have gold in a range of lines."""
        pairs = [n for n, one in enumerate(gold.pairs[:end]) if n >= first and one.possible]
        return cls(pairs, [gold.pairs[n] for n in pairs])

    def cells(self, pipeline: Pipeline, data: IndexedCorpus) -> list[str]:
        """Return the AER, and its change from the first model scored, with a 95% interval."""
        [found] = pipeline.links_by([pipeline.decoder], data, np.array(self.pairs))
        links = list(map(set, found))
        aer = score_links(self.gold, links).aer
        if self.control is None:
            self.control = links
            return [f"{aer:.2f}", ""]
        change = paired_bootstrap(self.gold, links, self.control)[:3]
        scale = 100 / score_links(self.gold, self.control).aer
        return [f"{aer:.2f}", "{:+.1f}% ({:+.0f} to {:+.0f})".format(*scale * np.array(change))]


def settings_of(model: str, overrides: list[str]) -> TrainSettings:
    """Return a model's default settings, for the CPU."""
    quiet = ["trainer.accelerator=cpu", "trainer.progress_bar=false"]
    return TrainSettings.parse(compose_for_caller(model, [*quiet, *overrides]), "")


def trained_hmm(corpus: Corpus, dev: Gold, overrides: list[str]) -> Run:
    """Train the default model. The gold only scores its iterations."""
    checkpoint, data = fit(corpus, settings_of("hmm", overrides), dev, [])
    history = History.from_plain(checkpoint.training["history"])
    return Run(checkpoint.pipeline, data, dev.pairs, history)


def continued(hmm: Run, corpus: Corpus, settings: TrainSettings) -> Run:
    """Return a run that has the HMM's stages behind it, as if it had trained them itself."""
    indexer = settings.model.fit_indexer(corpus, settings.text)
    data, cascade = IndexedCorpus(corpus, indexer), Cascade(settings.model, indexer)
    data.similarities = hmm.data.similarities
    cascade.restore(cascade.tensors() | hmm.pipeline.cascade.tensors())
    for name in hmm.pipeline.cascade.stages:
        cascade[name].iterations = hmm.pipeline.cascade[name].iterations
    pipeline = replace(hmm.pipeline, indexer=indexer, cascade=cascade)
    return Run(pipeline, data, [], History(hmm.history))


def control(hmm: Run, dev: Gold, overrides: list[str]) -> Run:
    """Try more iterations, and return the HMM at the one with the lowest dev error."""
    corpus, settings, best = hmm.data.corpus, settings_of("hmm", overrides), KeepBest()
    run = replace(continued(hmm, corpus, settings), dev=dev.pairs)
    run.pipeline.cascade["hmm"].iterations += MORE_ITERATIONS
    best.remember(run.pipeline.cascade)
    train_stages(run, settings.gradient, [best], None)
    if run.history.best() < len(hmm.history) - 1:
        fewer = f"model.stages.hmm.iterations={run.history[run.history.best()].number}"
        return trained_hmm(corpus, dev, [*overrides, fewer])
    best.restore(run.pipeline.cascade, run.history)
    return run


def rows(
    corpus: Corpus, dev: Gold, parts: list[Part], models: list[str], overrides: list[str]
) -> Iterator[list[object]]:
    """Train the control and each model, and score them with their variants."""

    def row(name: str, run: Run, training: float | None = None) -> list[object]:
        pipeline, data = run.pipeline, run.data
        cells = [cell for part in parts for cell in part.cells(pipeline, data)]
        if training is None:
            return [name, *cells, "", ""]
        timed = data.usable[:: -(-len(data.usable) // TIMED_PAIRS)]
        started = time.process_time()
        pipeline.links_by([pipeline.decoder], data, timed)
        aligning = 1000 * (time.process_time() - started) / len(timed)
        return [name, *cells, round(training), f"{aligning:.2f}"]

    started = time.process_time()
    hmm = trained_hmm(corpus, dev, overrides)
    shared = time.process_time() - started
    best = control(hmm, dev, overrides)
    yield row(f"Control: `hmm`, iteration {best.history[-1].number}", best)
    yield row("`hmm`", hmm, shared)
    for name in models:
        texts, settings = {f"`{name}`": corpus}, settings_of(name, overrides)
        if name == "syntactic_hmm" and corpus.target.trees:
            one_sided = replace(corpus, target=replace(corpus.target, trees=None))
            texts[f"`{name}`, English trees only"] = one_sided
        for title, text in texts.items():
            started = time.process_time()
            run = continued(hmm, text, settings)
            train_stages(run, settings.gradient, [], None)
            yield row(title, run, shared + time.process_time() - started)
            model = run.pipeline.cascade.model
            default = model.settings
            for variant, changes in VARIANTS[name].items() if text is corpus else ():
                model.settings = replace_settings(default, **changes)
                yield row(f"{title}, {variant}", run)


def table(
    folder: CorpusFolder, models: list[str], pairs: int | None, test: bool, overrides: list[str]
) -> None:
    """Print the table of one corpus, for the models whose trees it has."""
    files = folder.files([side for side in (0, 1) if folder.trees(side)])
    corpus, dev = Corpus.of(islice(Inputs(**files).read_pairs(), pairs)), read_gold(folder.gold)
    parts = {"Dev": Part.of(dev, 0, len(corpus))}
    if test and (file := folder.path / "test.gold").exists():
        parts["Test"] = Part.of(read_gold(file), len(dev.pairs), len(corpus))
    trees = [side.trees for side in corpus.sides]
    has = {
        "syntactic_hmm": any(trees),
        "tree_to_string": any(trees),
        "dependency_phrase": all(one and one.heads is not None for one in trees),
    }
    scores = [title for name in parts for title in (f"{name} AER", "Change")]
    print_table(
        [folder.name, *scores, "Training, s", "Aligning, ms a pair"],
        rows(corpus, dev, [*parts.values()], [m for m in models if has.get(m, True)], overrides),
    )


def main() -> None:
    """Print a table for each corpus."""
    parser = command_line(__doc__)
    parser.add_argument("--models", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--encoder", help="give every model this encoder's evidence")
    parser.add_argument("--pairs", type=int, help="train on the first pairs only")
    parser.add_argument("--test", action="store_true", help="also score test.gold, less the dev")
    options = parser.parse_args()
    overrides = [f"encoder.name='{options.encoder}'"] if options.encoder else []
    for folder in options.corpora:
        table(folder, options.models, options.pairs, options.test, overrides)


if __name__ == "__main__":
    main()
