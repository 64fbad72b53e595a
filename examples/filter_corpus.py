"""Drop the pairs that are no translations. Here every tenth pair has the wrong target."""

from importlib.resources import files

from synalign import Aligner

sample = files("synalign") / "data" / "sample"
sources, targets = (
    (sample / name).read_text("utf-8").splitlines() for name in ("corpus.en", "corpus.fr")
)
pairs = [(source, targets[n - 1 if n % 10 == 0 else n]) for n, source in enumerate(sources)]

results = Aligner.train(pairs).align(pairs)
# An untranslated copy would score well, so it has to go first.
ranked = sorted(range(len(pairs)), key=lambda n: (pairs[n][0] != pairs[n][1], results[n].score))
dropped = ranked[: len(pairs) // 10]
print(f"{sum(n % 10 == 0 for n in dropped)} of the {len(dropped)} lowest scores are wrong pairs")
