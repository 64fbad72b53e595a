"""Carry bold markup from a sentence over to its translation."""

from importlib.resources import files

from synalign import Aligner, Projector

sample = files("synalign") / "data" / "sample"
sides = [(sample / name).read_text("utf-8").splitlines() for name in ("corpus.en", "corpus.fr")]
aligner = Aligner.train(zip(*sides, strict=True), overrides=["text.tokenize=true"])

marked, translation = "She sees the <b>blue</b> house.", "Elle voit la maison bleue."
[result] = Projector(aligner).tags([(marked, translation)])
print(result.output)
