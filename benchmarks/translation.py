"""BLEU of a phrase-based system that is trained on each aligner's links, as in Saers and Wu (2009).

It translates into English. Only the phrase table differs between the systems. They need sil-thot,
sacrebleu and eflomal: pip install ".[benchmarks]".
"""

import random
import sys
from argparse import ArgumentParser
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.bleu import compare, corpus_bleu, statistics
from benchmarks.bleu_tuning import tune
from benchmarks.harness import SYNALIGN, CorpusFolder, measure, print_table
from benchmarks.kept import Kept
from benchmarks.thot_system import (
    START_WEIGHTS,
    Entry,
    System,
    write_language_model,
    write_word_models,
)
from synalign.analysis.phrase_table import BAR, PhraseExtractor
from synalign.decode.symmetrize import HEURISTICS
from synalign.text.bitext import Pair
from synalign.text.inputs import Inputs
from synalign.text.io.escapes import moses_token
from synalign.text.io.output import write_lines
from synalign.text.links.sets import Link, read_links

N_BEST = 30
EFLOMAL = {"eflomal-gdfa": "grow-diag-final-and", "eflomal-intersect": "intersect"}
OVERRIDES = {
    "default": [],
    "sbitg-recipe": ["experiment=saers_wu_sbitg"],
    "sbitg-default": ["model=sbitg"],
    "syntax-prioritised": [],
}
TABLES = {
    "syntax-prioritised": PhraseExtractor(syntax="tree-to-tree-string", combine="prioritized")
}
SYSTEMS = [*EFLOMAL, *OVERRIDES]


class Split(NamedTuple):
    """Lowercased pairs, with English as the target."""

    training: list[Pair]
    tuning: list[Pair]
    test: list[Pair]


class Outcome(NamedTuple):
    """A table's entries are `needed` if their source is in a held-out sentence."""

    links: int
    entries: int
    needed: int
    translations: list[str]


def split(corpus: CorpusFolder, max_length: int, held_out: int, trees: Sequence[int] = ()) -> Split:
    """Hold out only sentences that come once, since parliaments repeat themselves."""
    pairs = [
        Pair(*([word.lower() for word in side] for side in pair.sides[::-1]), *pair.trees[::-1])
        for pair in Inputs(**corpus.files(trees)).read_pairs()
        if all(0 < len(side) <= max_length for side in pair.sides)
    ]
    seen = Counter(tuple(pair.source) for pair in pairs)
    single = [number for number, pair in enumerate(pairs) if seen[tuple(pair.source)] == 1]
    if len(single) <= 2 * held_out:
        sys.exit(f"only {len(single)} sentences can be held out: lower --held-out")
    chosen = random.Random(0).sample(single, 2 * held_out)
    rest = sorted(set(range(len(pairs))).difference(chosen))
    parts = rest, chosen[:held_out], chosen[held_out:]
    return Split(*([pairs[number] for number in part] for part in parts))


def escaped(pairs: Iterable[Pair], side: int) -> list[list[str]]:
    """Return one side as a phrase table spells it."""
    return [list(map(moses_token, pair.sides[side])) for pair in pairs]


def write_shared(pairs: list[Pair], folder: Path) -> None:
    """Write the aligners' text, and the models that do not depend on links."""
    for side, name in enumerate(("source", "target")):
        write_lines(folder / name, (" ".join(pair.sides[side]) for pair in pairs))
    write_language_model(escaped(pairs, 1), folder)
    write_word_models(list(zip(escaped(pairs, 0), escaped(pairs, 1), strict=True)), folder)


def links_of(name: str, shared: Path, kept: Kept) -> Iterator[set[Link]]:
    """Align the training pairs. Systems that differ only after that share one run."""
    files = shared / "source", shared / "target"
    text = "-s", files[0], "-t", files[1]
    if name in EFLOMAL:
        script = Path(sys.executable).with_name("eflomal-align")
        folder, _ = kept.once(
            ["eflomal"], files, lambda to: measure([script, *text, "-f", to / "f", "-r", to / "r"])
        )
        return map(HEURISTICS[EFLOMAL[name]], read_links(folder / "f"), read_links(folder / "r"))
    command = [*SYNALIGN, "align", *text, *OVERRIDES[name], "-o"]
    folder, _ = kept.once(
        ["synalign", *OVERRIDES[name]], files, lambda to: measure([*command, to / "links"])
    )
    return read_links(folder / "links")


def needed_entries(lines: Iterable[str], sentences: list[list[str]]) -> tuple[int, list[Entry]]:
    """Return the size of a Moses table, and the entries whose source is in some sentence."""
    wanted = {
        " ".join(words[start:end])
        for words in sentences
        for end in range(len(words) + 1)
        for start in range(end)
    }
    size, entries = 0, []
    for line in lines:
        size += 1
        source, target, _, _, counts = line.split(BAR)[:5]
        if source in wanted:
            entries.append(Entry(source, target, *map(int, counts.split()[::2])))
    return size, entries


def evaluate(name: str, data: Split, shared: Path, rounds: int, kept: Kept) -> Outcome:
    """Extract, tune and translate."""
    links = list(links_of(name, shared, kept))
    tuning, test = escaped(data.tuning, 0), escaped(data.test, 0)
    lines = TABLES.get(name, PhraseExtractor()).lines(zip(data.training, links, strict=True))
    _, (size, entries) = kept.once(
        ["table", name, list(map(sorted, links)), test],
        [shared / "source", shared / "target"],
        lambda _: needed_entries(lines, tuning + test),
    )

    def work(_: Path) -> tuple[list[float], list[str]]:
        system = System(shared, entries)
        references = list(map(" ".join, escaped(data.tuning, 1)))
        weights = tune(
            partial(system.translate, n_best=N_BEST), tuning, references, START_WEIGHTS, rounds
        )
        return weights, [one[0].text if one else "" for one in system.translate(test, weights, 1)]

    _, (_, texts) = kept.once(["translations", name, rounds, entries], [shared / "target"], work)
    return Outcome(sum(map(len, links)), size, len(entries), texts)


def rows(outcomes: dict[str, Outcome], references: list[str]) -> Iterator[list[object]]:
    """Compare each system with the better of eflomal's, or else with the first."""
    counts = {name: statistics(one.translations, references) for name, one in outcomes.items()}
    scores = {name: corpus_bleu(one.translations, references) for name, one in outcomes.items()}
    peers = [name for name in outcomes if name in EFLOMAL]
    baseline = max(peers or list(outcomes)[:1], key=scores.__getitem__)
    for name, outcome in outcomes.items():
        comparison = "baseline" if name == baseline else compare(counts[name], counts[baseline])
        yield [name, *(f"{n:,}" for n in outcome[:3]), f"{scores[name]:.2f}", comparison]
    if {"default", "syntax-prioritised"} <= outcomes.keys():
        comparison = compare(counts["syntax-prioritised"], counts["default"])
        print(f"\nThe syntax-prioritised table against the ordinary one: {comparison}")


def main() -> None:
    """Print the table."""
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=CorpusFolder.at, help="with trees for both sides")
    parser.add_argument("--systems", nargs="+", choices=SYSTEMS, default=SYSTEMS)
    parser.add_argument("--max-length", type=int, default=25, help="leave out longer pairs")
    parser.add_argument("--held-out", type=int, default=2000, help="pairs to tune on, and to test")
    parser.add_argument("--rounds", type=int, default=4, help="that the tuning pairs are cut into")
    Kept.add_option(parser)
    options = parser.parse_args()
    trees = [0, 1] if TABLES.keys() & set(options.systems) else []
    data, kept = split(options.corpus, options.max_length, options.held_out, trees), options.keep
    print("Pairs to train, tune and test on: {:,}, {:,} and {:,}.".format(*map(len, data)))
    text = [pair.sides for pair in data.training]
    shared, _ = kept.once(["shared", text], [], lambda to: write_shared(data.training, to))
    outcomes = {
        name: evaluate(name, data, shared, options.rounds, kept) for name in options.systems
    }
    columns = ["Links", "Entries", "Held-out sources", "BLEU", "Difference (95% interval)"]
    print_table(["System", *columns], rows(outcomes, list(map(" ".join, escaped(data.test, 1)))))


if __name__ == "__main__":
    main()
