"""A phrase-based translation system around Thot's decoder, which reads its models from files.

Its features are both phrase probabilities, each smoothed by a Model 1 of the training text, a
language model, and penalties for length, for phrase sizes and for jumps.
"""

import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

Sentence = Sequence[str]

ORDER = 3
# The share of the phrase table in each phrase probability. The rest is Model 1's.
TABLE_SHARE = 0.9
MODEL_1_ITERATIONS = 5
# Thot is slow, so the search is narrow.
OPTIONS_PER_PHRASE, STACK_SIZE, MAX_JUMP = 5, 3, 1
# Length, language model, target phrase sizes, jumps, source phrase sizes, and the two phrase
# probabilities. Thot has a model of sentence length too, but does not report its score to tune by.
START_WEIGHTS = [-1.0, 1.0, 0.0, 0.1, 0.0, 0.5, 0.5]
# Thot's number for estimating the rest of a translation by phrase scores and jumps.
_ESTIMATE = 6


class Entry(NamedTuple):
    """A phrase pair, with the counts of its target phrase and of the pair."""

    source: str
    target: str
    target_count: int
    pair_count: int


class Translation(NamedTuple):
    """The decoder's score is the weighted sum of the `features`."""

    text: str
    features: list[float]


def write_language_model(sentences: Iterable[Sentence], folder: Path) -> None:
    """Write n-gram counts, which Thot interpolates. A word's first use counts as unknown."""
    counts: Counter[tuple[str, ...]] = Counter()
    seen: set[str] = set()
    for sentence in sentences:
        words = ["<s>", *(word if word in seen else "<unk>" for word in sentence), "</s>"]
        seen.update(sentence)
        counts[()] += len(words)
        for size in range(1, ORDER + 1):
            counts.update(zip(*(words[start:] for start in range(size)), strict=False))
    with (folder / "lm").open("w", encoding="utf-8") as file:
        for ngram in sorted(filter(None, counts), key=len):
            print(*ngram, counts[ngram[:-1]], counts[ngram], file=file)
    # Each order has a weight for each of three ranges of its history's count, ten wide.
    (folder / "lm.weights").write_text(f"{ORDER} 3 10{' 0.5' * 3 * ORDER}\n")
    (folder / "lm.wp").write_text("")


def write_word_models(pairs: Sequence[tuple[Sentence, Sentence]], folder: Path) -> None:
    """Train Thot's own Model 1 in both directions."""
    from thot.alignment import Ibm1AlignmentModel

    for name, step in (("tm_invswm", 1), ("tm_swm", -1)):
        model = Ibm1AlignmentModel()
        for pair in pairs:
            model.add_sentence_pair(*pair[::step])
        model.start_training()
        for _ in range(MODEL_1_ITERATIONS):
            model.train()
        model.end_training()
        model.print(str(folder / name))


def _pruned(table: Iterable[Entry]) -> Iterator[Entry]:
    """Keep each source's best entries by the product of both probabilities.

    Thot adds up a source's count from its entries, so a hopeless one stands for all the others.
    """
    for source, group in groupby(sorted(table), lambda entry: entry[0]):
        entries = sorted(
            map(Entry._make, group), key=lambda one: -(one.pair_count**2) / one.target_count
        )
        yield from entries[:OPTIONS_PER_PHRASE]
        if rest := sum(one.pair_count for one in entries[OPTIONS_PER_PHRASE:]):
            yield Entry(source, "<rest>", 10**9, rest)


class System:
    """The models in `shared`, which the two functions above wrote, and a phrase table."""

    def __init__(self, shared: Path, table: Iterable[Entry]) -> None:
        from thot.alignment import AlignmentModelType
        from thot.translation import SmtModel

        self._model = model = SmtModel(AlignmentModelType.IBM1)
        files = {
            "ttable": "".join(
                f"{t} ||| {s} ||| {total} {count}\n" for s, t, total, count in _pruned(table)
            ),
            "lambda": f"{TABLE_SHARE} {TABLE_SHARE}",
            "srcsegmlentable": "Uniform",
            "trgcutstable": "0.999",
            "trgsegmlentable": "Geometric",
        }
        with tempfile.TemporaryDirectory() as name:
            folder = Path(shutil.copytree(shared, name, dirs_exist_ok=True))
            for suffix, text in files.items():
                (folder / f"tm.{suffix}").write_text(text, "utf-8")
            if not (
                model.load_translation_model(str(folder / "tm"))
                and model.load_language_model(str(folder / "lm"))
            ):
                sys.exit(f"Thot cannot read the models of {shared}")
        model.w = OPTIONS_PER_PHRASE + 1
        model.non_monotonicity, model.heuristic = MAX_JUMP, _ESTIMATE

    def translate(
        self, sentences: Iterable[Sentence], weights: Sequence[float], n_best: int
    ) -> list[list[Translation]]:
        """Return the best translations of each sentence, the best first."""
        from thot.translation import SmtDecoder

        self._model.weights = [*weights, 0.0]
        decoder = SmtDecoder(self._model)
        decoder.s, decoder.is_breadth_first = STACK_SIZE, True
        return [
            [Translation(" ".join(one.target), one.score_components[:-1]) for one in found]
            for found in decoder.translate_n_batch(list(map(" ".join, sentences)), n_best)
        ]
