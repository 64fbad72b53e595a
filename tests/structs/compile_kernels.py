"""Run every model with Triton's launches turned into compilations, and name the binaries."""

import re

import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from synalign.kernels import backend, trials
from tests.corpora import BRACKETING, sample_corpus, untrained
from tests.structs.test_grammars import random_itg

TYPES = {
    torch.float32: "*fp32",
    torch.float64: "*fp64",
    torch.int16: "*i16",
    torch.int32: "*i32",
    torch.int64: "*i64",
}
built = set()


def compile_only(kernel, *arguments, grid, warmup, num_warps=4, **constants):
    values = dict(zip(kernel.arg_names, arguments, strict=False))
    constants |= {name: None for name, value in values.items() if value is None}
    signature = {
        name: TYPES[value.dtype] if torch.is_tensor(value) else "i32"
        for name, value in values.items()
    } | dict.fromkeys(constants, "constexpr")
    if (key := str((kernel.__name__, signature, constants))) not in built:
        built.add(key)
        for capability in (80, 90):
            source, target = (
                ASTSource(kernel, signature, constants),
                GPUTarget("cuda", capability, 32),
            )
            binary = triton.compile(source, target, {"num_warps": num_warps}).asm
            processor = re.search(r"\.target (sm_\d+)", binary["ptx"])[1]
            print(kernel.__name__, binary["cubin"][1:4].decode(), processor)


def main():
    triton.JITFunction.run = compile_only
    trials.is_trusted = lambda *_: True
    for model in (["syntactic_hmm"], ["sbitg"], ["sbitg", *BRACKETING], ["tree_to_string"]):
        pipeline, data = untrained(sample_corpus(4), *model)
        # Nothing is computed, so the values that the kernels leave must not be used.
        model, batch = pipeline.cascade.to("meta", torch.float32).model, data.batch(data.usable)
        for component in model.components():
            component.reset_counts()
        with backend.use_backend("triton"), torch.no_grad():
            for update in model.expect(batch.to("meta")).updates:
                update()
            model.viterbi(batch.to("meta"))
    with backend.use_backend("triton"):
        random_itg([2], [2], 1).best()
        random_itg([2], [2], 3).marginals()


if __name__ == "__main__":
    main()
