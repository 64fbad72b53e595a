"""The job behind `info`: what is installed, and what a checkpoint holds."""

import json
import platform
from collections.abc import Iterator
from importlib import metadata
from itertools import groupby
from typing import Any

import torch

from synalign import __version__
from synalign.checkpoint import explaining_damage, read_content
from synalign.kernels.backend import backend_on, has_fast_bfloat16
from synalign.settings import flattened
from synalign.text.io.lines import File

Fact = tuple[str, str]

_PACKAGES = (
    "torch", "pytorch-lightning", "hydra-core", "torch-struct", "sentencepiece", "numba", "triton",
    "transformers",
)  # fmt: skip


def about_installation() -> Iterator[Fact]:
    """Yield the versions, and each device with its back end."""
    yield "synalign", __version__
    yield "Python", f"{platform.python_version()} on {platform.system()} {platform.machine()}"
    for name in _PACKAGES:
        try:
            # Only torch's own version names its build, as in 2.13.0+cu130.
            yield name, str(torch.__version__) if name == "torch" else metadata.version(name)
        except metadata.PackageNotFoundError:
            yield name, "not installed"
    threads, vectors = torch.get_num_threads(), torch.backends.cpu.get_cpu_capability()
    devices = {"cpu": f"{threads} thread{'s' * (threads > 1)}, {vectors}"}
    for number in range(torch.cuda.device_count()):
        card = torch.cuda.get_device_properties(number)
        devices[f"cuda:{number}"] = f"{card.name}, {card.total_memory / 2**30:.0f} GB"
    for name, summary in devices.items():
        halves = ", bfloat16" * has_fast_bfloat16(device := torch.device(name))
        yield name, f"{summary}{halves}; back end: {backend_on(device)}"
    if len(devices) == 1:
        yield "cuda", "no GPU is found" if torch.version.cuda else "this torch is built without it"


def about_checkpoint(file: File) -> list[Fact]:
    """Describe a checkpoint, without loading its encoder or a user's code."""
    content = read_content(file)
    with explaining_damage(file):
        return [("checkpoint", str(file)), *_parts(content), *_options(content)]


def _parts(content: dict[str, Any]) -> Iterator[Fact]:
    yield "format", f"{content['format_version']}, written by synalign {content['written_by']}"
    yield "model", content["active"]
    history = content["training"]["history"]
    phases = groupby(history, lambda row: (row["stage"], row.get("method", "em")))
    done = [f"{stage} ({len(list(rows))} by {method})" for (stage, method), rows in phases]
    yield "trained", ", ".join(done) or "not on a corpus"
    if history and history[-1]["dev"]:
        yield "dev AER", f"{history[-1]['dev']['aer']:.1f}"
    if chosen := content["training"].get("chosen"):
        yield "options given", " ".join(chosen)
    unit = content["subwords"]["align"]
    for side, words, labels in zip(
        ("source", "target"), content["words"], content["labels"], strict=True
    ):
        types, tokens = len(words["lengths"]) - 1, int(words["counts"].sum())
        yield (
            side,
            f"{types:,} distinct {unit} in {tokens:,} tokens" + ", with trees" * bool(labels),
        )
    yield "lexicon", f"{len(content['tensors']['lexicon.keys']):,} entries"
    if encoder := content["encoder"]:
        tuned = sum(one.numel() for one in encoder["tuned"].values())
        yield "encoder", f"{encoder['name']}, layer {encoder['layer']}, {tuned:,} tuned weights"
    if pairs := len(content["supervised"]):
        yield "gold", f"{pairs:,} pairs" + ", with a classifier" * bool(content["classifier"])


def _options(content: dict[str, Any]) -> Iterator[Fact]:
    groups = {name: content[name] for name in ("text", "decode")}
    groups["model.lexicon"] = content["model"]["lexicon"]
    groups |= {f"model.stages.{name}": one for name, one in content["model"]["stages"].items()}
    for name, options in groups.items():
        written = (
            f"{k}={json.dumps(one, separators=(',', ':'))}" for k, one in flattened(options).items()
        )
        yield name, " ".join(written).replace('"', "")
