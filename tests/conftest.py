import os
import warnings
from dataclasses import replace
from typing import NamedTuple

import pytest
import torch
from hypothesis import settings

from synalign import Aligner
from synalign.cli.main import main
from synalign.kernels import trials
from synalign.kernels.backend import use_backend
from tests.corpora import sample_pairs

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=80)
settings.load_profile("seeded")

HAS_HUB = bool(os.environ.get("SYNALIGN_HUB_TESTS"))
if not HAS_HUB:
    os.environ["HF_HUB_OFFLINE"] = "1"
if not torch.cuda.is_available():
    os.environ["TRITON_INTERPRET"] = "1"
if "PYTEST_XDIST_WORKER" in os.environ:
    # Spinning OpenMP threads of several test processes would starve each other.
    os.environ["OMP_NUM_THREADS"] = "1"
    torch.set_num_threads(1)


@pytest.fixture(autouse=True)
def _seed():
    torch.manual_seed(0)


@pytest.fixture(params=["auto", "torch"])
def backend(request):
    with use_backend(request.param):
        yield request.param


@pytest.fixture
def verdicts(monkeypatch):
    """Run the Triton kernels, and return what their first trials say."""
    interpreter = pytest.importorskip("triton.runtime.interpreter")
    # Half of the interpreter's time goes to checks whose results it ignores, and to patching
    # its language once more for each call within a kernel.
    builder, patch, patched = interpreter.interpreter_builder, interpreter._patch_lang, set()

    def call(self, *arguments, **options):
        if (module := self.fn.__module__) not in patched:
            patch(self.fn)
            patched.add(module)
        return self.rewrite()(*arguments, **options)

    monkeypatch.setattr(builder, "options", replace(builder.options, sanitize_overflow=False))
    monkeypatch.setattr(interpreter.InterpretedFunction, "__call__", call)
    monkeypatch.setattr(trials, "verdicts", {})
    with use_backend("triton"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        yield trials.verdicts


@pytest.fixture(scope="session")
def hmm():
    return Aligner.train(sample_pairs(), "hmm")


class Run(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["synalign"])

    def run(*arguments):
        capfd.readouterr()
        try:
            main([str(argument) for argument in arguments])
            status = 0
        except SystemExit as stop:
            status = stop.code
        return Run(status, *capfd.readouterr())

    return run


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("needs a GPU")
    if item.get_closest_marker("hub") and not HAS_HUB:
        pytest.skip("needs the Hugging Face hub: make hub-test")
