"""Word translation probabilities from links, and the lexical weights of Koehn et al. (2003)."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

from synalign.text.dictionary import HEADING
from synalign.text.io.escapes import moses_token, one_token, table_cell
from synalign.text.links.sets import Link

# No token is empty, so this cannot be mistaken for one.
NULL = ""


class WordTable:
    """Counts of linked word pairs. An unlinked word counts as linked to NULL, as in Moses."""

    def __init__(self) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()

    def add(self, source: list[str], target: list[str], links: Collection[Link]) -> None:
        """Count one pair. All pairs must come before any probability is asked for."""
        if source and target:
            rows, columns = {i for i, _ in links}, {j for _, j in links}
            self.counts.update([(source[i], target[j]) for i, j in links])
            self.counts.update([(word, NULL) for i, word in enumerate(source) if i not in rows])
            self.counts.update([(NULL, word) for j, word in enumerate(target) if j not in columns])

    @cached_property
    def probabilities(self) -> list[dict[str, dict[str, float]]]:
        """p(target | source) and p(source | target), each by given and then generated word."""
        tables: list[dict[str, dict[str, float]]] = [{}, {}]
        for side, table in enumerate(tables):
            totals: Counter[str] = Counter()
            for words, count in self.counts.items():
                totals[words[side]] += count
            for words, count in self.counts.items():
                table.setdefault(words[side], {})[words[1 - side]] = count / totals[words[side]]
        return tables

    def lexical_weight(
        self,
        direction: int,
        given: list[str],
        generated: list[str],
        linked: Sequence[Sequence[int]],
    ) -> float:
        """Multiply the generated words' probabilities, each averaged over its `linked` words."""
        table, weight = self.probabilities[direction], 1.0
        for word, places in zip(generated, linked, strict=True):
            if len(places) == 1:
                weight *= table[given[places[0]]][word]
            elif places:
                weight *= sum([table[given[place]][word] for place in places]) / len(places)
            else:
                weight *= table[NULL][word]
        return weight

    def moses_lines(
        self, direction: int, min_count: int = 1, escape_all: bool = False
    ) -> Iterator[str]:
        """Yield `generated given probability`: lex.f2e for direction 0, and lex.e2f for 1.

        Words that escaping makes equal are one word. `min_count` drops nothing, since Moses
        would take the weight of a missing pair as 1.
        """
        escaped = WordTable()
        for (source, target), count in self.counts.items():
            escaped.counts[_moses_word(source, escape_all), _moses_word(target, escape_all)] += (
                count
            )
        for words in sorted(escaped.counts):
            given, generated = words[direction], words[1 - direction]
            probability = escaped.probabilities[direction][given][generated]
            yield f"{generated or 'NULL'} {given or 'NULL'} {probability:.7g}"

    def dictionary_lines(self, min_count: int, raw: bool = False) -> Iterator[str]:
        """Yield a heading, and then each source word's translations, the most frequent first."""
        yield HEADING
        forward, reverse = self.probabilities
        entries = sorted((s, -count, t) for (s, t), count in self.counts.items() if s and t)
        for source, count, target in entries:
            if -count >= min_count:
                figures = f"{-count}\t{forward[source][target]:.4g}\t{reverse[target][source]:.4g}"
                words = one_token(source), one_token(target)
                yield "\t".join([*(words if raw else map(table_cell, words)), figures])


def _moses_word(word: str, escape_all: bool) -> str:
    return "&#78;ULL" if word == "NULL" else moses_token(word, escape_all)
