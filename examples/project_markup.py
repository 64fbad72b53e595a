"""Carry bold markup from a sentence over to its translation."""

import re
from importlib.resources import files

from synalign import Aligner

sample = files("synalign") / "data" / "sample"
sides = [(sample / name).read_text("utf-8").splitlines() for name in ("corpus.en", "corpus.fr")]
aligner = Aligner.train(zip(*sides, strict=True), overrides=["text.tokenize=true"])

marked, translation = "She sees the <b>blue</b> house.", "Elle voit la maison bleue."
before, bold, after = re.split("</?b>", marked)
[result] = aligner.align([(before + bold + after, translation)])
if span := result.project((len(before), len(before + bold))):
    start, end = span
    print(f"{translation[:start]}<b>{translation[start:end]}</b>{translation[end:]}")
