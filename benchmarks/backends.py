"""What a GPU would be asked for: each model's launches and memory, padding, and blocking copies.

Launches and bytes are counted on the CPU, for the torch code and for the path that a GPU takes.
Times are of the back ends that this machine can run.
"""

import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from importlib.util import find_spec
from itertools import islice

import numpy as np
import torch

from benchmarks.harness import command_line, print_table
from benchmarks.launches import Usage, triton_stand_in
from benchmarks.models import QUIET_CPU, trained
from benchmarks.simulated_gpu import GPU, simulated_gpu
from synalign import Aligner
from synalign.data.batch import Batch
from synalign.data.corpus import Corpus
from synalign.data.indexer import IndexedCorpus
from synalign.jobs.check import MODELS
from synalign.kernels.backend import use_backend
from synalign.models.base import AlignmentModel
from synalign.text.inputs import Inputs

TRAINING_PAIRS = 2000
GPU_BYTES = 16 * 2**30


@torch.no_grad()
def e_step(model: AlignmentModel, batch: Batch) -> None:
    """Count one batch."""
    for update in model.expect(batch).updates:
        update()


def used(step: Callable[[], None], counter: AbstractContextManager[Usage]) -> list[str]:
    """Return the launches and the peak megabytes."""
    with counter as usage:
        step()
    return [f"{usage.launches:,}", f"{usage.peak / 2**20:.1f}"]


def milliseconds(step: Callable[[], None], device: str) -> float:
    """Return the least time of three, after a first call that may compile."""
    seconds = []
    for _ in range(4):
        started = time.perf_counter()
        step()
        if device == "cuda":
            torch.cuda.synchronize()
        seconds.append(time.perf_counter() - started)
    return 1000 * min(seconds[1:])


def row(
    name: str, corpus: Corpus, pairs: np.ndarray, timed: list[tuple[str, str]]
) -> Iterator[object]:
    """Yield one model's name and costs."""
    pipeline, data = trained(corpus, f"model={name}")
    model = pipeline.cascade.model

    def step_on(device: str) -> Callable[[], None]:
        pipeline.cascade.to(device)
        for component in model.components():
            component.reset_counts()
        return partial(e_step, model, data.batch(pairs).to(device))

    yield name
    with use_backend("torch"):
        yield from used(step_on("cpu"), Usage())
    yield from used(step_on("cpu"), triton_stand_in())
    with use_backend("triton"):
        yield f"{int(GPU_BYTES // model.peak_bytes(corpus.lengths[pairs]).max()):,}"
    for device, backend in timed:
        with use_backend(backend):
            yield milliseconds(step_on(device), device)


def steps(options: Namespace) -> None:
    """One E-step of each model, on the first corpus."""
    pairs = Inputs(**options.corpora[0].files((0, 1))).read_pairs()
    corpus, (shortest, longest) = Corpus.of(islice(pairs, TRAINING_PAIRS)), options.lengths
    fitting = np.flatnonzero(((corpus.lengths >= shortest) & (corpus.lengths <= longest)).all(1))
    timed = {"Numba": ("cpu", "auto")}
    if torch.cuda.is_available():
        timed["CUDA, torch"] = "cuda", "torch"
        if find_spec("triton"):
            timed["CUDA, Triton"] = "cuda", "triton"
    header = [f"{path}: {what}" for path in ("torch", "Triton") for what in ("launches", "MB")]
    header = ["Model", *header, "Pairs in 16 GB", *(f"{name}: ms" for name in timed)]
    batch = np.resize(fitting, options.pairs)
    print_table(header, (list(row(name, corpus, batch, list(timed.values()))) for name in MODELS))


def padding(options: Namespace) -> None:
    """The default's batches for each whole corpus, on a card of 24 GB."""

    def rows() -> Iterator[list[object]]:
        for folder in options.corpora:
            corpus = Corpus.of(Inputs(**folder.files()).read_pairs())
            pipeline = trained(Corpus.of(map(corpus.pair, range(TRAINING_PAIRS))))[0]
            data = IndexedCorpus(corpus, pipeline.indexer)
            with simulated_gpu(24):
                plan = [corpus.lengths[one] for one in pipeline.to(GPU).plan(data, data.usable)]
            cells = np.array([len(one) * one.max(0).prod() for one in plan])
            real = corpus.lengths[data.usable].prod(1).sum()
            sizes = np.array(list(map(len, plan)))
            typical = (f"{np.median(one.repeat(sizes)):,.0f}" for one in (sizes, cells))
            yield [folder.name, f"{cells.sum() / real:.2f}", len(plan), *typical]

    header = ["Corpus", "Padded over real cells", "Batches", "Pairs in the median pair's batch"]
    print_table([*header, "Its cells"], rows())


def traffic(options: Namespace) -> None:
    """Aligning the last 1,000 pairs of the first corpus with a model that is on the GPU."""
    pairs = options.corpora[0].pairs()[-1000:]
    aligners = {"The default, without an encoder": Aligner.train(pairs, overrides=QUIET_CPU)}
    aligners |= {
        name: Aligner.pretrained(name, precision="float32", device="cpu")
        for name in options.encoders
    }

    def rows() -> Iterator[list[object]]:
        for name, aligner in aligners.items():
            with simulated_gpu(24) as counted:
                aligner.to("cuda").align(pairs[:1])
                counted.launches = counted.blocking = counted.waits = 0
                aligner.align(pairs)
            yield [name, f"{counted.launches:,}", counted.blocking, counted.waits]

    print_table(["Aligner", "Launches", "Blocking copies", "Waits for results"], rows())


TABLES = {one.__name__: one for one in (steps, padding, traffic)}


def main() -> None:
    """Print the tables."""
    parser = command_line(__doc__, "the first with CoNLL-U on both sides")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--pairs", type=int, default=16, help="in the batch; a GPU wants thousands")
    parser.add_argument("--lengths", type=int, nargs=2, default=(30, 40), help="of each side")
    parser.add_argument(
        "--encoders", nargs="*", default=["FacebookAI/xlm-roberta-base", "multilingual"]
    )
    options = parser.parse_args()
    for name in options.tables:
        TABLES[name](options)


if __name__ == "__main__":
    main()
