"""The job behind `info --check`: every model on every back end, against the torch code."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves

from synalign.config import compose_for_caller
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.errors import first_line_of
from synalign.jobs.plan import plan_training
from synalign.jobs.train import TrainJob
from synalign.kernels import trials
from synalign.kernels.backend import INTERPRETER, backends_on, use_backend
from synalign.pipeline import Indices, Pipeline
from synalign.text.bitext import Pair
from synalign.text.inputs import Inputs

MODELS = ("ibm1", "hmm", "syntactic_hmm", "sbitg", "tree_to_string", "dependency_phrase")
# These have exact charts, and so other kernels.
RECIPES = ("saers_wu_sbitg", "zhang_gildea_itg", "zhang_gildea_tree_to_string")
# The HMM has another build for each of these lengths, and none for the last.
_LONG_PAIRS = (24, 50, 110, 140)
_PAIRS_TO_TRAIN, _PAIRS_IN_A_BATCH, _WORDS_FOR_EXACT_CHARTS = 200, 32, 7
# The interpreter takes seconds for a short pair.
_PAIRS_TO_INTERPRET = 2
# Rounding moves values far less, but it can break a tie, and so move a link or two.
TOLERANCE = 0.01
_CPU = torch.device("cpu")

Trained = tuple[Pipeline, IndexedCorpus]


class Finding(NamedTuple):
    """`difference` is from the reference, as a share of that one's size."""

    what: str
    where: str
    how: str
    seconds: float
    difference: float
    problem: str = ""

    @property
    def has_passed(self) -> bool:
        """A difference that is no number fails too."""
        return self.difference <= TOLERANCE and not self.problem


def check_installation(names: Sequence[str] = (*MODELS, *RECIPES)) -> Iterator[Finding]:
    """Compare the back ends on one batch of each model, and then whole runs of training."""
    gpus = torch.cuda.device_count()
    sample = list(islice(Inputs(sample=True).or_sample(True).read_pairs(), _PAIRS_TO_TRAIN))
    short = [one for one in sample if max(map(len, one.sides)) <= _WORDS_FOR_EXACT_CHARTS]
    for name in names:
        choice = f"model={name}" if name in MODELS else f"experiment={name}"
        train = partial(_trained, Corpus.of(sample if name in MODELS else short), choice)
        pipeline, data = train("cpu", 1)
        expected = _links(pipeline, data)
        yield from _on_each_back_end(name, pipeline, data, data.usable[:_PAIRS_IN_A_BATCH])
        for words in _LONG_PAIRS if name == "hmm" else ():
            long = IndexedCorpus(_long_pairs(sample, words), pipeline.indexer)
            yield from _on_each_back_end(f"hmm, {words} words", pipeline, long, long.usable)
        machines = [("cuda", 1)] * bool(gpus)
        if name == "hmm":
            machines += [("cuda", gpus) if gpus > 1 else ("cpu", 2)]
        for kind, count in machines:
            how = f"training, {count} ranks" if count > 1 else "training"
            yield _finding(name, kind, how, partial(_links_after, train, kind, count), expected)


def _trained(corpus: Corpus, choice: str, kind: str, ranks: int) -> Trained:
    machine = f"trainer.accelerator={kind}", f"trainer.devices={ranks}"
    config = compose_for_caller(None, [choice, *machine, "trainer.progress_bar=false"])
    plan = plan_training(config, has_pairs=True)
    run = TrainJob(plan, plan.settings.data).run(corpus)
    return run.pipeline, run.data


def _links(pipeline: Pipeline, data: IndexedCorpus) -> list[Tensor]:
    links = torch.zeros(len(data.corpus), *data.corpus.lengths.max(0))
    for grid, own in zip(links, pipeline.links(data, len(links)), strict=True):
        grid[[i for i, _ in own], [j for _, j in own]] = 1
    return [links]


def _links_after(train: Callable[..., Trained], kind: str, ranks: int) -> list[Tensor]:
    return _links(*train(kind, ranks))


def _long_pairs(sample: Sequence[Pair], words: int) -> Corpus:
    source, target = ([word for one in sample for word in one.sides[side]] for side in (0, 1))
    return Corpus.of(Pair(source[:n], target[:n]) for n in (words - 5, words))


def _on_each_back_end(
    what: str, pipeline: Pipeline, data: IndexedCorpus, pairs: Indices
) -> Iterator[Finding]:
    devices = [_CPU, *[torch.device("cuda", 0)] * bool(torch.cuda.device_count())]
    shortest = pairs[np.argsort(data.corpus.lengths[pairs].sum(1))[:_PAIRS_TO_INTERPRET]]
    of_all = _results(pipeline.to(_CPU), data, pairs, "torch")
    for device in devices:
        for how, backend in backends_on(device).items():
            own, expected = pairs, of_all
            if how == INTERPRETER:
                own, expected = shortest, _results(pipeline, data, shortest, "torch")
            work = partial(_results, pipeline.to(device), data, own, backend)
            yield _finding(what, str(device), how, work, expected, warm_up=how != INTERPRETER)
    pipeline.to(_CPU)


@torch.no_grad()
def _results(pipeline: Pipeline, data: IndexedCorpus, pairs: Indices, backend: str) -> list[Tensor]:
    """Return the E-step's counts, the posteriors and the Viterbi links."""
    model, batch = pipeline.cascade.model, pipeline.batch(data, pairs)
    with use_backend(backend):
        for component in model.components():
            component.reset_counts()
        for update in model.expect(batch).updates:
            update()
        counts = [component.counts for component in model.components()]
        results = tree_leaves([counts, model.posteriors(batch), model.viterbi(batch)])
    return [one.cpu().double() for one in results if one is not None]


def _finding(
    what: str,
    where: str,
    how: str,
    work: Callable[[], list[Tensor]],
    expected: list[Tensor],
    warm_up: bool = False,
) -> Finding:
    trials.verdicts.clear()  # A kernel that gives way to torch then fails each row that needs it.
    try:
        for _ in range(1 + warm_up):
            started, found = time.perf_counter(), work()
        seconds = time.perf_counter() - started
    except Exception as error:  # Whatever goes wrong is a finding, and the other rows go on.
        reason = first_line_of(error)
        return Finding(what, where, how, 0, float("nan"), f"{type(error).__name__}: {reason}")
    shares = [
        (one - right).abs().sum() / right.abs().sum().clamp_min(1)
        for one, right in zip(found, expected, strict=True)
    ]
    rejected = sorted({build.kernel for build, passed in trials.verdicts.items() if not passed})
    problem = f"rejected kernels: {', '.join(rejected)}" if rejected else ""
    return Finding(what, where, how, seconds, torch.stack(shares).max().item(), problem)
