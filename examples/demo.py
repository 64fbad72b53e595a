"""Train on the packaged synthetic sample, show a few aligned pairs, and score the links."""

from importlib.resources import files

from synalign import Aligner

sample = files("synalign") / "data" / "sample"
sides = [(sample / name).read_text("utf-8").splitlines() for name in ("corpus.en", "corpus.fr")]
pairs = list(zip(*sides, strict=True))

print("Training. The first run also compiles the kernels, which takes about half a minute.")
aligner = Aligner.train(pairs, model="hmm", overrides=[f"data.gold='{sample / 'dev.gold'}'"])

for result in aligner.align(pairs[1:4]):
    print(f"\n{' '.join(result.source)}\n{' '.join(result.target)}\n{result}")
    print(", ".join(f"{result.source[i]}-{result.target[j]}" for i, j in result.links))

scores = "  ".join(f"{name} {value:.1f}" for name, value in aligner.history[-1]["dev"].items())
print(f"\n{scores}  (synthetic text: a check that all works, not a benchmark)")
