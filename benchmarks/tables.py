"""The cost of a Moses phrase table, and the sizes of Hanneman and Lavie's tables.

The paper counts only the entries whose source occurs in its test set. So does the last column
here, with the dev pairs as that set.
"""

import tempfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from benchmarks.harness import SYNALIGN, CorpusFolder, align, command_line, measure, print_table
from synalign.analysis.phrase_table import BAR, PhraseExtractor
from synalign.text.inputs import Inputs
from synalign.text.io.escapes import moses_token
from synalign.text.links.sets import read_gold

SYNTAX_PAIRS = 10_000
TABLES = {
    "Ordinary": PhraseExtractor(),
    "Tree-to-tree": PhraseExtractor(syntax="tree-to-tree"),
    "Tree-to-tree-string": PhraseExtractor(syntax="tree-to-tree-string"),
    "Direct combination": PhraseExtractor(syntax="tree-to-tree-string", combine="direct"),
    "Syntax-prioritised": PhraseExtractor(syntax="tree-to-tree-string", combine="prioritized"),
}


def sizes(corpus: CorpusFolder, links: Path) -> Iterator[list[object]]:
    """Extract from the pairs after the dev pairs, with labels merged."""
    linked = Inputs(**corpus.files(trees=[0, 1])).read_linked(str(links))
    dev = [pair.source for pair, _ in islice(linked, len(read_gold(corpus.gold).pairs))]
    wanted = {
        " ".join(map(moses_token, words[start:end]))
        for words in dev
        for end in range(len(words) + 1)
        for start in range(end)
    }
    training = list(islice(linked, SYNTAX_PAIRS))
    for name, table in TABLES.items():
        needed = [line.partition(BAR)[0] in wanted for line in table.lines(training)]
        yield [name, f"{len(needed):,}", f"{sum(needed):,}"]


def main() -> None:
    """Print the tables."""
    corpus = command_line(__doc__, "with trees for both sides").parse_args().corpora[0]
    with tempfile.TemporaryDirectory() as folder:
        links, table = Path(folder, "links"), Path(folder, "table")
        align(corpus, links)
        text = ["-s", corpus.sides[0], "-t", corpus.sides[1], "-a", links]
        cost = measure([*SYNALIGN, "extract", "phrases", *text, "-o", table])
        with table.open("rb") as lines:
            entries = f"{sum(1 for _ in lines):,}"
        print_table(["Entries", "Seconds", "MB"], [[entries, cost.seconds, round(cost.megabytes)]])
        print_table(["Table", "Entries", "With a dev source"], sizes(corpus, links))


if __name__ == "__main__":
    main()
