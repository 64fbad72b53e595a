"""Rebuild the weights of the ready-made aligner from the pairs beside this file."""

import argparse
import logging
import random
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import torch

from synalign import Aligner
from synalign.checkpoint import save_tensors
from synalign.ready_made import FILE

PAIRS = Path(__file__).with_name("pairs")
ENCODER = "FacebookAI/xlm-roberta-base"
RECIPE = ["encoder.layer=8", "gold.epochs=2", "gold.validation=0", "encoder.precision=float32"]
# Much text that people align has lost its case.
LOWERCASED = 0.25


def row(line: str) -> str:
    """Turn a line of numbered words into source, target and links; see guidelines.md."""
    source, target = (
        [word.partition("|")[::2] for word in side.split()] for side in line.split(" ||| ")
    )
    numbers = [{label.rstrip("?") for _, label in side} - {""} for side in (source, target)]
    if numbers[0] != numbers[1]:
        raise ValueError(f"a number stands on one side only: {line}")
    links = [
        f"{i}{'?' if '?' in left + right else '-'}{j}"
        for i, (_, left) in enumerate(source)
        for j, (_, right) in enumerate(target)
        if left and left.rstrip("?") == right.rstrip("?")
    ]
    return "\t".join(
        [*(" ".join(word for word, _ in side) for side in (source, target)), " ".join(links)]
    )


def rows(count: int | None = None) -> Iterator[str]:
    """Yield all pairs, or a sample of them, in an order that is always the same."""
    files = sorted(PAIRS.glob("*.txt"))
    lines = [line for file in files for line in file.read_text("utf-8").splitlines()]
    chance = random.Random(0)
    chance.shuffle(lines)
    for line in lines[:count]:
        yield row(line).lower() if chance.random() < LOWERCASED else row(line)


def build(file: Path, count: int | None = None, overrides: Sequence[str] = ()) -> None:
    """Fine-tune the encoder, and write what has changed in half precision."""
    with tempfile.TemporaryDirectory() as folder:
        (gold := Path(folder, "gold.tsv")).write_text("\n".join(rows(count)) + "\n", "utf-8")
        Aligner.finetune(gold, ENCODER, overrides=[*RECIPE, *overrides]).save(file)
    content = torch.load(file)
    for part in ("tuned", "network"):
        content["encoder"][part] = {k: one.half() for k, one in content["encoder"][part].items()}
    save_tensors(content, file)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", type=Path, default=FILE, metavar="CKPT")
    parser.add_argument("--pairs", type=int, help="train on only so many")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    options = parser.parse_args()
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    logging.getLogger("synalign").setLevel(logging.INFO)
    build(options.save, options.pairs, options.overrides)
