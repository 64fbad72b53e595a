"""Every model's E-step on every back end that this machine has. It needs no data.

One batch of the packaged sample's short pairs is timed, and its torch operations are counted.
Views are left out of the count, as they launch nothing, and so are Numba and Triton kernels.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from benchmarks.harness import print_table
from benchmarks.models import trained
from synalign.data.corpus import Corpus
from synalign.kernels.backend import use_backend
from synalign.text.inputs import Inputs

MODELS = ("ibm1", "hmm", "syntactic_hmm", "sbitg", "tree_to_string", "dependency_phrase")
CHOICES = [*(f"model={name}" for name in MODELS), "experiment=saers_wu_sbitg"]


class Operations(TorchDispatchMode):
    """Counts what reaches the device."""

    count = 0

    def __torch_dispatch__(self, op: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        self.count += not op.is_view
        return op(*args, **(kwargs or {}))


def cost(step: Callable[[], None], device: str) -> str:
    """Return the least time of three, after a first call that may compile, and the operations."""
    seconds = []
    for _ in range(4):
        started = time.perf_counter()
        step()
        if device == "cuda":
            torch.cuda.synchronize()
        seconds.append(time.perf_counter() - started)
    with Operations() as operations:
        step()
    return f"{1000 * min(seconds[1:]):.1f} ms, {operations.count:,} ops"


def row(choice: str, corpus: Corpus, backends: list[tuple[str, str]]) -> Iterator[str]:
    """Yield one model's name and costs."""
    pipeline, data = trained(corpus, choice)
    model = pipeline.cascade.model
    yield choice.split("=")[1]
    for device, backend in backends:
        pipeline.cascade.to(device)
        batch = data.batch(data.usable).to(device)

        def step(batch: Any = batch) -> None:
            for update in model.expect(batch).updates:
                update()

        for component in model.components():
            component.reset_counts()
        with use_backend(backend), torch.no_grad():
            yield cost(step, device)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=64, help="in the batch; a GPU wants thousands")
    parser.add_argument("--length", type=int, default=10, help="the most words a side")
    options = parser.parse_args()
    sample = Inputs(sample=True).or_sample(trees=True).read_pairs()
    short = [pair for pair in sample if max(map(len, pair.sides)) <= options.length]
    corpus = Corpus.of(short[index % len(short)] for index in range(options.pairs))
    backends = {"CPU, Numba": ("cpu", "auto"), "CPU, torch": ("cpu", "torch")}
    if torch.cuda.is_available():
        backends["CUDA, torch"] = "cuda", "torch"
        if find_spec("triton"):
            backends["CUDA, Triton"] = "cuda", "triton"
    rows = (list(row(choice, corpus, list(backends.values()))) for choice in CHOICES)
    print_table(["Model", *backends], rows)


if __name__ == "__main__":
    main()
