import functools

import pytest

from synalign.jobs import check
from synalign.kernels import backend


def only(monkeypatch, *names):
    some = functools.partial(check.check_installation, names)
    monkeypatch.setattr(check, "check_installation", some)
    monkeypatch.setattr(check, "_LONG_PAIRS", (17,))


def rows(result):
    return [line for line in result.out.splitlines() if line.startswith(("hmm", "ibm1"))]


def test_the_check_passes_on_every_back_end_and_on_two_ranks(cli, verdicts, monkeypatch):
    only(monkeypatch, "hmm")
    with backend.use_backend("auto"):
        result = cli("info", "--check")
    assert result.status == 0, result
    assert all(row.endswith("ok") for row in rows(result))
    for how in ("torch", "Numba", "Triton", "ranks", "17 words"):
        assert any(how in row for row in rows(result))


@pytest.mark.parametrize("name", [*check.MODELS[2:], *check.RECIPES])
def test_every_model_passes_on_the_cpu(monkeypatch, name):
    monkeypatch.delenv("TRITON_INTERPRET", raising=False)
    findings = list(check.check_installation([name]))
    assert {"torch", "Numba"} <= {one.how for one in findings}
    assert all(one.has_passed for one in findings), findings


@pytest.mark.parametrize(("folder", "how"), [("cpu", "Numba"), ("cuda", "Triton")])
def test_a_wrong_kernel_fails_the_check(cli, verdicts, monkeypatch, folder, how):
    real = backend._kernel

    def wrong(*arguments):
        entries, forward, reverse = real(folder, "lexicon.look_up")(*arguments)
        return entries, forward / 2, reverse

    only(monkeypatch, "ibm1")
    broken = folder, "lexicon.look_up"
    monkeypatch.setattr(backend, "_kernel", lambda *one: wrong if one == broken else real(*one))
    with backend.use_backend("auto"):
        result = cli("info", "--check")
    assert result.status == 1
    failed = [row for row in rows(result) if "FAILED" in row and "training" not in row]
    assert [how in row for row in failed] == [True]
