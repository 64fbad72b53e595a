import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
import torch

from synalign.kernels.cpu import simd
from synalign.kernels.cpu.jit import kernel, share
from tests.corpora import ROOT


@kernel
def exponentiate(worker, workers, values, end):
    for row in share(len(values), worker, workers):
        simd.store_until(values, (row, 0), end, simd.exp(simd.load(values, (row, 0))))


@pytest.mark.parametrize("threads", [1, 2])
def test_vector_exp_matches_numpy_and_respects_the_mask(threads):
    before = torch.get_num_threads()
    values = np.linspace(-79, 80, 1001 * simd.LANES, dtype=np.float32).reshape(-1, simd.LANES)
    values[0, 0] = -np.inf
    expected = np.where(np.arange(simd.LANES) < 11, np.exp(values), values)
    try:
        torch.set_num_threads(threads)
        exponentiate(values, 11)
        assert torch.get_num_threads() == threads
    finally:
        torch.set_num_threads(before)
    np.testing.assert_allclose(values, expected, rtol=1e-6)


@pytest.mark.parametrize("home_is_writable", [True, False])
def test_kernels_are_cached_when_the_install_is_read_only(tmp_path, home_is_writable):
    shutil.copytree(
        ROOT / "synalign", tmp_path / "synalign", ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file where the folder should be stops root too, which permissions do not.
    (tmp_path / "synalign/kernels/cpu/__pycache__").touch()
    home = tmp_path / "home"
    (home.mkdir if home_is_writable else home.touch)()
    script = (
        "import logging, torch; logging.basicConfig(level='INFO');"
        "from synalign.structs.choices import Choices; one = torch.tensor([1]);"
        "print(Choices(torch.zeros(1, 1, 1), torch.zeros(1, 1), one, one).log_partition().exp())"
    )
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {
        "HOME": str(home),
        "XDG_CACHE_HOME": str(home / "cache"),
        "TMPDIR": str(tmp_path),
    }
    first, second = (
        subprocess.run(
            [sys.executable, "-c", script],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "tensor([2.])\n"
    assert "Compiling" in first.stderr
    assert "Compiling" not in second.stderr


def test_only_kernels_ask_which_back_end_runs():
    asking = {
        file.relative_to(ROOT / "synalign").parts[0]
        for file in (ROOT / "synalign").rglob("*.py")
        if re.search(r"runs_numba|runs_triton|SYNALIGN_BACKEND", file.read_text("utf-8"))
    }
    assert asking == {"kernels"}
