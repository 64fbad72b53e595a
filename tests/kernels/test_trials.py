"""The trial of each Triton kernel at its first use. Numba or torch stands in for a sound kernel."""

from collections import defaultdict
from functools import partial

import numpy as np
import pytest
import torch
from torch.testing import assert_close
from torch.utils._pytree import tree_map_only

from benchmarks.launches import launching_by, triton_stand_in
from synalign import Aligner
from synalign.kernels import backend, trials
from synalign.kernels.cuda.builds import BY_KERNEL, build_name
from synalign.modules.component import add_at
from tests.corpora import BRACKETING, sample_corpus, sample_pairs, sample_trees, untrained
from tests.structs.test_chain import random_chain
from tests.structs.test_grammars import random_itg

triton = pytest.importorskip("triton")
CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def calls():
    """For each kernel, its torch version and the arguments of every call that the models make."""
    found = defaultdict(list)

    def note(build, _kernel, reference, arguments):
        found[build.kernel].append((reference, arguments))
        return True

    models = ("syntactic_hmm", []), ("sbitg", []), ("sbitg", BRACKETING), ("tree_to_string", [])
    for name, overrides in models:
        aligner = Aligner.train(sample_pairs(30), name, overrides=overrides, **sample_trees(30))
        batch = aligner.batch(sample_pairs(30), **sample_trees(30))
        with triton_stand_in(), torch.no_grad(), pytest.MonkeyPatch.context() as patch:
            trust = trials.is_trusted
            patch.setattr(trials, "is_trusted", lambda *one, t=trust: note(*one) and t(*one))
            for component in aligner.model.components():
                component.reset_counts()
            for update in aligner.model.expect(batch).updates:
                update()
            aligner.model.viterbi(batch)
            for verb in ("best", "marginals"):
                getattr(random_itg([1, 6, 5], [1, 5, 7], 1), verb)()
    return found


def passes(name, kernel, reference, arguments):
    trials.verdicts.clear()
    with backend.use_backend("torch"), torch.no_grad():
        return trials.is_trusted(trials.Build(name, "", CPU), kernel, reference, arguments)


def deaf_to(place, kernel):
    """Return a kernel that takes one of its arguments to be all zeros."""
    return lambda *one: kernel(*one[:place], torch.zeros_like(one[place]), *one[place + 1 :])


def stopping_half_way(kernel):
    def cut(values):
        values.view(-1)[values.numel() // 2 :] = 0
        return values

    return lambda *one: tree_map_only(
        torch.Tensor, lambda values: cut(values.contiguous()), kernel(*one)
    )


# The arguments that a broken kernel ignores: the scores of links, and those of their order.
IGNORED = {
    "beams.best_spans": [0, 1],
    "block_itg.best": [0],
    "block_itg.inside_outside": [0, 1, 2, 3, 4, 5],
    "chain.best": [0, 3],
    "chain.marginals": [0, 1, 2, 3, 4],
    "counts.add": [0, 1, 2],
    "distances.count": [0, 4, 6],
    "distances.normalize": [0, 4],
    "itg.best": [0],
    "itg.inside_outside": [0, 1, 2, 3],
    "lexicon.look_up": [1, 2, 3],
    "pruned_itg.best": [0],
    "pruned_itg.inside_outside": [0, 1, 2, 3],
    "tree_to_string.best": [0],
    "tree_to_string.inside_outside": [0, 1, 2],
    "tree_walk.count_steps": [7, 8, 9],
    "tree_walk.walks": [6, 7, 8],
}


@pytest.mark.parametrize("name", BY_KERNEL)
def test_each_kernel_is_rejected_when_it_is_broken(verdicts, calls, name):
    reference, arguments = max(calls[name], key=lambda call: BY_KERNEL[name].trial(call[1])[0])
    assert passes(name, reference, reference, arguments)
    assert not passes(name, stopping_half_way(reference), reference, arguments)
    for place in IGNORED[name]:
        assert not passes(name, deaf_to(place, reference), reference, arguments), place


def by_torch(struct):
    with backend.use_backend("torch"):
        return struct.marginals()[1]._potentials()


@pytest.fixture
def chain_kernel(monkeypatch):
    """Put something made from the sound kernel in its place."""
    sound = backend._kernel("cpu", "chain.marginals")
    return lambda make: monkeypatch.setattr(backend, "_kernel", lambda *_: make(sound))


def fail(*_):
    raise RuntimeError("no driver")


@pytest.mark.parametrize("fault", [lambda _: fail, partial(deaf_to, 3)])
def test_a_faulty_kernel_gives_way_with_one_warning(verdicts, chain_kernel, caplog, fault):
    chain_kernel(fault)
    chain = random_chain([1, 1, 1, 6], [1, 1, 1, 7])
    for _ in range(2):
        assert_close(chain.marginals()[1]._potentials(), by_torch(chain))
    assert caplog.text.count("gives way to torch") == 1


def test_a_pass_on_pairs_of_one_word_is_not_final(verdicts, chain_kernel):
    chain_kernel(partial(deaf_to, 3))
    random_chain([1, 1], [1, 1]).marginals()
    assert list(verdicts.values()) == [True]
    chain = random_chain([3, 2], [3, 4])
    assert_close(chain.marginals()[1]._potentials(), by_torch(chain))
    assert list(verdicts.values()) == [False]


def test_triton_compiles_nothing_but_what_the_trial_has_run(verdicts, calls):
    from triton.backends.compiler import GPUTarget
    from triton.compiler.compiler import make_backend
    from triton.runtime.jit import JITFunction, create_function_from_signature

    cuda, variants = make_backend(GPUTarget("cuda", 80, 32)), set()

    def launcher(kernel, _grid):
        real = (
            kernel
            if isinstance(kernel, JITFunction)
            else JITFunction(kernel.fn, **kernel.rewriter.kwargs)
        )
        bind = create_function_from_signature(real.signature, real.params, cuda)
        return lambda *one, **more: variants.add(str((kernel.fn, bind(*one, **more)[1:])))

    def compiled_for(name, arguments):
        variants.clear()
        with launching_by(launcher):
            backend._kernel("cuda", name)(*arguments)
        return set(variants)

    def unaligned(one):
        shifted = torch.cat([one.new_zeros(2), one.flatten()])[2:]
        return shifted.view(one.shape)

    for name, own in calls.items():
        tried = {}
        for _, arguments in own:
            label, few = build_name(name, arguments), BY_KERNEL[name].trial(arguments)[1]
            first = tried.setdefault(label, compiled_for(name, few()))
            assert first == compiled_for(name, arguments), name
            assert first == compiled_for(name, tree_map_only(torch.Tensor, unaligned, arguments))


@pytest.mark.parametrize(("name", "kernel"), [("sbitg", "block_itg"), ("hmm", "chain")])
def test_a_rejected_kernel_is_budgeted_as_torch(verdicts, name, kernel):
    cost = partial(
        untrained(sample_corpus(9), name)[0].cascade.model.peak_bytes, np.full((1, 2), 40)
    )
    with backend.use_backend("torch"):
        in_torch = cost()
    assert cost() < in_torch / 2
    verdicts[trials.Build(f"{kernel}.best", "", CPU)] = False
    assert cost() > 0.9 * in_torch


def test_counts_get_no_atomic_add_from_zeros(verdicts, monkeypatch):
    from triton.runtime.interpreter import InterpreterBuilder

    if torch.cuda.is_available():
        pytest.skip("only the interpreter shows its adds")
    counts, rows = torch.zeros(3, 2, dtype=torch.float64), torch.tensor([0, 2, 0, 2, 0])
    values = torch.tensor([[0, 0], [1, 2], [0, 0], [3, 0], [0, 0.0]])
    add_at(counts, rows, values)()
    real, adds = InterpreterBuilder.create_atomic_rmw, []

    def counted(self, operation, places, values, mask, *rest):
        adds.append(int(mask.data.sum()))
        return real(self, operation, places, values, mask, *rest)

    monkeypatch.setattr(InterpreterBuilder, "create_atomic_rmw", counted)
    add_at(counts, rows, values)()
    assert adds == [3]
    assert counts.tolist() == [[0, 0], [0, 0], [8, 4]]
