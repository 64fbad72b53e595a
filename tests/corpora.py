"""Small corpora and models for the tests."""

from itertools import islice
from pathlib import Path

from synalign.config import compose_for_caller
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.models.cascade import Cascade
from synalign.pipeline import Pipeline
from synalign.text.bitext import as_pairs
from synalign.text.inputs import SAMPLE_FOLDER as SAMPLE
from synalign.text.inputs import Inputs
from synalign.text.parses import ParsedSide
from synalign.training.settings import TrainSettings

ROOT = Path(__file__).parents[1]
MODELS = ["ibm1", "hmm", "syntactic_hmm", "sbitg", "tree_to_string", "dependency_phrase"]
# The pruned ITG without blocks, under a guide that has the last word.
BRACKETING = ["model.stages.sbitg.grammar=bracketing"]
SAMPLE_TEXT = ["-s", SAMPLE / "corpus.en", "-t", SAMPLE / "corpus.fr"]
SAMPLE_TREES = {
    "source_trees": SAMPLE / "corpus.en.conllu",
    "target_trees": SAMPLE / "corpus.fr.conllu",
}


def sample_pairs(count=None):
    sides = ((SAMPLE / name).read_text("utf-8").splitlines() for name in ("corpus.en", "corpus.fr"))
    return list(zip(*sides, strict=True))[:count]


def sample_trees(count):
    return {
        side: file.read_text("utf-8").split("\n\n")[:count] for side, file in SAMPLE_TREES.items()
    }


def untrained(pairs, model=None, *overrides):
    """Return a pipeline in double precision with its first lexicon, and its corpus."""
    settings = TrainSettings.parse(compose_for_caller(model, overrides), "")
    corpus = pairs if isinstance(pairs, Corpus) else Corpus.of(as_pairs(pairs))
    indexer = settings.model.fit_indexer(corpus, settings.text)
    data = IndexedCorpus(corpus, indexer)
    cascade = Cascade(settings.model, indexer).double()
    cascade.lexicon.populate(data)
    cascade.model.prepare(data)
    return Pipeline(indexer, cascade, settings.decode), data


def e_step(model, batches):
    """Return the log-likelihood, and leave the counts in the model's components."""
    for component in model.components():
        component.reset_counts()
    total = 0.0
    for batch in batches:
        log_likelihood, updates = model.expect(batch)
        total += log_likelihood.sum().item()
        for update in updates:
            update()
    return total


def iterate(model, data, times=1):
    """Run EM on one batch of all pairs, and return the log-likelihoods."""
    log_likelihoods = []
    for _ in range(times):
        log_likelihoods.append(e_step(model, [data.batch(data.usable)]))
        model.maximize(data)
    return log_likelihoods


def sample_corpus(count=None, source="conllu", target="conllu"):
    """Return the sample with trees in the named formats."""
    inputs = Inputs(
        source=str(SAMPLE / "corpus.en"),
        target=str(SAMPLE / "corpus.fr"),
        source_trees=source and str(SAMPLE / f"corpus.en.{source}"),
        target_trees=target and str(SAMPLE / f"corpus.fr.{target}"),
    )
    return Corpus.of(islice(inputs.read_pairs(), count))


def conllu(heads, words=None):
    """Write a sentence from its one-based heads."""
    words = words or [f"w{number + 1}" for number in range(len(heads))]
    rows = enumerate(zip(words, heads, strict=True), 1)
    return (
        "".join(
            f"{number}\t{word}\t_\tT\t_\t_\t{head}\tdep\t_\t_\n" for number, (word, head) in rows
        )
        + "\n"
    )


def tree(text):
    return next(ParsedSide([text], "source").sentences())


def brackets(tree, node=0):
    inside = [brackets(tree, child) for child in tree.children()[node]]
    return f"({tree.labels[node]} {' '.join(inside) or tree.words[tree.spans()[node].start]})"


def write_bitext(name, pairs):
    Path(name).write_text("".join(f"{a} ||| {b}\n" for a, b in pairs), "utf-8")
    return name
